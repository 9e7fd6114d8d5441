"""Digests of arrays, numbers and text, by which stored results know their data."""

import hashlib
from collections.abc import Iterable

import numpy as np


def digest(values: Iterable[object]) -> str:
    """Of arrays, numbers and text, with their types and shapes."""
    total = hashlib.sha256()
    for array in map(np.ascontiguousarray, values):
        total.update(f"{array.dtype.str}{array.shape}".encode())
        total.update(array.view(np.uint8).data)
    return total.hexdigest()


def coarse(values: object) -> np.ndarray:
    """Without the last few bits, in which two machines may differ."""
    mantissas, exponents = np.frexp(np.asarray(values, float))
    return np.ldexp(np.round(mantissas * 2.0**36) / 2.0**36, exponents) + 0.0
