"""A directed mixing matrix of the user's own, checked against what push-sum assumes."""

from typing import TYPE_CHECKING

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import Graph, require_connected
from mgadsgd_jax.networks.directed import from_weights, is_stochastic, scaled
from mgadsgd_jax.networks.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BALANCING_TURNS = 1_000


def from_entries(W: "csr_array", name: str, remedy: str, tolerance: float) -> Network:
    """`stochastic`, for a matrix that must mix by itself."""
    network = stochastic(W, name, remedy, tolerance)
    graph = Graph(network.n, network.edges, directed=True)
    require_connected(graph, "the matrix", "link the components")
    if not W.diagonal().any() and (period := _period(graph)) > 1:
        raise InputError(
            f"the matrix has beta = 1: values go round {period} groups of nodes for ever; "
            "give nodes weight on themselves, as (I + W)/2 does"
        )
    return network


def stochastic(W: "csr_array", name: str, remedy: str, tolerance: float) -> Network:
    """Check that W's columns or rows sum to 1, and mend its rounding."""
    if W.min() < 0:
        i, j = divmod(int(W.argmin()), W.shape[0])
        raise InputError(f"the matrix has a negative weight, W[{i}, {j}] = {W[i, j]:.9g}; {remedy}")
    if not (axes := [axis for axis in (0, 1) if is_stochastic(W, axis, tolerance)]):
        sums = W.sum(axis=0)
        worst = np.abs(sums - 1).argmax()
        raise InputError(
            "a directed matrix needs columns that sum to 1, or rows that do, and this has "
            f"neither: W[:, {worst}] sums to {sums[worst]:.9g}; {remedy}"
        )
    mended = W
    for _ in range(BALANCING_TURNS):
        if all(is_stochastic(mended, axis, 1e-14) for axis in axes):
            break
        for axis in reversed(axes):
            mended = scaled(mended, axis)
    change = abs(mended - W).max()
    notes = (f"mended rounding errors of up to {change:.0e}",) if change > 1e-12 else ()
    return from_weights(mended, axes[0], name, notes)


def _period(graph: Graph) -> int:
    """The greatest common divisor of the lengths of its cycles."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(graph.adjacency(np.ones(len(graph.edges))), unweighted=True, indices=0)
    senders, receivers = hops.astype(np.int64)[graph.edges.T]
    return int(np.gcd.reduce(senders + 1 - receivers))
