"""Arrays that every CPU device can use where they lie. Any other, each would copy for each run."""

import math

import numpy as np
from numpy.typing import DTypeLike

ALIGNMENT = 64  # bytes


def aligned(array: np.ndarray, dtype: DTypeLike | None = None) -> np.ndarray:
    copy = _empty(array.shape, dtype or array.dtype)
    copy[:] = array
    return copy


def aligned_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`."""
    return array.take(rows, 0, _empty((*rows.shape, *array.shape[1:]), array.dtype), "clip")


def _empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)
