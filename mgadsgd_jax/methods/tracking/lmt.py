"""LMT: local momentum tracking, with loopless Chebyshev acceleration."""

import math
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import whole
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.local_steps import mean_gradient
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
)
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    z: Rows
    correction: Rows  # C
    x_flow: Rows  # X − H: what the last gossip added to X
    correction_flow: Rows  # C − C⁻


class LMT(Shifted):
    stepsize: Schedule
    momentum: Real
    eta: Real
    local_steps: int = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, *zeros_like((X,) * 4))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Z, C, X_flow, C_flow = state
        a, m, e = at(self.stepsize, k), self.momentum, self.eta
        b = a / self.local_steps
        Z = Z + (1 - m) * (mean_gradient(X, b, b * C, self.local_steps, oracle) - Z)
        Y = Z + C
        X = X - a * Y
        X_residual, Y_residual = mixer.residual((X, Y))
        X_flow = loopless_flow(X_flow, X_residual, e, self.share)
        C_flow = loopless_flow(C_flow, Y_residual, e, self.share)
        return State(X + X_flow, Z, C + C_flow, X_flow, C_flow)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=self.local_steps)


@define(
    "lmt",
    title="LMT",
    source="Huang and Pu 2025",
    papers=("2510.24155", "2402.09714"),
    cost="1 round, 2 vectors, QB samples",
    defaults="m = √e; a step of min(1/2, 2(1 − √e))/L, which with noise falls as 2/(μk); Q = B = 1",
    checks={"momentum": below_one, "local_steps": whole, "shift": check_shift},
    search={"stepsize": "step", "momentum": (0, 1), "local_steps": "count", "shift": SHIFTS},
    caution=too_small,
)
def lmt(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    local_steps: int = 1,
    shift: str = "lazy",
    batch: Batch = 1,
) -> Recursion:
    """Local momentum tracking. From Z = C = C⁻ = 0 and H = X,

        D  = the mean gradient of Q steps U ← U − (a/Q) (G(U) + C), from U = X
        Z' = m Z + (1−m) D
        Y  = Z' + C
        H' = X − a Y
        X' = (1+e) V H' − e (H − a Y)
        C' = (1+e) V Y − e (Z' + C⁻) − Z', where C⁻ is the C before

    Here e = 1/(1 + √(1 − b²)), and b is V's β. The start and the line for C
    are rebuilt from DSMT, and may differ from the authors'.

    Args:
        local_steps: Q.
    """
    share = share_of(context, shift)
    e = loopless_weight(context.network, share)
    if stepsize is None:
        stepsize = careful_step(context, batch, min(0.5, 2 * (1 - math.sqrt(e))) / context.L)
    momentum = math.sqrt(e) if momentum is None else momentum
    return LMT(stepsize, momentum, e, local_steps, share=share, batch=batch)
