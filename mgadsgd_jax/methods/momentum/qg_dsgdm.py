"""QG-DSGDm: momentum built from each node's own moves, gossip included."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import flag
from mgadsgd_jax.base.pytrees import static, zeros_like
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


class QGDSGDm(Recursion):
    stepsize: Schedule
    momentum: Real
    smoothing: Real
    nesterov: bool = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, M), a, m = state, at(self.stepsize, k), self.momentum
        G = oracle(X)
        D = G + m * (G + m * M) if self.nesterov else G + m * M
        residual = mixer.residual(X - a * D)
        velocity = D + residual / jnp.where(a > 0, a, jnp.inf)  # (X − X')/a
        return State(X - a * D - residual, M + (a > 0) * (1 - self.smoothing) * (velocity - M))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "qg-dsgdm",
    title="QG-DSGDm",
    source="Lin, Karimireddy, Stich and Jaggi 2021",
    papers=("2102.04761",),
    cost="1 round, 1 vector, B samples",
    defaults="m = q = 0.9; a step that starts at (1−m)/L and falls as 2(1−m)/(μk); B = 1",
    checks={"momentum": below_one, "smoothing": below_one, "nesterov": flag},
    weights="doubly stochastic",
    search={"stepsize": "falling step", "momentum": (0, 1)},
)
def qg_dsgdm(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real = 0.9,
    smoothing: Real | None = None,
    nesterov: bool = False,
    batch: Batch = 1,
) -> Recursion:
    """DSGD with quasi-global momentum. From M = 0,

        X' = W (X − a (G(X) + m M))
        M' = q M + (1−q) (X − X') / a

    A constant step leaves the bias that `dsgd` has with that step, so the default one falls.
    While a schedule is at 0, M rests.

    Args:
        momentum: m.
        smoothing: q, which is m unless given.
        nesterov: step along G + m (G + m M), as the authors do with deep networks.
    """
    if stepsize is None:
        stepsize = heavy_ball_step(context, batch, momentum)
    smoothing = momentum if smoothing is None else smoothing
    return QGDSGDm(stepsize, momentum, smoothing, nesterov, batch=batch)
