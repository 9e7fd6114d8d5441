"""What the methods that compress their messages have in common."""

import math
from functools import partial

import numpy as np

from mgadsgd_jax import compressors
from mgadsgd_jax.base.errors import real
from mgadsgd_jax.base.pytrees import widened
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.parts.options import Check
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion

CHECKS: dict[str, Check] = {
    "compressor": lambda name, value: compressors.get(value),
    "mixing": partial(real, most=1),
}


class Compressed(Recursion):
    """Every vector that it counts is one compressed message.

    Its `step` mixes only running sums H of such messages. On a fixed network each node can keep
    its row of W H up to date from the messages alone, so only they are charged.
    """

    compressor: Fitted

    def c(self, V: Rows, keys: Draws | None, message: int = 0) -> Rows:
        """In float32 at the least, since an unbiased compressor can enlarge an entry d-fold."""
        return self.compressor(widened(V), keys.nodes if keys else None, message)

    def draws_random_numbers(self) -> bool:
        return self.compressor.compressor.random

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return self.compressor.bits * spent.vectors


def fine_quantizer(d: int) -> Compressor:
    """An unbiased compressor with v ≤ 1/4, whatever the dimension."""
    return compressors.qsgd(math.ceil(math.sqrt(d)), norm="max")
