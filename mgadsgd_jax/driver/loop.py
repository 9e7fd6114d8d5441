"""The driver's loop for one seed: the core's `step`, with records and a watch for divergence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mgadsgd_jax.base.pytrees import Struct, matmul, squared_norms, static
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows
from mgadsgd_jax.core import Algorithm, State
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.core.measures import Records

# Iterations per scan. Repeating a scan of fixed length lets one program serve every budget.
STRIDE = 16
# On a CPU, XLA sums rows of these lengths so slowly that a product saves a quarter of a run.
SUMMED_BY_PRODUCT = range(400, 3000)


class Notes(NamedTuple):
    """What has been recorded."""

    records: Records
    means: jax.Array | None  # the latest, where the meter prefers to see many at once


class Lane(NamedTuple):
    """What one seed carries. The iteration's number is apart, since all lanes share it."""

    variables: PyTree
    notes: Notes
    diverged_at: jax.Array  # the first iteration out of bounds, or 0


Carry = tuple[jax.Array, jax.Array, Lane]  # the iteration, and the next record's index


class Loop(Struct):
    algorithm: Algorithm
    stops: Array  # the iterations to record, in order
    reach: Real  # an iterate larger than this has diverged
    x0: PyTree  # one row per node, or None for the problem's
    waiting: int = static()  # how many means wait for the meter; with 0, it sees each at once

    def start(self, keys: Keys) -> Lane:
        state = self.algorithm.start(keys, self.x0)
        shapes, mean = jax.eval_shape(self.measure, state)
        records = jax.tree.map(lambda s: jnp.zeros((len(self.stops), *s.shape), s.dtype), shapes)
        means = jnp.zeros((self.waiting, *mean.shape), mean.dtype) if self.waiting else None
        return Lane(state.variables, Notes(records, means), jnp.int32(0))

    def advance(self, keys: Keys, lane: Lane, first: jax.Array, last: jax.Array) -> Lane:
        """Run from iteration `first` to `last`, taking the records due, at both ends too."""

        def step(k: jax.Array, lane: Lane) -> Lane:
            variables = self.algorithm.step(State(lane.variables, k, keys)).variables
            fresh = (lane.diverged_at == 0) & ~self.within_reach(variables.x)
            return Lane(variables, lane.notes, jnp.where(fresh, k + 1, lane.diverged_at))

        @jax.named_scope("record")
        def record(index: jax.Array, notes: Notes, state: State) -> Notes:
            new, mean = self.measure(state)
            records = jax.tree.map(lambda all, one: all.at[index].set(one), notes.records, new)
            if notes.means is None:
                return Notes(records, None)
            place = index % self.waiting
            return Notes(records, lax.dynamic_update_index_in_dim(notes.means, mean, place, 0))

        def iterate(carry: Carry, _: None) -> tuple[Carry, None]:
            """Arrive at k. A record before the step would make XLA copy the state."""
            k, index, lane = carry
            bare, moves = lane._replace(notes=Notes({}, None)), (first < k) & (k <= last)
            moved = lax.cond(moves, step, lambda *same: same[1], k - 1, bare)
            due, state = (k == self.stops[index]) & (k <= last), State(moved.variables, k, keys)
            notes = lax.cond(due, record, lambda *same: same[1], index, lane.notes, state)
            index = jnp.minimum(index + due, len(self.stops) - 1)
            return (k + 1, index, moved._replace(notes=notes)), None

        return lax.while_loop(
            lambda carry: carry[0] <= last,
            lambda carry: lax.scan(iterate, carry, length=STRIDE)[0],
            (first, jnp.sum(self.stops < first, dtype=jnp.int32), lane),
        )[2]

    def measure(self, state: State) -> tuple[Records, PyTree]:
        """The records that are taken at once, and the nodes' mean."""
        return self.algorithm.records_and_mean(state, deferred=self.waiting > 0)

    def within_reach(self, X: Rows) -> jax.Array:
        """Whether all nodes on this device are; false for NaN too."""
        if isinstance(X, jax.Array) and X.ndim == 2 and X.shape[1] in SUMMED_BY_PRODUCT:
            X = X.astype(jnp.promote_types(X.dtype, jnp.float32))  # float16 overflows at 256²
            squares = matmul(X * X, jnp.ones(X.shape[1], X.dtype))
        else:
            squares = squared_norms(X)
        return jnp.all(self.algorithm.mixer.without_padding(squares, 0) < self.reach**2)
