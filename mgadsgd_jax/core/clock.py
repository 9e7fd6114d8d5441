"""Which rounds of a changing network an iteration gets. Nothing is carried: it follows from k."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.base.pytrees import Struct, static, take
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole
from mgadsgd_jax.base.units import MOST_COUNTED_ROUNDS
from mgadsgd_jax.core.audit import Audit, Tally
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.parts.recursion import Recursion, cost_varies

LISTED_AT_ONCE = 2**20
ENDLESS_LAP = 2**16  # iterations whose rounds are listed, where they differ


class Clock(Struct):
    """The default is that of a fixed network, where all rounds are alike."""

    starts: Array | None = None  # the first round of each of the first iterations
    stride: Whole = 0  # the rounds of each later one
    counts: tuple[bool, bool] = static(default=(False, False))  # see `InTurn`; in init, in step
    lap: int | None = static(default=None)  # after so many iterations, the rounds start over

    @staticmethod
    def of(method: str, recursion: Recursion, iterations: int, audit: Audit | None) -> "Clock":
        """By the declared cost. Where a user's `step` could be counted, by that count."""
        counts = (False, False)
        if audit:
            counts = _needs_count(method, audit.init), _needs_count(method, audit.step)
            if math.isfinite(audit.init.rounds + audit.step.rounds):
                _check_rounds(method, audit.init.rounds + iterations * audit.step.rounds)
                return Clock(
                    np.array([audit.init.rounds], np.int32), int(audit.step.rounds), counts
                )
        _check_rounds(method, _rounds_in(recursion, iterations, iterations + 1)[0])
        starts = _starts(recursion, iterations if cost_varies(recursion) else 1)
        before, after = _rounds_in(recursion, len(starts) - 1, len(starts) + 1)
        return Clock(starts, int(after - before), counts)

    @staticmethod
    def endless(
        method: str, recursion: Recursion, audit: Audit | None, period: int, least: int
    ) -> "Clock":
        """For a run of any length. It is that of a run of `least` iterations for so long."""
        if not cost_varies(recursion):
            clock = Clock.of(method, recursion, 1, audit)
            lap = MOST_COUNTED_ROUNDS // max(int(clock.stride), 1)
            return clock.replace(lap=max(lap - lap % period, 1))
        lap = ENDLESS_LAP
        while lap > 1 and _rounds_in(recursion, lap, lap + 1)[0] > MOST_COUNTED_ROUNDS:
            lap //= 2
        return Clock.of(method, recursion, max(lap, least), audit).replace(lap=max(lap, least))

    def at_the_start(self, mixer: Mixer, key: Array) -> Mixer:
        mixer = mixer.at(key, jnp.int32(0))
        return InTurn.of(mixer) if self.counts[0] else mixer

    def in_iteration(self, k: Whole, mixer: Mixer, key: Array) -> Mixer:
        if self.starts is None:
            return mixer
        mixer = mixer.at(key, self.first_round(k))
        return InTurn.of(mixer) if self.counts[1] else mixer

    def first_round(self, k: Whole) -> jax.Array:
        """Of iteration k, on a network that changes."""
        assert self.starts is not None
        k = k if self.lap is None else k % self.lap
        listed = jnp.minimum(k, len(self.starts) - 1)
        return (take(self.starts, listed) + (k - listed) * self.stride).astype(jnp.int32)


@dataclasses.dataclass(eq=False)
class _Count:
    rounds: Whole = 0


class InTurn(Mixer):
    """For a user's `step` that mixes several times and states no offset: each call comes next.

    It counts while that one step is traced. The audit has shown that no such call is inside a
    loop, a branch or a compiled helper, where the count would go wrong.
    """

    inner: Mixer
    count: _Count = static()

    @staticmethod
    def of(mixer: Mixer) -> "InTurn":
        return InTurn(mixer, _Count())

    def __call__(
        self, V: Rows, gossip: Gossip | None = None, *, offset: Whole | None = None
    ) -> Rows:
        return self.inner(V, gossip, offset=self._next(gossip) if offset is None else offset)

    def residual(
        self, V: Rows, gossip: Gossip | None = None, *, offset: Whole | None = None
    ) -> Rows:
        return self.inner.residual(
            V, gossip, offset=self._next(gossip) if offset is None else offset
        )

    def pull_and_push(self, U: Rows, V: Rows, **offset: Whole) -> tuple[Rows, Rows]:
        return self.inner.pull_and_push(U, V, **(offset or {"offset": self._next(None)}))

    @property
    def slots(self) -> int:
        return self.inner.slots

    def neighbours(self, V: Rows, *, offset: Whole | None = None) -> tuple[Rows, jax.Array]:
        return self.inner.neighbours(V, offset=self._next(None) if offset is None else offset)

    def exchange(self, messages: PyTree, *, offset: Whole | None = None) -> PyTree:
        return self.inner.exchange(messages, offset=self._next(None) if offset is None else offset)

    def own_weights(self, *, offset: Whole | None = None) -> jax.Array:
        """Of the round that was last taken."""
        last = jnp.maximum(self.count.rounds - 1, 0)
        return self.inner.own_weights(offset=last if offset is None else offset)

    def average(self, leaf: Rows) -> Rows:
        return self.inner.average(leaf)

    def _next(self, gossip: Gossip | None) -> Whole:
        offset = self.count.rounds
        self.count.rounds = offset + (1 if gossip is None else gossip.rounds)
        return offset


def _check_rounds(method: str, rounds: float) -> None:
    if rounds > MOST_COUNTED_ROUNDS:
        raise InputError(
            f"this budget gives {method} {rounds:,.0f} rounds, and on a network that changes the "
            f"limit is {MOST_COUNTED_ROUNDS:,}; give a smaller one, or count it in rounds"
        )


def _starts(recursion: Recursion, iterations: int) -> np.ndarray:
    starts = np.full(iterations + 1, math.ceil(recursion.startup().rounds), np.int32)
    with saying("finding each iteration's rounds"):
        for first in range(1, len(starts), LISTED_AT_ONCE):
            end = min(first + LISTED_AT_ONCE, len(starts))
            starts[first:end] = _rounds_in(recursion, first, end)
    return starts


def _rounds_in(recursion: Recursion, first: int, end: int) -> np.ndarray:
    """In `first` iterations, in one more, and so on."""
    done = np.arange(first, end)
    return np.ceil(np.broadcast_to(recursion.spent(done).rounds, done.shape)).astype(np.int64)


def _needs_count(method: str, tally: Tally) -> bool:
    if tally.unplaced > 1 and tally.nested:
        raise InputError(
            f"{method} mixes more than once in an iteration, and inside a loop, a condition or "
            "a jitted function; on a network that changes, give each call offset=, the rounds "
            "that the iteration has already taken"
        )
    return tally.unplaced > 1
