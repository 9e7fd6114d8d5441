"""Counting what a user's method really spends, by tracing it on a mixer and an oracle that mark.

The marks are read from the traced program, so a call counts also inside a loop, a branch or a
compiled helper. A count that depends on a traced value is NaN.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.base.programs import inner_programs
from mgadsgd_jax.base.pytrees import check_node_axis, entries, holds_tracer, static, wrap
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.slots import as_if_unlinked, slots_needed
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion, cost_varies, is_count
from mgadsgd_jax.problems import Problem

MARK = "spends "


class Tally(NamedTuple):
    in_turn: float = 0  # the rounds of the calls that state no offset
    vectors: float = 0
    gradients: float = 0
    full_gradients: float = 0
    averages: float = 0  # each is charged as a round
    unplaced: float = 0  # how many calls state no offset, at most
    last_round: float = 0  # of the calls that state one
    nested: float = 0  # 1 if a call without an offset is inside another program

    @property
    def rounds(self) -> float:
        return float(np.maximum(self.in_turn, self.last_round))


_ADDS_UP = np.array([name not in ("last_round", "nested") for name in Tally._fields])
_IS_A_BOUND = np.array([name in ("unplaced", "nested") for name in Tally._fields])


class Audit(NamedTuple):
    init: Tally
    step: Tally
    by_neighbour: bool  # whether it uses the mixer's slots

    @staticmethod
    def of(recursion: Recursion, problem: Problem, network: Network) -> "Audit":
        n, (leaves, shape) = problem.n, jax.tree.flatten(recursion)
        rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct((n, *x.shape), x.dtype), problem.x0)
        keys = np.zeros((n, 2), np.uint32)
        mixer = MarkingMixer(recursion.network(network), problem.d)
        oracle = MarkingOracle(batch=recursion.batch, keys=keys)
        draws = {"keys": Draws(keys, keys[0])} if recursion.draws_random_numbers() else {}
        reals = [None if is_count(leaf) else leaf for leaf in leaves]

        def rebuilt(reals: list[PyTree]) -> Recursion:
            """Whole numbers, such as a depth, stay readable."""
            pairs = zip(leaves, reals, strict=True)
            return jax.tree.unflatten(shape, [np.int32(a) if b is None else b for a, b in pairs])

        def init(reals: list[PyTree], X: PyTree) -> PyTree:
            return rebuilt(reals).init(wrap(X), oracle, mixer)

        def step(reals: list[PyTree], state: PyTree, k: jax.Array) -> PyTree:
            return rebuilt(reals).step(state, k, oracle, mixer, **draws)

        first, state = jax.make_jaxpr(init, return_shape=True)(reals, rows)
        later = jax.make_jaxpr(step)(reals, state, np.int32(0))
        return Audit(Tally(*_count(first)), Tally(*_count(later)), bool(mixer.asked))

    def check(self, method: str, recursion: Recursion) -> None:
        """Refuse a declared cost that is not the count.

        A method may compute a round and then discard it, or blank part of a vector. It then
        declares a fraction or its own `spent`, and only paying for more than it does is refused.
        """
        if cost_varies(recursion) or holds_tracer(declared := recursion.cost()):
            return
        step = self.step
        counted = Cost(step.rounds + step.averages, step.vectors, step.gradients)
        for unit, said, count in zip(Cost._fields, declared, counted, strict=True):
            if math.isnan(count) or math.floor(count) <= said <= math.ceil(count):
                continue
            if said % 1 == 0 or said > count:
                together = "; calls that share a round must be one call, or state their offset="
                raise InputError(
                    f"{method} declares {unit}={said:g} in `cost`, but its `step` takes "
                    f"{count:g}; declare that{together if unit == 'rounds' else ''}"
                )
        if step.full_gradients > 0 and not recursion.full_gradients(np.array(1)):
            raise InputError(f"{method} calls oracle.full; declare that in `full_gradients`")


class MarkingMixer(Mixer):
    network: Network = static()
    d: int = static()
    asked: list[int] = static(default_factory=list)  # the number of slots, once it is needed

    def __call__(
        self, V: Rows, gossip: Gossip | None = None, *, offset: Whole | None = None
    ) -> Rows:
        return self._sent(V, 1 if gossip is None else _value(gossip.rounds), offset)

    def residual(
        self, V: Rows, gossip: Gossip | None = None, *, offset: Whole | None = None
    ) -> Rows:
        return jax.tree.map(jnp.subtract, V, self(V, gossip, offset=offset))

    def mean(self, V: Rows) -> Rows:
        return _marked(V, Tally(vectors=self._vectors(V), averages=1))

    def self_weights(self) -> jax.Array:
        return jnp.ones(self.network.n)

    def largest_nearby(self, values: jax.Array) -> jax.Array:
        return values

    @property
    def slots(self) -> int:
        if not self.asked:
            self.asked.append(slots_needed(self.network))
        return self.asked[0]

    def neighbours(self, V: Rows, *, offset: Whole | None = None) -> tuple[Rows, jax.Array]:
        check_node_axis("what mixer.neighbours gets", V, self.network.n)
        slots_needed(self.network, entries(V) // self.network.n)
        return as_if_unlinked(self._sent(V, 1, offset), self.slots)

    def exchange(self, messages: PyTree, *, offset: Whole | None = None) -> PyTree:
        n, slots = self.network.n, self.slots
        if wrong := {jnp.shape(leaf)[:2] for leaf in jax.tree.leaves(messages)} - {(n, slots)}:
            raise InputError(
                f"mixer.exchange got an array whose shape begins with {wrong.pop()}; give it a "
                f"message for each node and each of its mixer.slots, which is {(n, slots)} here"
            )
        slots_needed(self.network, entries(messages) // (n * slots))
        return self._sent(messages, 1, offset, slots)

    def own_weights(self, *, offset: Whole = 0) -> jax.Array:
        return jnp.ones((self.network.n, self.slots))[:, 0]

    def _sent(self, V: Rows, depth: float, offset: Whole | None, slots: int = 1) -> Rows:
        vectors = depth * self._vectors(V) / slots
        if offset is None:
            return _marked(V, Tally(depth, vectors, unplaced=1))
        return _marked(V, Tally(vectors=vectors, last_round=_value(offset) + depth))

    def _vectors(self, V: Rows) -> float:
        return entries(V) / (self.network.n * self.d)


class MarkingOracle(Oracle):
    def __call__(self, X: Rows, draw: Whole | None = None) -> Rows:
        return _marked(X, Tally(gradients=1))

    def full(self, X: Rows) -> Rows:
        return _marked(X, Tally(full_gradients=1))

    def rows(self, draw: Whole | None = None) -> jax.Array:
        return jnp.zeros((len(self.keys), int(self.batch)), jnp.int32)

    def solve(self, R: Rows, shift: Real) -> Rows:
        return R


def _marked(V: Rows, tally: Tally) -> Rows:
    (first, *rest), shape = jax.tree.flatten(V)
    name = f"{MARK}{','.join(map(str, tally))}"
    return jax.tree.unflatten(shape, [checkpoint_name(first, name), *rest])


def _count(program: Jaxpr | ClosedJaxpr) -> np.ndarray:
    return _in_sequence(map(_of_equation, program.eqns))


def _of_equation(equation: JaxprEqn) -> np.ndarray:
    kind = equation.primitive.name
    if kind == "name" and str(name := equation.params["name"]).startswith(MARK):
        return np.array(name.removeprefix(MARK).split(","), float)
    inner = np.array(
        [_count(program) for program in inner_programs(equation)] or [np.array(Tally())], float
    )
    if kind == "cond":
        alike = (inner == inner[0]).all(0)
        once = np.where(alike | _IS_A_BOUND, inner.max(0), np.nan)
    else:
        once = _in_sequence(inner)
    if kind == "scan":
        once = np.where(_ADDS_UP, once * equation.params["length"], once)
    elif kind == "while":
        once = np.where(once == 0, 0, np.where(_IS_A_BOUND, np.inf, np.nan))
    tally = Tally(*once)
    return np.array(tally._replace(nested=tally.unplaced > 0), float)


def _in_sequence(tallies: Iterable[np.ndarray]) -> np.ndarray:
    table = np.array([Tally(), *tallies], float)
    return np.where(_ADDS_UP, table.sum(0), table.max(0))


def _value(number: Whole) -> float:
    return math.nan if is_traced(number) else float(number)
