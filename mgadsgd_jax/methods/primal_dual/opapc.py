"""OPAPC: the optimal accelerated proximal alternating predictor-corrector."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import chebyshev_depth, chebyshev_rate
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at, first_value


class State(NamedTuple):
    x: Rows
    f: Rows
    dual: Rows  # U


class OPAPC(Recursion):
    stepsize: Schedule
    momentum: Schedule
    dual_gain: float  # the dual step times the primal one
    mu: float
    gossip: Gossip

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, F, U = state
        a, tau, mu = at(self.stepsize, k), at(self.momentum, k), self.mu
        Y = F + tau * (X - F)
        move = -a / (1 + a * mu) * (oracle(Y) + U + mu * (X - Y))  # H − X
        pull = self.dual_gain * mixer.residual(X + move, self.gossip)  # a (U' − U)
        move = move - pull / (1 + a * mu)  # X' − X
        U = U + pull / jnp.where(a > 0, a, jnp.inf)  # it rests while a schedule is at 0
        return State(X + move, Y + 2 * tau / (2 - tau) * move, U)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, self.gossip.rounds, 1)


@define(
    "opapc",
    title="OPAPC",
    source="Kovalev, Salim and Richtárik 2020",
    papers=("2006.11773",),
    cost="K rounds, K vectors, 1 full gradient",
    defaults="the authors' steps, τ and K = ⌊1/√g⌋",
    exact_gradients=True,
    checks={"momentum": options.theta},
    search={"stepsize": "step", "momentum": (0, 1), "depth": "count"},
)
def opapc(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Schedule | None = None,
    depth: int | None = None,
    batch: Batch = "full",
) -> Recursion:
    """OPAPC, which is optimal in both gradients and rounds. From F = X and U = 0,

        Y  = τ X + (1−τ) F
        P  = X − a (G(Y) − μ Y)
        H  = (P − a U)/(1 + aμ)
        U' = U + b (H − CHEB_K(H)), where 1/(ab) bounds the top eigenvalue of I − CHEB_K
        X' = (P − a U')/(1 + aμ)
        F' = Y + 2τ/(2−τ) (X' − X)

    CHEB_K is K rounds of Chebyshev gossip, as in `mg.gossip.chebyshev`.

    Args:
        momentum: τ.
    """
    depth = depth or chebyshev_depth(context.network)
    q = chebyshev_rate(context.network, depth)
    if momentum is None:
        momentum = min(1.0, (1 + q) / (2 * (1 - q) * math.sqrt(context.kappa)))
    if stepsize is None:
        stepsize = 1 / (4 * first_value("momentum", momentum, "stepsize") * context.L)
    gossip = Gossip.chebyshev(context.network, depth)
    dual_gain = (1 + q**2) / (1 + q) ** 2
    return OPAPC(stepsize, momentum, dual_gain, context.mu_or_zero, gossip, batch=batch)
