"""Compressors that send every entry, each with fewer bits."""

import math

import jax
import jax.numpy as jnp

from mgadsgd_jax.base import keys
from mgadsgd_jax.base.errors import choose, whole
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.compressors.base import Compressor
from mgadsgd_jax.compressors.packing import pack, unpack

WIDEST = 25  # bits of a level that float32 still holds exactly


class QSGD(Compressor):
    levels: int = static()
    norm: str = static()

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        unit, levels = self._rounded(x, key)
        return unit * levels

    def encode(self, x: jax.Array, key: Array) -> PyTree:
        unit, levels = self._rounded(x, key)
        if self._width > WIDEST:
            return unit, levels
        return unit, pack(jnp.nan_to_num(levels).astype(jnp.int32) + self.levels, self._width)

    def decode(self, message: PyTree, d: int) -> jax.Array:
        unit, levels = message
        if self._width <= WIDEST:
            levels = unpack(levels, d, self._width) - self.levels
        return unit * levels.astype(unit.dtype)

    @property
    def _width(self) -> int:
        return (2 * self.levels).bit_length()

    def _rounded(self, x: jax.Array, key: Array) -> tuple[jax.Array, jax.Array]:
        """r/s, and each entry's multiple of it."""
        s, peak = float(self.levels), jnp.abs(x).max()
        # In units of the largest entry, no square underflows, and c(0) = 0 needs one guard.
        sizes = jnp.abs(x) / jnp.where(peak > 0, peak, 1)
        r = 1.0 if self.norm == "max" else jnp.sqrt(jnp.maximum(jnp.sum(sizes * sizes), 1))
        u = keys.uniform(jax.random.key_data(key), len(x))
        level = jnp.minimum(jnp.floor(s * sizes / r + u), s)
        return peak * r / s, jnp.sign(x) * level

    def bits(self, d: int) -> int:
        return NUMBER_BITS + d * self._width

    def variance(self, d: int) -> float:
        s = self.levels
        return d / (4 * s**2) if self.norm == "max" else min(d / s**2, math.sqrt(d) / s)

    def __str__(self) -> str:
        return f"{'max-' * (self.norm == 'max')}qsgd:{self.levels}"


class Sign(Compressor):
    random = False

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        size = jnp.abs(x).mean()
        return jnp.where(x < 0, -size, size)

    def encode(self, x: jax.Array, key: Array) -> PyTree:
        return jnp.abs(x).mean(), pack(x < 0, 1)

    def decode(self, message: PyTree, d: int) -> jax.Array:
        size, signs = message
        return jnp.where(unpack(signs, d, 1), -size, size)

    def bits(self, d: int) -> int:
        return NUMBER_BITS + d

    def contraction(self, d: int) -> float:
        return 1 / d

    def usual_contraction(self, d: int) -> float:
        return 1 / 2  # a Gaussian vector has 2/π

    def __str__(self) -> str:
        return "sign"


class Identity(Compressor):
    random = False

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        return x

    def bits(self, d: int) -> int:
        return NUMBER_BITS * d

    def variance(self, d: int) -> float:
        return 0.0

    def __str__(self) -> str:
        return "identity"


def qsgd(levels: int, *, norm: str = "l2") -> Compressor:
    """Round each entry at random to a multiple of r/s (Alistarh et al. 2017, arXiv 1610.02132).

        c(x) = sign(x) (r/s) floor(s |x|/r + u), with u uniform on [0, 1)

    It is unbiased. A message holds r, and one of 2s + 1 values for each entry.

    Args:
        levels: s. The values 1, 3, 7, 15, ... make full use of 2, 3, 4, 5, ... bits per entry.
        norm: r is the Euclidean norm for "l2", with v = min(d/s², √d/s), or the size of the
            largest entry for "max", with v = d/(4s²).
    """
    return QSGD(whole("levels", levels), choose("norm", norm, ("l2", "max")))


def sign() -> Compressor:
    """Send each entry's sign, and the mean size of the entries. A zero counts as positive.

        c(x) = mean(|x|) sign(x)

    A message takes 32 + d bits. It is biased. In the worst case ω = 1/d, but default
    parameters assume the usual 1/2.
    """
    return Sign()


def identity() -> Compressor:
    """Send the vector as it is, which shows what a method does without compression."""
    return Identity()
