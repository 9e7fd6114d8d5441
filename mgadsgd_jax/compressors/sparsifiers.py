"""Compressors that send k of a vector's entries (Stich et al. 2018, arXiv 1809.07599)."""

import numbers

import jax
import jax.numpy as jnp

from mgadsgd_jax.base import keys
from mgadsgd_jax.base.errors import InputError, flag, positive
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.compressors.base import Compressor
from mgadsgd_jax.compressors.largest import largest
from mgadsgd_jax.compressors.packing import pack, unpack


class Sparsifier(Compressor):
    k: int | float = static()  # a count if it is an int, and otherwise a share of the entries

    def kept(self, d: int) -> int:
        if isinstance(self.k, float):
            return max(round(self.k * d), 1)
        if self.k > d:
            raise InputError(
                f"{self} keeps {self.k:,} entries, but the dimension is only {d:,}; "
                f"choose k up to {d:,}, or give a share such as 0.1"
            )
        return self.k

    def places(self, chosen: jax.Array) -> jax.Array:
        return jnp.nonzero(chosen, size=self.kept(len(chosen)))[0]

    def variance(self, d: int) -> float | None:
        return 0.0 if self.kept(d) == d else None

    def contraction(self, d: int) -> float:
        return self.kept(d) / d


class TopK(Sparsifier):
    random = False

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        return jnp.where(self._chosen(x), x, 0)

    def encode(self, x: jax.Array, key: Array) -> PyTree:
        chosen, width = self._chosen(x), self._index_bits(len(x))
        places = self.places(chosen)
        return x[places], pack(places, width) if width else pack(chosen, 1)

    def decode(self, message: PyTree, d: int) -> jax.Array:
        (values, where), width = message, self._index_bits(d)
        places = unpack(where, len(values), width) if width else self.places(unpack(where, d, 1))
        return jnp.zeros(d, values.dtype).at[places].set(values)

    def bits(self, d: int) -> int:
        k = self.kept(d)
        return k * NUMBER_BITS + min(k * (d - 1).bit_length(), d)

    def _index_bits(self, d: int) -> int:
        """0 where a mask is shorter than a list."""
        width = (d - 1).bit_length()
        return width * (self.kept(d) * width <= d)

    def _chosen(self, x: jax.Array) -> jax.Array:
        sizes = jnp.where(jnp.isnan(x), jnp.inf, jnp.abs(x))  # so that a NaN is not hidden
        return largest(sizes, self.kept(len(x)))

    def __str__(self) -> str:
        return f"top-k:{self.k}"


class RandomK(Sparsifier):
    scaled: bool = static()

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        return jnp.where(self._chosen(jax.random.key_data(key), len(x)), self._enlarged(x), 0)

    def encode(self, x: jax.Array, key: Array) -> PyTree:
        words = jax.random.key_data(key)
        return self._enlarged(x)[self.places(self._chosen(words, len(x)))], words

    def decode(self, message: PyTree, d: int) -> jax.Array:
        values, words = message
        return jnp.zeros(d, values.dtype).at[self.places(self._chosen(words, d))].set(values)

    def _chosen(self, words: Array, d: int) -> jax.Array:
        return largest(keys.uniform(words, d), self.kept(d))

    def _enlarged(self, x: jax.Array) -> jax.Array:
        return x * (len(x) / self.kept(len(x)) if self.scaled else 1)

    def bits(self, d: int) -> int:
        return self.kept(d) * NUMBER_BITS

    def variance(self, d: int) -> float | None:
        return d / self.kept(d) - 1 if self.scaled else super().variance(d)

    def __str__(self) -> str:
        return f"{'scaled-' * self.scaled}random-k:{self.k}"


def top_k(k: float) -> Compressor:
    """Keep the k entries that are largest in size. Ties go to the lower index.

    It is biased, with ω = k/d. A message holds k numbers and their positions, either as a list
    of indices or as a mask of d bits, whichever is shorter.

    Args:
        k: a whole number is a count. A fraction is a share of the d entries, rounded to the
            nearest count and at least 1. So 1 keeps one entry, and 1.0 keeps them all.
    """
    return TopK(_count_or_share(k))


def random_k(k: float, *, scaled: bool = False) -> Compressor:
    """Keep k entries, drawn at random without replacement, and set the others to zero.

    It is biased, with ω = k/d. A message holds only the k numbers, because a receiver that
    knows the sender's seed can draw the same positions.

    Args:
        k: a whole number is a count, and a fraction is a share of the d entries.
        scaled: multiply the kept entries by d/k. That makes it unbiased, with v = d/k − 1.
    """
    return RandomK(_count_or_share(k), flag("scaled", scaled))


def _count_or_share(k: float) -> int | float:
    number = positive("k", k)
    if number <= 1 and not isinstance(k, numbers.Integral):
        return number
    if not number.is_integer():
        raise InputError(f"k must be a whole number of entries, or a share up to 1.0; got {k!r}")
    return int(number)
