"""DecentLaM: momentum on DSGD's whole move, gossip included."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import heavy_ball_step
from mgadsgd_jax.parts.options import below_one
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    m: Rows


class DecentLaM(Recursion):
    stepsize: Schedule
    momentum: Real

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, M), a = state, at(self.stepsize, k)
        G = oracle(X)
        M = self.momentum * M + G + mixer.residual(X - a * G) / jnp.where(a > 0, a, jnp.inf)
        return State(X - a * M, M)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "decentlam",
    title="DecentLaM",
    source="Yuan, Chen, Huang, Zhang, Pan, Xu and Yin 2021",
    papers=("2104.11981",),
    cost="1 round, 1 vector, B samples",
    defaults="m = 0.9; a step that starts at (1−m)/L and falls as 2(1−m)/(μk); B = 1",
    checks={"momentum": below_one},
    search={"stepsize": "falling step", "momentum": (0, 1)},
)
def decentlam(
    context: Context, *, stepsize: Schedule | None = None, momentum: Real = 0.9, batch: Batch = 1
) -> Recursion:
    """Decentralized large-batch momentum SGD. From M = 0,

        M' = m M + (X − W (X − a G(X))) / a
        X' = X − a M'

    A constant step leaves the bias that `dsgd` has with that step, so the default one falls.
    While a schedule is at 0, X rests and M gathers the gradients alone.

    Args:
        momentum: m.
    """
    if stepsize is None:
        stepsize = heavy_ball_step(context, batch, momentum)
    return DecentLaM(stepsize, momentum, batch=batch)
