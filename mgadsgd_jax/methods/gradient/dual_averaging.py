"""Distributed dual averaging."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import Struct, zeros_like
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.averaging import Averaged
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import noise_limit
from mgadsgd_jax.parts.options import Average
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    z: Rows
    start: Rows  # X⁰


class RootDecay(Struct):
    first: float
    most: float  # a cap that noise may call for, until the step falls below it

    def __call__(self, k: Whole) -> Real:
        return jnp.minimum(self.first / (k + 1.0) ** 0.5, self.most)

    def __str__(self) -> str:
        cap = f", at most {self.most:.4g}" if self.most < self.first else ""
        return f"{self.first:.4g}/√(k + 1){cap}"


class DualAveraging(Recursion):
    stepsize: Schedule

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), X)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Z, start = state
        Z = Z + (oracle(X) - mixer.residual(Z))
        return State(start - at(self.stepsize, k) * Z, Z, start)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "dual-averaging",
    title="Dual averaging",
    source="Duchi, Agarwal and Wainwright 2012",
    papers=("1005.2012",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/(2L√(k + 1)); the average of all iterates; B = 1",
    from_spectrum=("stepsize",),
    search={"stepsize": "falling step"},
)
def dual_averaging(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1, average: Average = 1.0
) -> Recursion:
    """Dual averaging with the Euclidean distance from the start X⁰. From Z = 0,

        Z' = W Z + G(X)
        X' = X⁰ − a Z'

    It is made for losses that are neither smooth nor strongly convex, and gains nothing from
    either. With a constant step and `average=False` it is `dsgd(order="cta")`.
    """
    if stepsize is None:
        share = min(0.5, 0.75 * (1 + context.network.lambda_min))
        stepsize = RootDecay(share / context.L, noise_limit(context, batch))
    recursion = DualAveraging(stepsize, batch=batch)
    return Averaged.wrap(recursion, average, context.iterations(recursion))
