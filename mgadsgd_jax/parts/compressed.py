"""What the methods that compress their messages have in common."""

import math
from functools import partial

import jax
import numpy as np

from mgadsgd_jax import compressors
from mgadsgd_jax.base.errors import real
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import widened
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.parts.options import Check
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion

CHECKS: dict[str, Check] = {
    "compressor": lambda name, value: compressors.get(value),
    "mixing": partial(real, most=1),
}


class Compressed(Recursion):
    """Every vector that it counts is one compressed message.

    Its `step` mixes only running sums H of such messages, which are `Public`. On a fixed network
    each node can keep its neighbours' rows of H up to date from the messages alone, so only they
    are charged, and only they pass between devices.
    """

    compressor: Fitted

    def send(self, V: Rows, mixer: Mixer, keys: Draws | None, message: int = 0) -> Public:
        """c(V). Each `message` of an iteration has draws of its own."""
        nodes = len(jax.tree.leaves(V)[0])
        own = fold_in(keys.nodes, message) if keys else np.zeros((nodes, 2), np.uint32)
        # In float32 at the least, since an unbiased compressor can enlarge an entry d-fold.
        return mixer.send(widened(V), own, self.compressor)

    def draws_random_numbers(self) -> bool:
        return self.compressor.compressor.random

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return self.compressor.bits * spent.vectors


def fine_quantizer(d: int) -> Compressor:
    """An unbiased compressor with v ≤ 1/4, whatever the dimension."""
    return compressors.qsgd(math.ceil(math.sqrt(d)), norm="max")
