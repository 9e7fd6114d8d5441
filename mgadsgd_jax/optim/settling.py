"""A method's parameters, for a training loop of whose loss and length little is known."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import holds_tracer, wrap
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core.audit import Audit, MarkingMixer, MarkingOracle
from mgadsgd_jax.core.clock import Clock
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.parts.budget import MOST_ITERATIONS, Budget
from mgadsgd_jax.parts.constants import MissingConstant
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.checks import checked_constants

ONLY_GRADIENTS = (
    "and an optax loop has only gradients to give; use mg.problems.from_loss and mg.run"
)
TRIED_LENGTHS = 2, 2**16  # parameters that are the same for both do not depend on the run's length


class Unseen(Problem):
    """The user's loss, of which only the shape of the parameters and perhaps L and μ are known."""

    def __init__(self, name: str, n: int, x0: PyTree, L: float | None, mu: float | None) -> None:
        self._name, self.n, self.x0, self._L, self.mu = name, n, x0, L, mu

    @property
    def L(self) -> float:
        if self._L is None:
            raise MissingConstant(
                f"{self._name} derives a parameter from the loss's L", "give from_method L= and mu="
            )
        return self._L

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        return Oracle(batch=batch)

    def meter(self, hardware: Hardware) -> Meter:
        return Meter()


class Settled(NamedTuple):
    recursion: Recursion
    clock: Clock
    starts_late: bool  # `init` takes gradients, gossips or moves x, and so the first update runs it
    by_neighbour: bool


class Settler:
    """Called with the parameters, it gives the method `Settled` for their shapes."""

    def __init__(
        self, method: Method, network: Network, L: float | None, mu: float, iterations: int | None
    ) -> None:
        self._method, self._network = method, network
        self._constants = checked_constants(L, mu, None)[:2]
        if iterations is not None:
            iterations = whole("iterations", iterations, most=MOST_ITERATIONS)
        self._iterations = iterations
        self._known: dict[Hashable, Settled] = {}
        if method.definition.finite_sum:
            raise InputError(f"{method.name} needs a finite sum, row by row, {ONLY_GRADIENTS}")
        method.check_weights(network)
        # Most refusals need not wait for the parameters.
        if method.definition.built_in and not {"optimizer", "compressor"} & method.options.keys():
            self._recursion(self._problem(_SOME_MODEL))

    def __call__(self, rows: PyTree) -> Settled:
        x0 = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows)
        x0 = x0 if jax.tree.leaves(x0) else _SOME_MODEL
        form = jax.tree.structure(x0), *jax.tree.leaves(x0), jax.dtypes.canonicalize_dtype(float)
        settled = self._known.get(form) or self._settled(self._problem(x0))
        if not holds_tracer(settled):
            self._known[form] = settled
        return settled

    def _problem(self, x0: PyTree) -> Problem:
        return Unseen(self._method.name, self._network.n, x0, *self._constants)

    def _settled(self, problem: Problem) -> Settled:
        recursion, name = self._recursion(problem), self._method.name
        audit = Audit.of(recursion, problem, self._network)
        if recursion.batch != "full" and (audit.init.full_gradients or audit.step.full_gradients):
            raise InputError(f"{name} needs exact gradients beside sampled ones, {ONLY_GRADIENTS}")
        late = (
            any(audit.init)
            or self._method.definition.centralised
            or _moves(recursion, problem, self._network)
        )
        if (changes := self._network.changes) is None:
            return Settled(recursion, Clock(), late, audit.by_neighbour)
        counted = None if self._method.definition.built_in else audit
        clock = Clock.endless(name, recursion, counted, changes.period, self._iterations or 0)
        return Settled(recursion, clock, late, audit.by_neighbour)

    def _recursion(self, problem: Problem) -> Recursion:
        method = self._method

        def for_a_run_of(iterations: int) -> Recursion:
            budget = Budget("iterations", iterations)
            return method.settle(Context(problem, self._network, budget, method.name))

        first, *others = map(
            for_a_run_of, [self._iterations] if self._iterations else TRIED_LENGTHS
        )
        if any(_numbers(other) != _numbers(first) for other in others):
            raise InputError(
                f"{method.label} derives a parameter from the length of the run; give from_method "
                "iterations=, or set that option yourself"
            )
        return first


_SOME_MODEL = jax.ShapeDtypeStruct((2**10,), np.float64)


def _numbers(recursion: Recursion) -> list[Any]:
    known = (leaf for leaf in jax.tree.leaves(recursion) if not holds_tracer(leaf))
    return [recursion.parameters(), *(np.asarray(leaf).tobytes() for leaf in known)]


def _moves(recursion: Recursion, problem: Problem, network: Network) -> bool:
    """Whether the first state's x is something other than the start."""
    n = problem.n
    same: list[bool] = []

    def init(X: PyTree) -> None:
        oracle = MarkingOracle(batch=recursion.batch, keys=np.zeros((n, 2), np.uint32))
        x = recursion.init(wrap(X), oracle, MarkingMixer(recursion.network(network), problem.d)).x
        same.extend(a is b for a, b in zip(*map(jax.tree.leaves, (x, X)), strict=True))

    jax.eval_shape(init, jax.tree.map(lambda x: x.update(shape=(n, *x.shape)), problem.x0))
    return not all(same)
