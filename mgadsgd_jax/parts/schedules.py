"""Parameters that may change with the iteration: a number, or a function of k."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr

from mgadsgd_jax.base.errors import InputError, is_traced, real
from mgadsgd_jax.base.programs import trace
from mgadsgd_jax.base.pytrees import Struct, holds_tracer, static
from mgadsgd_jax.base.types import Array, Real, Whole

Schedule: TypeAlias = Real | Callable[[Whole], Real]


class Given(Struct):
    """The user's function of k, such as an optax schedule."""

    function: Callable[[Whole], Real] = static()

    def __call__(self, k: Whole) -> Real:
        # optax's schedules give float32, in which a recursion's weights would not sum to 1.
        return jnp.asarray(self.function(k), float)

    def __str__(self) -> str:
        return "schedule"

    def with_its_tracers(self) -> "Given | Captured":
        program = trace(self.function, np.int32(0))
        return Captured(program.consts, program.jaxpr) if holds_tracer(program.consts) else self


class Captured(Struct):
    """A function of k that captures traced values, which must enter compiled code as arguments."""

    values: list[Array]
    program: Jaxpr = static()

    def __call__(self, k: Whole) -> Real:
        return jnp.asarray(jax.core.eval_jaxpr(self.program, self.values, jnp.int32(k))[0], float)

    def __str__(self) -> str:
        return "schedule"


class Decay(Struct):
    """first / (1 + k / half_life): halved after `half_life` iterations, then falling as 1/k."""

    first: Real
    half_life: Real

    def __call__(self, k: Whole) -> Real:
        return self.first / (1 + k / self.half_life)

    def __str__(self) -> str:
        return "traced" if holds_tracer(self) else f"{self.first:.4g}/(1 + k/{self.half_life:.4g})"


class PowerDecay(Decay):
    power: float = static()

    def __call__(self, k: Whole) -> Real:
        return self.first / (1 + k / self.half_life) ** self.power

    def __str__(self) -> str:
        return super().__str__() + ("²" if self.power == 2 else f"^{self.power:g}")


def decay(first: Real, half_life: Real) -> Decay:
    """The schedule first / (1 + k / half_life). A sweep over these compiles once."""
    return Decay(real("first", first), real("half_life", half_life))


def at(schedule: Schedule, k: Whole) -> Real:
    """The value in iteration k of a number or a schedule."""
    return schedule(k) if callable(schedule) else schedule


def nonzero_at(schedule: Schedule, k: Whole) -> Real:
    """The same, for a formula that divides by the value or takes its root.

    A warm-up starts at 0. A number too small to matter takes its place, which gives the
    formula's limit.
    """
    if not callable(schedule):
        return schedule
    value = schedule(k)
    return jnp.where(value == 0, float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.45, value)


def first_value(name: str, schedule: Schedule, derived: str) -> Real:
    """The value in iteration 0, for a rule that divides by it to get the option `derived`."""
    with jax.ensure_compile_time_eval():
        value = at(schedule, 0)
    if is_traced(value):
        return value
    if float(value) == 0:
        raise InputError(f"{name} starts at 0, so no default follows from it; set {derived}")
    return float(value)


def describe(value: object) -> Any:
    """A parameter as JSON can hold it."""
    if is_traced(value):
        return "traced"
    if isinstance(value, np.generic | np.ndarray | jax.Array):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    return "schedule" if callable(value) and not isinstance(value, Struct) else str(value)
