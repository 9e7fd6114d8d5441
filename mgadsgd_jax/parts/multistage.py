"""Nesterov's method in stages of shrinking step, which D-MASG and M-ASG share."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import nesterov_momentum
from mgadsgd_jax.parts.recursion import Cost
from mgadsgd_jax.parts.schedules import Schedule, at, first_value, nonzero_at
from mgadsgd_jax.parts.search import nesterov_start
from mgadsgd_jax.parts.shift import Shifted

# From c = 1/(aμ) and NumPy or JAX: the first stage's length, and the later ones' unit.
Lengths = Callable[[Real, ModuleType], tuple[Real, Real]]


class State(NamedTuple):
    x: Rows
    velocity: Rows  # X − X⁻


class Multistage(Shifted):
    """After the first, stage s = 2, 3, ... takes 2^s `stage_unit` steps of `stepsize` / 4^s."""

    stepsize: Schedule
    momentum: Real | None  # None follows the step
    mu: float | None
    first_stage: Whole | None  # None never ends
    stage_unit: Whole | None
    centralised: bool = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, velocity = state
        part, restart = self.stage(k)
        a, m = part * at(self.stepsize, k), self.momentum
        if m is None:
            assert self.mu is not None
            m = nesterov_momentum(part * nonzero_at(self.stepsize, k), self.mu)
        velocity = jnp.where(restart, 0, m) * velocity
        Y = X + velocity
        if self.centralised:
            velocity = velocity - a * mixer.mean(oracle(Y))
        else:
            velocity = velocity - (self.share * mixer.residual(Y) + a * oracle(Y))
        return State(X + velocity, velocity)

    def stage(self, k: jax.Array) -> tuple[Real, bool | jax.Array]:
        """The share of the step that iteration k takes, and whether a later stage begins."""
        if self.first_stage is None or self.stage_unit is None:
            return 1.0, False
        units, rest = divmod(k - self.first_stage, self.stage_unit)
        place = jnp.maximum(units + 4, 1).astype(jnp.int32)  # 2^s where stage s begins
        length = 1 << (31 - lax.clz(place))
        later = units >= 0
        return jnp.where(later, 1.0 / length, 1.0) ** 2, later & (place == length) & (rest == 0)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)

    @staticmethod
    def single(
        context: Context,
        stepsize: Schedule,
        momentum: Real | None,
        batch: Batch,
        *,
        centralised: bool,
    ) -> "Multistage":
        """One stage that never ends."""
        mu = context.positive_mu if momentum is None else None
        return Multistage(stepsize, momentum, mu, None, None, centralised, batch=batch)

    def staged(self, context: Context, given: int | None, lengths: Lengths) -> "Multistage":
        """Add the later stages. Unless `given`, the first leaves them half the budget at least."""
        a = first_value("stepsize", self.stepsize, "stages=false")
        xp = jnp if is_traced(a) else np
        first, unit = lengths(xp.maximum(1 / (a * context.positive_mu), 1.0), xp)
        half = -(-context.iterations(self) // 2)
        first_stage = min(given, 2 * half) if given else _rounded_up(first, half)
        return self.replace(first_stage=first_stage, stage_unit=_rounded_up(unit, 2**30))

    @staticmethod
    def wanted(
        context: Context, stages: bool | None, first_stage: int | None, by_default: bool
    ) -> bool:
        if stages is False and first_stage:
            raise InputError("first_stage means nothing with stages=false; leave one of them out")
        if context.problem.mu == 0:
            if stages or first_stage:
                raise InputError("the stages' lengths follow from mu, which is 0; set stages=false")
            return False
        return bool(first_stage or by_default) if stages is None else stages


def staged_start(context: Context) -> dict[str, float]:
    """For `mg.compare`. The stages' lengths follow from μ, so without it there is one stage."""
    return nesterov_start(context) | ({} if context.problem.mu else {"stages": False})


def _rounded_up(length: Real, most: int) -> Whole:
    if is_traced(length):
        return jnp.minimum(jnp.ceil(length), most).astype(jnp.int32)
    return min(math.ceil(length), most)
