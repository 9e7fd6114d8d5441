"""The fixed topologies. At small sizes edges coincide and count once: a ring of 2 is one edge."""

import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.graph import Graph, check_size, from_pairs
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.weighting import weigh


def ring(n: int, *, weights: str = "metropolis") -> Network:
    """A cycle of n nodes."""
    i = _nodes(n)
    return _network(f"ring:{len(i)}", i, weights, (i, np.roll(i, -1)))


def path(n: int, *, weights: str = "metropolis") -> Network:
    """A line of n nodes."""
    i = _nodes(n)
    return _network(f"path:{len(i)}", i, weights, (i[:-1], i[1:]))


def star(n: int, *, weights: str = "metropolis") -> Network:
    """Node 0 joined to the n − 1 others."""
    i = _nodes(n)
    return _network(f"star:{len(i)}", i, weights, (np.zeros_like(i), i))


def tree(n: int, children: int = 2, *, weights: str = "metropolis") -> Network:
    """A tree that is filled level by level: the parent of node i is ⌊(i − 1)/children⌋."""
    i, children = _nodes(n), whole("children", children)
    name = f"tree:{len(i)}" + (f",children={children}" if children != 2 else "")
    return _network(name, i, weights, (i[1:], i[:-1] // min(children, len(i))))


def isolated(n: int, *, weights: str = "metropolis") -> Network:
    """No links, so W = I and β = 1: the baseline in which each node learns from its own data.

    A method's defaults are then those for β = 0, since there is no gossip to wait for.
    """
    i = _nodes(n)
    return _network(f"isolated:{len(i)}", i, weights, (i, i))


def grid(rows: int, cols: int, *, weights: str = "metropolis") -> Network:
    """A rows × cols lattice, numbered row by row."""
    i, shape = _lattice(rows, cols)
    return _network(f"grid:{shape}", i, weights, (i[:-1], i[1:]), (i[:, :-1], i[:, 1:]))


def torus(rows: int, cols: int, *, weights: str = "metropolis") -> Network:
    """A grid whose rows and columns wrap around."""
    i, shape = _lattice(rows, cols)
    return _network(f"torus:{shape}", i, weights, (i, np.roll(i, 1, 0)), (i, np.roll(i, 1, 1)))


def complete(n: int, *, weights: str = "metropolis") -> Network:
    """Every node joined to every other."""
    i = _nodes(n)
    return _network(f"complete:{len(i)}", i, weights, _clique(i))


def hypercube(n: int, *, weights: str = "metropolis") -> Network:
    """n nodes, a power of two, joined when their numbers differ in one bit."""
    i = _nodes(n)
    n, dimension = len(i), len(i).bit_length() - 1
    if n != 2**dimension:
        raise InputError(
            f"a hypercube's n counts nodes, not dimensions, and must be a power of two; "
            f"got {n}, so try {2**dimension} or {2 ** (dimension + 1)}"
        )
    check_size(n, n * dimension // 2)
    neighbours = i[:, None] ^ 2 ** np.arange(dimension)
    return _network(f"hypercube:{n}", i, weights, (i.repeat(dimension), neighbours))


def exponential(n: int, *, weights: str = "metropolis") -> Network:
    """Node i joined to i ± 1, i ± 2, i ± 4, ... modulo n: the undirected exponential graph."""
    i = _nodes(n)
    n, hops = len(i), (len(i) - 1).bit_length()
    check_size(n, n * hops)
    neighbours = (i[:, None] + 2 ** np.arange(hops)) % n
    return _network(f"exponential:{n}", i, weights, (i.repeat(hops), neighbours))


def barbell(n: int, bridge: int = 0, *, weights: str = "metropolis") -> Network:
    """Two cliques joined by a path through `bridge` nodes, with n nodes in all.

    The first clique takes the odd node, if there is one.
    """
    i = _nodes(n)
    n, bridge = len(i), whole("bridge", bridge, least=0)
    if bridge > max(n - 2, 0):
        raise InputError(
            f"a bridge of {bridge} leaves no room for two cliques among {n} nodes; "
            f"make n at least {bridge + 2}, or the bridge shorter"
        )
    first = (n - bridge + 1) // 2
    check_size(n, first * (first - 1))
    name = f"barbell:{n}" + (f",bridge={bridge}" if bridge else "")
    cliques = _clique(i[:first]), _clique(i[first + bridge :])
    return _network(name, i, weights, *cliques, (i[:-1], i[1:]))


def node_count(n: int) -> int:
    n = whole("the number of nodes", n)
    check_size(n, 0)
    return n


def _nodes(n: int) -> np.ndarray:
    return np.arange(node_count(n))


def _lattice(rows: int, cols: int) -> tuple[np.ndarray, str]:
    rows, cols = whole("rows", rows), whole("cols", cols)
    return _nodes(rows * cols).reshape(rows, cols), f"{rows}x{cols}"


def _clique(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    check_size(len(nodes), len(nodes) * (len(nodes) - 1) // 2)
    first, second = np.triu_indices(len(nodes), k=1)
    return nodes[first], nodes[second]


def _network(
    name: str, nodes: np.ndarray, weights: str, *links: tuple[np.ndarray, np.ndarray]
) -> Network:
    """Join the two arrays of each link, entry by entry."""
    pairs = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in links])
    return weigh(Graph(nodes.size, from_pairs(nodes.size, pairs).edges), weights, name)
