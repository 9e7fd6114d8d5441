"""OGT: optimal gradient tracking, with one round in each iteration."""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import positive, real
from mgadsgd_jax.base.pytrees import cast_like, where, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.coin import Coin, sequence
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.search import root_of_kappa
from mgadsgd_jax.parts.shift import Shifted, check_shift, loopless_flow, loopless_weight, share_of

MOST_WEIGHT = 0.5  # of Z and of U in X, so that Y's is not negative


class State(NamedTuple):
    x: Rows
    z: Rows
    u: Rows
    gradient: Rows  # M, the last that was taken
    correction: Rows  # S − M
    flows: tuple[Rows, Rows, Rows]  # what the last round added to Z, U and S


class OGT(Shifted):
    stepsize: Schedule
    momentum: Real
    tau: Real
    mu: float
    eta: float
    probability: float
    coin: Coin

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X, X, oracle(X), zeros_like(X), zeros_like((X, X, X)))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Z, U, M, C, (Z_flow, U_flow, S_flow) = state
        a, alpha, tau = at(self.stepsize, k), self.momentum, self.tau
        beta, gamma = self.mu * a / 2, 4 * alpha / (4 - 4 * tau - 3 * alpha)
        heads = self.coin.shows_heads(k)
        G = jax.lax.cond(heads, lambda: cast_like(oracle(X), M), lambda: M)
        S = M + C
        move = (beta * (X - Z) - a * (S + (G - M) / self.probability)) / (1 + beta)
        U, U_flow = where(heads, (X, zeros_like(X)), (U, U_flow))
        before, residuals = (Z_flow / (1 + beta), U_flow, S_flow), mixer.residual((Z + move, U, S))
        Z_flow, U_flow, S_flow = (
            loopless_flow(flow, residual, self.eta, self.share)
            for flow, residual in zip(before, residuals, strict=True)
        )
        move = move + Z_flow
        Y, Z, U = X + gamma * move, Z + move, U + U_flow
        X = Y + alpha * (Z - Y) + tau * (U - Y)
        return State(X, Z, U, G, C + S_flow, (Z_flow, U_flow, S_flow))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=3, gradients=self.probability)

    def startup(self) -> Cost:
        return Cost(gradients=1)

    def spent(self, iterations: np.ndarray) -> Cost:
        gradients = (iterations > 0) + self.coin.heads_before(iterations)
        return Cost(iterations, 3 * iterations, gradients)


def _search_from(context: Context) -> dict[str, float]:
    """Without the constants, the defaults' proportions still make a far better start than none."""
    if context.problem.kappa:
        return {}
    alpha = 1 / root_of_kappa(context)
    p = _usual_probability(loopless_weight(context.network, share_of(context, "least")))
    stepsize = p / (4 * alpha * (context.problem.L or 10))
    return {"stepsize": stepsize, "momentum": alpha, "probability": p}


@define(
    "ogt",
    title="OGT",
    source="Song, Shi, Pu and Yan 2024",
    papers=("2110.05282",),
    cost="1 round, 3 vectors; one full gradient at the start, and with probability p",
    defaults="the least shift; α = 1/√κ; τ = 1/4; p = 3(1 − √e); a step of p/(4αL)",
    exact_gradients=True,
    checks={
        "momentum": partial(real, most=MOST_WEIGHT),
        "tau": partial(real, most=MOST_WEIGHT),
        "probability": partial(positive, most=1),
        "coin": sequence,
        "shift": check_shift,
    },
    search={
        "stepsize": "step",
        "momentum": (0, MOST_WEIGHT),
        "tau": (0, MOST_WEIGHT),
        "probability": (0, 1),
    },
    search_from=_search_from,
)
def ogt(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    tau: Real = 0.25,
    probability: float | None = None,
    coin: int = 0,
    shift: str = "least",
    batch: Batch = "full",
) -> Recursion:
    """Optimal gradient tracking: optimal in rounds and in gradients, with no inner loop.

    All nodes share a coin ξ, which is 1 with probability p. With β = μa/2 and
    γ = 4α/(4 − 4τ − 3α), from Z = U = X and S = M = G(X),

        D  = ξ (G(X) − M)
        Z' = MIX(Z + β X − a (S + D/p)) / (1 + β)
        U' = MIX(U), but if ξ = 1, a MIX that starts anew from X
        S' = MIX(S) + D;   M' = M + D
        X' = (1 − α − τ) (X + γ (Z' − Z)) + α Z' + τ U'

    MIX is a round of gossip with momentum, as in `dsmt`. The paper has two coins, for which one
    serves here. The defaults have the theorem's orders, with constants found by experiment.

    Args:
        momentum: α, the weight of Z in X, at most 1/2.
        tau: τ, the weight of the snapshot U in X, at most 1/2. The theorem's is 1/2.
        probability: p.
    """
    share = share_of(context, shift)
    e = loopless_weight(context.network, share)
    p = probability or _usual_probability(e)
    if momentum is None:
        momentum = min(context.kappa**-0.5, MOST_WEIGHT)
    if stepsize is None:
        stepsize = min(p, _usual_probability(e)) / (4 * momentum * context.L)
    mu, throws = context.mu_or_zero, Coin.of(p, coin)
    return OGT(stepsize, momentum, tau, mu, e, p, throws, share=share, batch=batch)


def _usual_probability(e: float) -> float:
    """MIX shrinks a disagreement by √e in each round, and e is at least 1/2."""
    return 3 * (1 - math.sqrt(e))
