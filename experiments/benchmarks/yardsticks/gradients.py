"""The nodes' gradients in NumPy and SciPy. Iterates have the shape nodes × seeds × dimension.

Each function gives every form that could be the fastest. Up to n − 1 rows are dropped, so that
shards match.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

Array = np.ndarray
Form = Callable[[Array, Generator], Array]
MOST_DENSE_ENTRIES = 10**8


def linear(A: Any, y: Array, n: int, batch: Any, penalty: Callable[[Array], Array]) -> list[Form]:
    """Logistic for labels of ±1, and softmax for one-hot rows. `penalty` is a gradient too."""
    m, d = A.shape[0] // n, A.shape[1]
    A, y, forms = A[: n * m], y[: n * m].reshape(n * m, -1), []
    if n * m * d < MOST_DENSE_ENTRIES:
        dense = A.toarray() if sparse.issparse(A) else A
        forms += [partial(_all_rows, dense)] if batch == "full" else [partial(_drawn_rows, dense)]
        forms += [partial(_one_row, dense)] * (batch == 1 and y.shape[1] == 1)
    if (A != 0).sum() < n * m * d / 2:
        blocks = sparse.block_diag(
            [sparse.csr_array(A[i * m : (i + 1) * m]) for i in range(n)], "csr"
        )
        every = partial(_all_sparse_rows, blocks, blocks.T.tocsr())
        forms += [every if batch == "full" else partial(_drawn_sparse_rows, blocks)]
    return [partial(_with_penalty, partial(form, y, batch), penalty) for form in forms]


def quadratic(A: Array, b: Array, sigma: float) -> list[Form]:
    def gradient(X: Array, rng: Generator) -> Array:
        G = X @ A
        G -= b[:, None]
        if sigma:
            G += sigma / X.shape[2] ** 0.5 * rng.standard_normal(X.shape)
        return G

    return [gradient]


def bumpy(centres: Array, sigma: float) -> list[Form]:
    """Of |x − c|²/2 + Σ x²/(1 + x²), with Gaussian noise in each entry."""

    def gradient(X: Array, rng: Generator) -> Array:
        G = X - centres[:, None] + 2 * X / (1 + X * X) ** 2
        return G + sigma * rng.standard_normal(X.shape) if sigma else G

    return [gradient]


def perceptron(A: Array, y: Array, n: int, batch: Any, hidden: int) -> list[Form]:
    """One layer of ReLUs, and softmax. An iterate holds the first matrix, and then the second."""
    d = A.shape[1]

    def gradient(X: Array, rng: Generator) -> Array:
        if batch == "full":
            rows, labels = (each.reshape(n, 1, len(A) // n, -1) for each in (A, y))
        else:
            drawn = _draw(len(A), X, batch, rng)
            rows, labels = A.take(drawn, 0), y.take(drawn, 0)
        G = np.empty_like(X)
        first, second, of_first, of_second = (
            part.reshape(*X.shape[:2], inputs, -1)
            for whole in (X, G)
            for part, inputs in zip(np.split(whole, [d * hidden], 2), (d, hidden), strict=True)
        )
        h = np.maximum(rows @ first, 0)
        slopes = _slopes(h @ second, labels) / rows.shape[2]
        np.matmul(h.mT, slopes, out=of_second)
        np.matmul(rows.mT, (slopes @ second.mT) * (h > 0), out=of_first)
        return G

    return [gradient]


def _with_penalty(form: Form, penalty: Callable[[Array], Array], X: Array, rng: Generator) -> Array:
    return form(X, rng).reshape(X.shape) + penalty(X)


def _slopes(z: Array, y: Array) -> Array:
    if y.shape[-1] == 1:
        return -y / (1 + np.exp(y * z))
    powers = np.exp(z - z.max(-1, keepdims=True))
    return powers / powers.sum(-1, keepdims=True) - y


def _draw(rows: int, X: Array, batch: int, rng: Generator) -> Array:
    """nodes × seeds × batch, counted through all the shards."""
    m = rows // len(X)
    return rng.integers(m, size=(*X.shape[:2], batch)) + m * np.arange(len(X))[:, None, None]


def _one_row(A: Array, y: Array, batch: int, X: Array, rng: Generator) -> Array:
    drawn = _draw(len(A), X, 1, rng)[..., 0]
    rows = A.take(drawn, 0)
    return _slopes(np.einsum("nsd,nsd->ns", rows, X)[..., None], y.take(drawn, 0)) * rows


def _drawn_rows(A: Array, y: Array, batch: int, X: Array, rng: Generator) -> Array:
    drawn = _draw(len(A), X, batch, rng)
    rows = A.take(drawn, 0)
    z = rows @ X.reshape(*X.shape[:2], A.shape[1], -1)
    return rows.mT @ (_slopes(z, y.take(drawn, 0)) / batch)


def _all_rows(A: Array, y: Array, batch: str, X: Array, rng: Generator) -> Array:
    (n, seeds), classes = X.shape[:2], y.shape[1]
    A = A.reshape(n, -1, A.shape[1])
    columns = X.reshape(n, seeds, -1, classes).swapaxes(1, 2).reshape(n, -1, seeds * classes)
    z = (A @ columns).reshape(n, -1, seeds, classes)
    slopes = _slopes(z, y.reshape(n, -1, 1, classes)).reshape(n, -1, seeds * classes) / A.shape[1]
    return (slopes.mT @ A).reshape(n, seeds, classes, -1).mT


def _drawn_sparse_rows(blocks: Any, y: Array, batch: int, X: Array, rng: Generator) -> Array:
    drawn = _draw(len(y), X, batch, rng).ravel()
    rows, seeds = blocks[drawn], X.shape[1]
    if seeds > 1:  # each seed's rows get that seed's columns
        pair = np.arange(len(drawn)) // batch
        shifts = np.repeat(
            (pair - pair // seeds) * (blocks.shape[1] // len(X)), np.diff(rows.indptr)
        )
        parts = rows.data, rows.indices + shifts, rows.indptr
        rows = sparse.csr_array(parts, (len(drawn), blocks.shape[1] * seeds))
    return rows.T @ (_slopes(rows @ X.reshape(-1, y.shape[1]), y[drawn]) / batch)


def _all_sparse_rows(
    blocks: Any, transposed: Any, y: Array, batch: str, X: Array, rng: Generator
) -> Array:
    (n, seeds), classes = X.shape[:2], y.shape[1]
    columns = X.reshape(n, seeds, -1, classes).swapaxes(1, 2).reshape(-1, seeds * classes)
    slopes = _slopes((blocks @ columns).reshape(-1, seeds, classes), y[:, None]) * (n / len(y))
    return (transposed @ slopes.reshape(len(y), -1)).reshape(n, -1, seeds, classes).swapaxes(1, 2)
