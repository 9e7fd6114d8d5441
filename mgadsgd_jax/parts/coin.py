"""A coin that all nodes share, for a method that does something costly only now and then.

Its throws follow from a number of their own, and not from the run's key. So every seed has the
same costs, which are known before the run and are exactly those that occur.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import Struct
from mgadsgd_jax.base.types import Whole
from mgadsgd_jax.parts.budget import BEYOND_ANY_RUN

SIDES = 2**30
BLOCK = 2**14  # throws that are counted at once
FEW_BLOCKS = 64  # NumPy counts these before XLA, which is 15 times as fast, would have compiled
CHUNK = 2**10  # blocks in one call of XLA


class Coin(Struct):
    number: int  # of the sequence of throws
    threshold: int  # heads is a side below it

    @staticmethod
    def of(probability: float, number: int) -> "Coin":
        return Coin(number, max(round(probability * SIDES), 1))

    def shows_heads(self, k: Any) -> Any:
        """In iteration k, which is a JAX or a NumPy array."""
        xp = jnp if isinstance(k, jax.Array) else np
        key = xp.full((1,) * max(k.ndim, 1) + (2,), self.number, np.uint32)
        return (fold_in(key, k)[..., 0] % SIDES < self.threshold).reshape(k.shape)

    def heads_before(self, iterations: np.ndarray) -> np.ndarray:
        """How many of so many first throws are heads."""
        if np.min(iterations) >= BEYOND_ANY_RUN:  # a budget is refused by what is expected
            return iterations * self.threshold // SIDES
        blocks, rests = np.divmod(np.ravel(iterations), BLOCK)
        coin, order = (int(self.number), int(self.threshold)), np.argsort(blocks, kind="stable")
        totals = np.cumsum(np.append(0, _heads_by_block(*coin, blocks.max())))[blocks]
        for places in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            totals[places] += _running_count(*coin, blocks[places[0]])[rests[places]]
        return totals.reshape(np.shape(iterations))

    def __str__(self) -> str:
        return f"sequence {self.number}"


def sequence(name: str, value: Whole) -> int:
    """The check of the option that chooses the throws."""
    if (number := whole(name, value, least=0)) >= 2**31:
        raise InputError(f"{name} must be below 2**31; got {value!r}")
    return number


@functools.lru_cache(2 * FEW_BLOCKS)
def _running_count(number: int, threshold: int, block: int) -> np.ndarray:
    heads = Coin(number, threshold).shows_heads(block * BLOCK + np.arange(BLOCK))
    return np.concatenate([[0], np.cumsum(heads)])


def _heads_by_block(number: int, threshold: int, blocks: int) -> np.ndarray:
    """In at least so many first blocks."""
    if blocks <= FEW_BLOCKS:
        return np.array([_running_count(number, threshold, b)[-1] for b in range(blocks)], int)
    firsts = range(0, blocks, CHUNK)
    return np.concatenate([_heads_in_chunk(number, threshold, first) for first in firsts])


@functools.lru_cache(2**12)
def _heads_in_chunk(number: int, threshold: int, first: int) -> np.ndarray:
    blocks = np.arange(first, first + CHUNK, dtype=np.uint32).reshape(-1, 16, 1)
    with jax.core.eval_context():  # also inside the user's `jit`
        return np.asarray(_count(Coin(number, threshold), blocks)).ravel()


@jax.jit
def _count(coin: Coin, blocks: jax.Array) -> jax.Array:
    def heads(some: jax.Array) -> jax.Array:
        throws = some * BLOCK + jnp.arange(BLOCK, dtype=np.uint32)[None]
        return coin.shows_heads(throws).sum(1, dtype=np.int32)

    return jax.lax.map(heads, blocks)
