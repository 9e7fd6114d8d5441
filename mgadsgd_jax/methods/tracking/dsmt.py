"""DSMT: momentum tracking, with loopless Chebyshev acceleration."""

import math
from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import where, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.options import below_one
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import (
    SHIFTS,
    Shifted,
    check_shift,
    loopless_flow,
    loopless_weight,
    share_of,
    widest_round,
)
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    z: Rows
    correction: Rows  # Y − Z
    x_flow: Rows  # what the last round added to X
    y_flow: Rows


class DSMT(Shifted):
    stepsize: Schedule
    momentum: Real
    eta: Real

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, *zeros_like((X,) * 4))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Z, C, X_flow, Y_flow = state
        Z = Z + (1 - self.momentum) * (oracle(X) - Z)
        mixed = loopless_flow(Y_flow, mixer.residual(Z + C), self.eta, self.share)
        Y_flow = where(k > 0, mixed, Y_flow)
        C = C + Y_flow
        X = X - at(self.stepsize, k) * (Z + C)
        X_flow = loopless_flow(X_flow, mixer.residual(X, offset=1), self.eta, self.share)
        return State(X + X_flow, Z, C, X_flow, Y_flow)

    def cost(self) -> Cost:
        return Cost(rounds=2, vectors=2, gradients=1)


@define(
    "dsmt",
    title="DSMT",
    source="Huang, Pu and Nedić 2024",
    papers=("2402.09714",),
    cost="2 rounds, 2 vectors, B samples",
    defaults="m = √e; a step of min(1/2, 1.8(1 − √e)/(1 − λ))/L for V's least eigenvalue λ, which "
    "with noise falls as 2/(μk); B = 1",
    checks={"momentum": below_one, "shift": check_shift},
    search={"stepsize": "step", "momentum": (0, 1), "shift": SHIFTS},
    caution=too_small,
)
def dsmt(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    shift: str = "lazy",
    batch: Batch = 1,
) -> Recursion:
    """Distributed stochastic momentum tracking. From Y = Z = (1−m) G(X),

        X' = MIX(X − a Y)
        Z' = m Z + (1−m) G(X')
        Y' = MIX(Y + Z' − Z)

    MIX is a round of gossip with momentum. It keeps a second copy B of what it mixes, which gets
    the same additions, and turns (A, B) into ((1+e) V A − e B, A). Here e = 1/(1 + √(1 − b²)),
    and b is V's β. The two rounds wait on each other. The first Y is not mixed, and its round
    is counted all the same.
    """
    share = share_of(context, shift)
    e = loopless_weight(context.network, share)
    if stepsize is None:
        stable = 2 * (1 - math.sqrt(e)) / (share * widest_round(context.network))
        stepsize = careful_step(context, batch, min(0.5, 0.9 * stable) / context.L)
    momentum = math.sqrt(e) if momentum is None else momentum
    return DSMT(stepsize, momentum, e, share=share, batch=batch)
