"""A mixing matrix of the user's own, checked against what the methods assume."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, flag, is_traced, refuse_traced
from mgadsgd_jax.base.graph import Graph, check_size, require_connected
from mgadsgd_jax.networks import directed_matrices
from mgadsgd_jax.networks.network import MAX_SPECTRUM_NODES, Network
from mgadsgd_jax.networks.traced import TracedNetwork
from mgadsgd_jax.networks.weighting import describe, mixing_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Wide enough for float32, and for the six digits that C's printf writes by default.
TOLERANCE = 1e-5
MOST_ROUNDING = 0.05  # of a sum; past it, too little is left of the matrix that was saved
LAZY_REMEDY = "give nodes weight on themselves, as (I + W)/2 does"


def from_matrix(
    W: Any, *, spectrum: tuple[float, float] | None = None, directed: bool = False
) -> Network:
    """Take a symmetric, doubly stochastic matrix with β < 1: dense, SciPy sparse, or traced.

    Errors of up to 1e-5 are taken as rounding and mended, since gossip would compound them.
    A matrix that JAX is tracing cannot be checked in advance: if it is further from symmetric,
    or its rows from summing to 1, every result is NaN.

    Args:
        spectrum: (λ_min, λ₂), for methods to assume in place of W's own eigenvalues. A traced
            matrix has none to give, and methods on Chebyshev gossip need them.
        directed: W need not be symmetric, and only its columns or only its rows must sum to 1.
            W[i, j] is the weight of what node j sends to node i. It cannot be traced.
    """
    if flag("directed", directed):
        if spectrum is not None or is_traced(W):
            raise InputError("a directed matrix takes no spectrum, and must hold plain numbers")
        remedy = "correct it, or let from_graph(graph, directed=True) weigh its graph"
        return directed_matrices.from_entries(square(W), "directed matrix", remedy, TOLERANCE)
    spectrum = None if spectrum is None else _stated(spectrum)
    if is_traced(W):
        _require_square(W)
        return TracedNetwork(W, TOLERANCE, spectrum)
    network = from_entries(square(W), "matrix", "correct it, or let from_graph weigh its graph")
    require_connected(Graph(network.n, network.edges), "the matrix", "link the components")
    require_mixing(network)
    return network if spectrum is None else dataclasses.replace(network, stated_spectrum=spectrum)


def _stated(spectrum: Any) -> tuple[float, float]:
    try:
        low, high = map(float, spectrum)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -1 < low <= high < 1:
        raise InputError(
            "spectrum must be two plain numbers (lambda_min, lambda_2), in that order and "
            f"between -1 and 1; got {spectrum!r}"
        )
    return low, high


def _require_square(array: Any) -> None:
    if array.dtype.kind not in "biuf":
        raise InputError(f"the matrix must hold real numbers; got {array.dtype} values")
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.shape[0] == 0:
        raise InputError(f"the matrix must be square, one row per node; got shape {array.shape}")


def square(W: Any) -> "csr_array":
    """Return a square matrix of finite numbers as a float64 CSR copy with no stored zeros."""
    from scipy.sparse import csr_array, issparse

    refuse_traced("the matrix", W)
    try:
        array = W if issparse(W) else np.asarray(W)
    except TypeError:
        raise InputError("the matrix must be one array; stack its rows with jnp.array") from None
    except ValueError:
        raise InputError("the matrix must be square, but its rows differ in length") from None
    _require_square(array)
    check_size(array.shape[0], 0)
    matrix = csr_array(array.astype(np.float64))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    if len(bad := np.flatnonzero(~np.isfinite(entries.data))):
        entry = _entry(matrix, entries.row[bad[0]], entries.col[bad[0]])
        raise InputError(f"the matrix has {entry}; every entry must be finite")
    return matrix


@np.errstate(all="ignore")
def saved_tolerance(W: "csr_array") -> float:
    """How far from 1 W's sums may be, if 3 to 6 decimals or significant digits were saved."""
    errors = [np.abs(W.sum(axis=axis) - 1) for axis in (0, 1)]
    if min(error.max() for error in errors) <= TOLERANCE:
        return TOLERANCE
    leading = 10 ** (np.floor(np.log10(np.abs(W.data))) + 1)
    for unit in (scale / 10**digits for digits in range(3, 7) for scale in (1, leading)):
        if np.allclose(np.round(W.data / unit) * unit, W.data, rtol=2e-7, atol=0):  # as in float32
            (slack := W.copy()).data[:] = unit / 2
            fits = [e.max() for axis, e in enumerate(errors) if (e <= slack.sum(axis) + 1e-7).all()]
            return min(float(max(fits, default=0)) + TOLERANCE, MOST_ROUNDING)
    return TOLERANCE


