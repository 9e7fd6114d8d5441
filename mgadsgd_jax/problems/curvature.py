"""Products AᵀA of the features, and their extreme eigenvalues, from which L and μ follow."""

from collections.abc import Iterable

import numpy as np

from mgadsgd_jax.base.lanczos import TOLERANCE, lanczos
from mgadsgd_jax.base.types import Features

MOST_DENSE_SIDE = 500  # of a matrix AᵀA whose eigenvalues are all computed
ROUGH, CLEAR = 1e-4, 1e-3  # an eigenvalue known this well, and smaller by this, is not the largest
WELL_CONDITIONED = 1e6  # a ratio of eigenvalues at which the smaller keeps ten digits
EPS = np.finfo(float).eps


def dense(matrix: Features) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def weighted_gram(A: Features, weights: np.ndarray) -> np.ndarray:
    """Σ_rows (a aᵀ) ⊗ w, for one symmetric outputs × outputs matrix w per row."""
    d, outputs = A.shape[1], weights.shape[1]
    gram = np.empty((d, outputs, d, outputs))
    for i, j in zip(*np.triu_indices(outputs), strict=True):
        gram[:, i, :, j] = gram[:, j, :, i] = dense(A.T @ (A * weights[:, i, j, None]))
    return gram.reshape(d * outputs, -1)


def gram_extremes(matrices: Iterable[Features]) -> tuple[float, float]:
    """Over all AᵀA: a bound on the least eigenvalue (exact for narrow A), and the largest."""
    least, most = np.inf, 0.0
    for A in matrices:
        rows, columns = A.shape
        tall = A if rows >= columns else A.T
        if min(rows, columns) > MOST_DENSE_SIDE:
            least, most = 0.0, _largest_eigenvalue(tall, most)
            continue
        spectrum = np.linalg.eigvalsh(gram := dense(tall.T @ tall))
        least = min(least, least_eigenvalue(gram, spectrum)) if least and rows >= columns else 0.0
        most = max(most, spectrum[-1])
    return float(least), float(most)


def least_eigenvalue(matrix: np.ndarray, spectrum: np.ndarray) -> float:
    """Of a symmetric matrix with this computed spectrum; 0 unless it is positive definite.

    The spectrum is right only to the rounding of its largest value. Where that is too coarse, the
    matrix is scaled to a unit diagonal, so that the units of its columns do not matter.
    """
    if spectrum[-1] < WELL_CONDITIONED * spectrum[0]:
        return float(spectrum[0])
    if matrix.diagonal().min() <= 0:
        return 0.0
    roots = np.sqrt(matrix.diagonal())[:, None]
    values, vectors = np.linalg.eigh(matrix / roots / roots.T)
    if values[0] <= EPS * len(values) * values[-1]:
        return 0.0
    return float(np.linalg.norm(vectors / roots / np.sqrt(values), 2) ** -2)


def _largest_eigenvalue(A: Features, floor: float) -> float:
    """Of AᵀA, rounded up; or `floor`, as soon as that is clearly larger."""
    transposed, probe = A.T, np.random.default_rng(1).normal(size=A.shape[1])
    if not (image := transposed @ (A @ probe)).any():
        return floor
    scale = float(np.sum((A @ (image / np.linalg.norm(image))) ** 2))  # near the eigenvalue
    size = A.shape[1]
    for _, _, high in lanczos(lambda v: transposed @ (A @ v) / scale, size, centred=False):
        largest = scale * high.value
        settled = high.error <= TOLERANCE * max(high.value, 1)  # the value is far closer still
        if settled or (high.error <= ROUGH * high.value and largest * (1 + CLEAR) < floor):
            break
    return max(largest * (1 + 32 * EPS), floor)
