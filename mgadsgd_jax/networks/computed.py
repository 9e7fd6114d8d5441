"""A network whose matrix the user's function computes anew in each round."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.keys import fold_in, typed
from mgadsgd_jax.base.types import Array, Whole
from mgadsgd_jax.networks.changing import Computed
from mgadsgd_jax.networks.matrices import LAZY_REMEDY, TOLERANCE
from mgadsgd_jax.networks.network import Network

ENTRIES_AT_ONCE = 2**20
SAMPLE_KEY = np.zeros(2, np.uint32)


@dataclasses.dataclass(frozen=True, eq=False)
class Function(Computed):
    f: Callable[[jax.Array, jax.Array], Any]
    n: int
    directed: bool
    balanced: bool  # rows and columns both sum to 1 in every round
    drawn: bool = True
    repeats_after: int | None = None  # as far as the sample shows
    pulls: bool = False  # it stands for the row-stochastic matrix

    def __repr__(self) -> str:
        """The function itself is told from others by what it computes in a run."""
        return f"Function({self.directed}, {self.balanced})"

    def given(self, key: Array, round: Whole) -> jax.Array:
        """What `f` returns to the seed whose network has this key."""
        round = jnp.asarray(round).astype(np.int32)
        return jnp.asarray(self.f(typed(fold_in(key, round)), round)).astype(float)

    def links(self, key: Array, round: Whole) -> jax.Array:
        """A round's weights between nodes, with 0 on the diagonal. All are NaN if it has a flaw."""
        W = jax.lax.optimization_barrier(self.given(key, round))
        return self.usable(W) * jnp.where(jnp.stack([*self.flaws(W).values()]).any(), jnp.nan, 1)

    def usable(self, W: Any) -> Any:
        """As in `from_matrix`, a directed W that is not the kind needed gives equal shares."""
        xp, axis = W.__array_namespace__(), -1 if self.pulls else -2
        own = xp.broadcast_to(xp.eye(self.n, dtype=bool), W.shape)
        if not self.directed:
            W = (W + W.swapaxes(-1, -2)) / 2
        elif not self.balanced:
            linked = (W > 0) | own
            shares = linked / linked.sum(axis, keepdims=True).astype(W.dtype)
            W = xp.where(misses(W.sum(axis) - 1, 1)[..., None, None], shares, W)
        return xp.where(own, 0, xp.maximum(W, 0))

    def flaws(self, W: Any) -> dict[str, Any]:
        """Whether W has each flaw, or each of a stack of matrices does."""
        xp = W.__array_namespace__()
        rows, columns = (misses(W.sum(axis) - 1, 1) for axis in (-1, -2))
        found = {
            "has an entry that is not finite": ~xp.isfinite(W).all((-2, -1)),
            "has a negative entry": misses(xp.minimum(W, 0), 2),
        }
        if not self.directed:
            one_way = "is not symmetric (one-way links need directed=True)"
            found[one_way] = misses(W - W.swapaxes(-1, -2), 2)
            return found | {"has a row that does not sum to 1": rows}
        found["has neither columns nor rows that all sum to 1"] = rows & columns
        found[f"has a node that keeps nothing ({LAZY_REMEDY})"] = W.diagonal(0, -2, -1).min(-1) <= 0
        if self.balanced:
            found["is not doubly stochastic, as the sampled rounds were"] = rows | columns
        return found

    def first_flaw(self, W: np.ndarray, first: int) -> str:
        """In words, among the rounds that begin with round `first`; empty if there is none."""
        with np.errstate(all="ignore"):
            flaws = self.flaws(W)
        if not len(flawed := np.argwhere(np.column_stack([*flaws.values()]))):
            return ""
        round, kind = flawed[0]
        return f"the network's matrix of round {first + round:,} {list(flaws)[kind]}"

    def flaw_in(self, key: Array, rounds: range) -> str:
        flaws = (self.first_flaw(W, first) for first, W in self.stacks(key, rounds))
        return next(filter(None, flaws), "")

    def stacks(self, key: Array, rounds: range) -> Iterator[tuple[int, np.ndarray]]:
        """What `f` gives in these rounds, some at a time, each stack with its first round."""
        size = int(np.clip(ENTRIES_AT_ONCE // self.n**2, 1, 256))
        for first in rounds[::size]:
            with jax.ensure_compile_time_eval():
                W = self._compiled(key, np.arange(first, first + size).astype(np.int32))
            yield first, np.asarray(W[: rounds.stop - first], float)

    def typical_rounds(self, network: Network) -> Iterator[np.ndarray]:
        senders, receivers = network.edges.T
        for _, W in self.stacks(SAMPLE_KEY, range(2**31)):
            yield from self.usable(W)[:, receivers, senders]

    @cached_property
    def _compiled(self) -> Callable[[Array, Array], jax.Array]:
        return jax.jit(jax.vmap(self.given, (None, 0)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}


def misses(errors: Any, axes: int) -> Any:
    """Whether one of the errors along the last axes is more than rounding, or is NaN."""
    return ~(abs(errors) <= TOLERANCE).all(tuple(range(-axes, 0)))
