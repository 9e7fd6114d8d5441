"""Acc-GT: accelerated gradient tracking."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import step_under_momentum
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Decay, Schedule, at, nonzero_at
from mgadsgd_jax.parts.search import theta_start
from mgadsgd_jax.parts.small_steps import too_small_with_momentum


class State(NamedTuple):
    x: Rows
    z: Rows
    correction: Rows  # W S⁻ − G⁻, which is the next S − G


class AccGT(Recursion):
    stepsize: Schedule
    momentum: Schedule | None  # None follows the step: θ = √(μa)/2
    mu: float
    gossip: Gossip | None  # in place of one round of W

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Z, C = state
        a, mu = nonzero_at(self.stepsize, k), self.mu
        theta = (mu * a) ** 0.5 / 2 if self.momentum is None else at(self.momentum, k)
        Y = X + theta * (Z - X)
        S = oracle(Y) + C
        Z = Z + mu * a / (theta + mu * a) * (Y - Z)  # (r Y + Z)/(1 + r)
        X_residual, Z_residual, S_residual = mixer.residual((X, Z, S), self.gossip)
        Z = Z - (Z_residual + a / (theta + mu * a) * S)
        X = X - X_residual
        return State(X + theta * (Z - X), Z, C - S_residual)

    def cost(self) -> Cost:
        rounds = self.gossip.rounds if self.gossip else 1
        return Cost(rounds=rounds, vectors=3 * rounds, gradients=1)

    @staticmethod
    def of(
        context: Context,
        stepsize: Schedule,
        momentum: Schedule | None,
        gossip: Gossip | None,
        batch: Batch,
    ) -> "AccGT":
        if momentum is None and context.mu == 0:
            momentum = Decay(1.0, 2.0)
        return AccGT(stepsize, momentum, context.mu_or_zero, gossip, batch=batch)


@define(
    "acc-gt",
    title="Acc-GT",
    source="Li and Lin 2024",
    papers=("2104.02596",),
    cost="1 round, 3 vectors, B samples",
    defaults="a step of (1−β)² ∛κ / L, or less if λ_min requires, which with noise falls as "
    "16/(μk²); θ = √(μa)/2; full gradients",
    from_spectrum=("stepsize",),
    checks={"stepsize": options.step_or_authors, "momentum": options.theta},
    search={"stepsize": "step", "momentum": (0, 1)},
    search_from=theta_start,
    caution=too_small_with_momentum,
)
def acc_gt(
    context: Context,
    *,
    stepsize: Schedule | str | None = None,
    momentum: Schedule | None = None,
    batch: Batch = "full",
) -> Recursion:
    """Accelerated gradient tracking. With r = μa/θ, from Z = X and S⁻ = G⁻ = 0,

        Y  = θ Z + (1−θ) X
        S  = W S⁻ + G(Y) − G⁻, where ⁻ marks the iteration before
        Z' = (W (r Y + Z) − (a/θ) S) / (1 + r)
        X' = θ Z' + (1−θ) W X

    The theorem's step, (1−β)³/(119 L), is one that the authors call impractical. The default
    is far larger, and was found by experiment. With μ = 0 the default θ is 2/(k + 2).

    Args:
        stepsize: a. "authors" is the 0.1/L of their experiments, which diverges on a ring of 16.
    """
    if isinstance(stepsize, str):
        stepsize = step_under_momentum(context, batch, 0.1 / context.L)
    elif stepsize is None:
        low, beta = min(context.network.lambda_min, 0), context.network.beta
        slow = (1 - beta) ** 2 * context.kappa_or_usual ** (1 / 3)
        share = min((1 + low) ** 3 / (4 * (2 + low)), slow)
        stepsize = step_under_momentum(context, batch, share / context.L)
    return AccGT.of(context, stepsize, momentum, None, batch)