def from_entries(
    W: "csr_array",
    name: str,
    remedy: str,
    notes: tuple[str, ...] = (),
    tolerance: float = TOLERANCE,
) -> Network:
    """Check that W is symmetric and doubly stochastic, and make it so to the last digit."""
    from scipy.sparse import triu

    if flaw := _flaw(W, tolerance):
        raise InputError(f"the matrix is {flaw}; {remedy}")
    upper = triu((W + W.T) / 2, k=1, format="coo")
    kept = upper.data > 0
    edges = np.column_stack([upper.row[kept], upper.col[kept]]).astype(np.int64)
    values = upper.data[kept]
    graph = Graph(W.shape[0], edges)
    fullest = graph.adjacency(values).sum(axis=1).max()
    mended = mixing_matrix(graph, values / fullest if fullest > 1 + 1e-15 else values)
    change = abs(mended - W).max()
    if change > 1e-12:
        purpose = ", so that its rows sum to 1" * (tolerance > TOLERANCE)
        notes = (*notes, f"mended rounding errors of up to {change:.0e}{purpose}")
    return Network(mended, name, describe(Graph(graph.n, edges, notes), "weights as given"))


def require_mixing(network: Network, tolerance: float = TOLERANCE) -> None:
    """Refuse β = 1 on a connected graph, without the cost of a large matrix's spectrum."""
    if network.sparse.diagonal().max() <= tolerance and _is_bipartite(network):
        raise InputError(
            "the matrix has beta = 1: values swing between two halves of the nodes for ever "
            f"(an eigenvalue is -1); {LAZY_REMEDY}"
        )
    if network.n <= MAX_SPECTRUM_NODES and network.beta > 1 - 1e-14:
        remedy = LAZY_REMEDY if network.lambda_2 < network.beta else "strengthen its weakest links"
        raise InputError(f"the matrix has beta = 1 to rounding, so it cannot mix; {remedy}")


def _is_bipartite(network: Network) -> bool:
    from scipy.sparse.csgraph import shortest_path

    side = shortest_path(network.sparse, unweighted=True, indices=0)[network.edges] % 2
    return bool((side[:, 0] != side[:, 1]).all())


def _flaw(W: "csr_array", tolerance: float) -> str | None:
    if W.min() < -1e-12:
        i, j = divmod(int(W.argmin()), W.shape[0])
        return f"not doubly stochastic: {_entry(W, i, j)} is negative"
    asymmetry = abs(W - W.T)
    if asymmetry.max() > TOLERANCE:
        i, j = divmod(int(asymmetry.argmax()), W.shape[0])
        pair = f"{_entry(W, i, j)} but {_entry(W, j, i)}"
        return f"not symmetric: {pair} (one-way links need directed=True, or --directed)"
    with np.errstate(over="ignore"):
        sums = W.sum(axis=1)
    row = np.abs(sums - 1).argmax()
    if abs(sums[row] - 1) > tolerance:
        hint = " (were too few digits saved?)" if abs(sums[row] - 1) < 0.02 else ""
        return f"not doubly stochastic: W[{row}, :] sums to {sums[row]:.9g}, not 1{hint}"
    return None


def _entry(W: "csr_array", i: int, j: int) -> str:
    return f"W[{i}, {j}] = {W[i, j]:.9g}"
