"""The Base-(k+1) graph: a few sparse rounds whose product is the exact average, for any n."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mgadsgd_jax.base.errors import flag, whole
from mgadsgd_jax.base.graph import Graph, check_size, count
from mgadsgd_jax.networks.changing import in_turn
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.topologies import node_count
from mgadsgd_jax.networks.weighting import mixing_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Links = tuple[int, np.ndarray, float]  # a round's number, pairs of nodes i < j, and their weight


def base_graph(n: int, peers: int = 1, full: bool = False) -> Network:
    """The Base-(k+1) graph, in which a node has at most k = `peers` neighbours in each round.

    After one period, of at most 2 log_(k+1) n + 2 rounds, every node holds the exact average.
    Each round's matrix is symmetric. The graph is that of Takezawa et al. 2023
    (arXiv 2305.11420). `beta` and `matrix()` are those of the mean matrix.

    Args:
        n: the number of nodes, which need not be a power of anything.
        peers: k. More peers make the period shorter and each round dearer.
        full: their full graph in place of their "simple" one. Its period is never longer, and is
            shorter for some n: 6 rounds against 9 for 24 nodes.
    """
    n, k = node_count(n), whole("peers", peers)
    check_size(n, n * min(k, n - 1) * np.log2(n) / np.log2(k + 1) / 2)
    factors, rest = _factors(n, k)
    links = list(_blocks(n, k) if rest > 1 else _cube(np.arange(n), factors, 0))
    if flag("full", full) and rest > 1:
        links = min(_in_groups(n, k, factors, rest), links, key=_period)
    period = _period(links)
    rounds = [_matrix(n, [each for each in links if each[0] == r]) for r in range(period)]
    return dataclasses.replace(
        in_turn(rounds),
        name=f"base-graph:{n}" + f",peers={k}" * (k > 1) + ",full=true" * bool(full),
        description=f"{count(n, 'node')}, at most {count(k, 'peer')} per round; "
        f"the exact average every {count(period, 'round')}",
    )


def _factors(n: int, k: int) -> tuple[list[int], int]:
    """n as a product of factors up to k + 1, the largest first, and of a rest that has none."""
    factors = []
    for factor in range(min(k + 1, n), 1, -1):
        while n % factor == 0:
            factors.append(factor)
            n //= factor
    return factors, n


def _period(links: list[Links]) -> int:
    return 1 + max((round for round, _, _ in links), default=0)


def _in_groups(n: int, k: int, factors: list[int], size: int) -> list[Links]:
    """Groups of this size first average apart, and then their i-th nodes average across groups."""
    groups, within = np.arange(n).reshape(-1, size), list(_blocks(size, k))
    across = _cube(groups.T.ravel(), factors, _period(within))
    return [*((round, groups[:, pairs], weight) for round, pairs, weight in within), *across]


def _cube(nodes: np.ndarray, factors: list[int], start: int) -> Iterator[Links]:
    """With indices written in this mixed radix, each round averages along one digit.

    Consecutive groups of `nodes`, each as large as the factors' product, average apart.
    """
    stride = 1
    for round, factor in enumerate(factors, start):
        groups = nodes.reshape(-1, factor, stride).swapaxes(1, 2).reshape(-1, factor)
        yield round, groups[:, list(itertools.combinations(range(factor), 2))], 1 / factor
        stride *= factor


def _blocks(n: int, k: int) -> Iterator[Links]:
    """Each nonzero digit c of n in base k + 1, at place p, gives a block of c parts.

    A part has (k + 1)^p nodes. The blocks first average apart. Then, from the largest down, each
    exchanges just enough with all later nodes to hold the global mean, and averages its parts.
    """
    digits = [(p, c) for p in range(n.bit_length(), -1, -1) if (c := n // (k + 1) ** p % (k + 1))]
    first, round = 0, digits[0][0] + (digits[0][1] > 1)
    for p, c in digits:
        size, factors = (k + 1) ** p, [k + 1] * p
        block, later = np.split(np.arange(first, n), [c * size])
        yield from _cube(block, factors + [c] * (c > 1), 0)
        if len(later):
            own = block.reshape(c, size)[:, : len(later)]
            yield round, np.stack(np.broadcast_arrays(own, later), -1), size / (n - first)
            yield from _cube(block, factors, round + 1)
        first, round = first + c * size, round + 1


def _matrix(n: int, links: list[Links]) -> "csr_array":
    pairs = [np.zeros((0, 2), int), *(pairs.reshape(-1, 2) for _, pairs, _ in links)]
    weights = np.repeat([0.0, *(weight for _, _, weight in links)], list(map(len, pairs)))
    return mixing_matrix(Graph(n, np.concatenate(pairs)), weights)
