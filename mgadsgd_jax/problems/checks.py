"""Checks on the arrays and the constants that a problem is built from."""

import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError, positive, refuse_traced
from mgadsgd_jax.base.types import Features, PyTree

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

Matrix: TypeAlias = "ArrayLike | sparray | spmatrix"  # as a user may give it


def finite_array(name: str, values: ArrayLike) -> np.ndarray:
    """A float64 copy, so that a later change to the caller's array cannot alter the problem."""
    for leaf in jax.tree.leaves(values) if isinstance(values, list | tuple) else [values]:
        refuse_traced(name, leaf)
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        _refuse(name, np.argwhere(~np.isfinite(array))[0])
    return array


def feature_matrix(features: Matrix) -> Features:
    """A float64 NumPy array or, if given as a SciPy matrix, a CSR array."""
    from scipy import sparse

    if sparse.issparse(features):
        matrix = sparse.csr_array(features, dtype=float, copy=True)
        try:
            matrix.check_format()  # compiled code takes the indices on trust
        except ValueError as error:
            raise InputError(
                f"features is a malformed sparse matrix: {error}; rebuild it"
            ) from None
        matrix.sum_duplicates()
        if (bad := np.flatnonzero(~np.isfinite(matrix.data))).size:
            row = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
            _refuse("features", (row, matrix.indices[bad[0]]))
    else:
        matrix = finite_array("features", features)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"features must be a rows × columns matrix; got shape {matrix.shape}")
    return matrix


def label_column(name: str, labels: ArrayLike, rows: int) -> np.ndarray:
    """One label per row, as numbers or as text."""
    refuse_traced(name, labels)
    column = np.asarray(labels)
    if column.shape not in ((rows,), (rows, 1)):
        raise InputError(f"{name} must hold one value for each of {rows} rows; got {column.shape}")
    column = column.ravel()
    if column.dtype.kind == "O" and any(isinstance(label, str) for label in column):
        for row, label in enumerate(column):
            if not isinstance(label, str):
                raise InputError(f"{name}[{row}] is {label!r} among text; drop or fill that row")
    elif column.dtype.kind not in "SU":
        return finite_array(name, column)
    return column.astype(str)


def _refuse(name: str, index: Iterable[int | np.integer]) -> None:
    place = ", ".join(map(str, index))
    raise InputError(f"{name}[{place}] is NaN or infinite; drop or fill that entry")


def checked_constants(
    L: float | None, mu: float | None, f_star: float | None
) -> tuple[float | None, float | None, float | None]:
    L = None if L is None else positive("L", L)
    mu = None if mu is None else positive("mu", mu, zero=True, most=L or math.inf)
    if f_star is not None:
        refuse_traced("f_star", f_star)
        f_star = np.asarray(f_star).tolist()
        if not isinstance(f_star, numbers.Real) or not math.isfinite(f_star):
            raise InputError(f"f_star must be a finite number; got {f_star!r}")
    return L, mu, f_star


def checked_minimiser(x_star: PyTree, x0: PyTree) -> PyTree:
    if x_star is None:
        return None
    x_star = copied_arrays("x_star", x_star, floating=False)
    if jax.tree.map(np.shape, x_star) != (shapes := jax.tree.map(np.shape, x0)):
        raise InputError(f"x_star must be shaped like the start: {shapes}")
    return x_star


def count_rows(data: PyTree) -> int:
    """The length that all of `data`'s arrays share."""
    shapes = [(path, np.shape(leaf)) for path, leaf in jax.tree.leaves_with_path(data)]
    if not shapes:
        raise InputError("data holds no array; give a pytree of them, such as (features, labels)")
    for path, shape in shapes:
        if not shape or shape[0] != shapes[0][1][0]:
            raise InputError(
                f"data{jax.tree_util.keystr(path)} has shape {shape}; every array of the data "
                "needs a leading axis of the same length, one row per sample"
            )
    return shapes[0][1][0]


def copied_arrays(name: str, tree: PyTree, floating: bool) -> PyTree:
    """A copy, so that a later change to the caller's arrays cannot alter the problem."""
    kinds = (jnp.floating,) if floating else (jnp.floating, jnp.integer, jnp.bool_)
    remedy = "close the loss over it" if floating else "give dense arrays of numbers"

    def copy(path: jax.tree_util.KeyPath, leaf: object) -> np.ndarray:
        refuse_traced(place := name + jax.tree_util.keystr(path), leaf)
        array = np.array(leaf)
        if not any(jnp.issubdtype(array.dtype, kind) for kind in kinds):
            raise InputError(
                f"{place} is not an array of {'floats' if floating else 'numbers'} "
                f"({type(leaf).__name__}, dtype {array.dtype}); {remedy}"
            )
        if not np.isfinite(array).all():
            raise InputError(f"{place} holds NaN or infinity; drop or fill those entries")
        return array

    if not jax.tree.leaves(tree):
        raise InputError(f"{name} holds no array; give an array, or a pytree of them")
    return jax.tree.map_with_path(copy, tree)
