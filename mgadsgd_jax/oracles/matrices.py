"""Feature matrices on the device, dense or sparse: the data in blocks, and one minibatch.

`times` and `transposed_times` of blocks take one operand per block.
"""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from mgadsgd_jax.base.alignment import aligned, aligned_rows
from mgadsgd_jax.base.pytrees import Struct, matmul, per_node, static, take
from mgadsgd_jax.base.types import Array, Features


class DenseRows(Struct):
    values: Array

    def times(self, x: jax.Array) -> jax.Array:
        return matmul(self.values, x)

    def transposed_times(self, c: jax.Array) -> jax.Array:
        return matmul(c.T, self.values).T


class DenseBlocks(Struct):
    values: Array  # blocks × rows × features

    @property
    def row_entries(self) -> int:
        return self.values.shape[-1]

    @property
    def product_entries(self) -> int:
        """The numbers that `all_rows_times` holds for one vector."""
        return self.values.size // self.row_entries

    def times(self, X: jax.Array) -> jax.Array:
        return jax.vmap(DenseRows.times)(DenseRows(self.values), X)

    def transposed_times(self, c: jax.Array) -> jax.Array:
        return jax.vmap(DenseRows.transposed_times)(DenseRows(self.values), c)

    def all_rows_times(self, x: jax.Array) -> jax.Array:
        return matmul(self.values.reshape(-1, self.row_entries), x)

    def scaled_rows(self, rows: jax.Array, scale: Array) -> DenseRows:
        return DenseRows(scale * take(self.values.reshape(-1, self.row_entries), rows))


class SparseRows(Struct):
    """Each row's nonzeros, padded with zeros to the same number."""

    values: Array
    columns: Array
    width: int = static()

    def times(self, x: jax.Array) -> jax.Array:
        return jax.vmap(matmul)(self.values, take(x, self.columns))

    def transposed_times(self, c: jax.Array) -> jax.Array:
        terms = per_node(self.values, c[:, None]) * c[:, None]
        return _add_at((self.width, *c.shape[1:]), self.columns, terms)


class SparseBlocks(Struct):
    """The nonzeros in order of row, so that memory follows their number however rows differ."""

    values: Array
    columns: Array
    rows: Array  # counted through the blocks
    starts: Array  # each row's first nonzero
    lengths: Array
    size: int = static()  # rows per block
    width: int = static()
    row_entries: int = static()  # of the longest row
    ones: bool = static()  # whether every nonzero is 1, as in one-hot data

    @property
    def product_entries(self) -> int:
        return max(self.values.size, self.starts.size)

    def times(self, X: jax.Array) -> jax.Array:
        z = self._sum_by_row(take(X, (self.rows // self.size, self.columns)))
        return z.reshape(-1, self.size, *z.shape[1:])

    def transposed_times(self, c: jax.Array) -> jax.Array:
        terms = take(c.reshape(-1, *c.shape[2:]), self.rows)
        shape, places = (len(c), self.width, *c.shape[2:]), (self.rows // self.size, self.columns)
        return _add_at(shape, places, per_node(self.values, terms) * terms)

    def all_rows_times(self, x: jax.Array) -> jax.Array:
        return self._sum_by_row(take(x, self.columns))

    def scaled_rows(self, rows: jax.Array, scale: Array) -> SparseRows:
        offsets = jnp.arange(self.row_entries, dtype=np.uint32)[None]
        filled = offsets < take(self.lengths, rows)[:, None]
        places = jnp.where(filled, take(self.starts, rows)[:, None] + offsets, 0)
        values = jnp.where(filled, scale * take(self.values, places), 0)
        return SparseRows(values, take(self.columns, places), self.width)

    def _sum_by_row(self, at_columns: jax.Array) -> jax.Array:
        terms = per_node(self.values, at_columns) * at_columns
        return _add_at((len(self.starts), *terms.shape[1:]), self.rows, terms)


Blocks: TypeAlias = DenseBlocks | SparseBlocks
Matrix: TypeAlias = Blocks | DenseRows | SparseRows


def in_blocks(features: Features, order: np.ndarray, dtype: DTypeLike) -> Blocks:
    """The rows of a NumPy or CSR matrix, arranged as in `order`."""
    if isinstance(features, np.ndarray):
        return DenseBlocks(aligned_rows(features.astype(dtype, copy=False), order))
    chosen = features[order.ravel()]
    lengths = np.diff(chosen.indptr)
    # One zero at the end spares a matrix of zeros from being an empty array.
    values, columns = np.append(chosen.data, 0.0), np.append(chosen.indices, 0)
    rows = np.append(np.repeat(np.arange(order.size), lengths), 0)
    indices = columns, rows, chosen.indptr[:-1], lengths
    arrays: Any = [aligned(values, dtype), *(aligned(each, np.uint32) for each in indices)]
    longest = max(int(np.diff(features.indptr).max()), 1)
    shape: Any = {"size": order.shape[1], "width": features.shape[1], "row_entries": longest}
    shape["ones"] = bool((features.data == 1).all())
    return SparseBlocks(*arrays, **shape)


def _add_at(
    shape: tuple[int, ...], places: Array | tuple[Array, ...], terms: jax.Array
) -> jax.Array:
    return jnp.zeros(shape, terms.dtype).at[places].add(terms, mode="promise_in_bounds")
