"""Acc-VR-EXTRA: EXTRA with variance reduction and Katyusha's momentum."""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import real, whole
from mgadsgd_jax.base.pytrees import cast_like, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.coin import Coin, sequence
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.options import step_or_authors
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import SHIFTS, Shifted, check_shift, least_start, share_of


class State(NamedTuple):
    x: Rows  # the paper's output, Z
    momentum: Rows  # its X
    u: Rows
    gradient: Rows  # the full one, at U
    dual: Rows  # D, without the last Z's part


class AccVREXTRA(Shifted):
    stepsize: Schedule
    theta_1: Real
    theta_2: Real
    mu: Real
    probability: float
    coin: Coin

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X, X, oracle.full(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        Z, X, U, G, D = state
        a, t1, t2 = at(self.stepsize, k), self.theta_1, self.theta_2
        # One product serves this iteration's Z', and the line for D' of the one before.
        residual = self.share / 2 * mixer.residual(Z)
        D = D + (k > 0) * t1 * residual
        Y = X + t1 * (Z - X) + t2 * (U - X)
        S = oracle(Y) - oracle(U) + G
        r = self.mu * a / t1
        move = (r * (Y - Z) - (a * S + D) / t1 - residual) / (1 + r)

        def anew(old: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
            return cast_like((X, oracle.full(X)), old)

        U, G = jax.lax.cond(self.coin.shows_heads(k), anew, lambda old: old, (U, G))
        return State(Z + move, Y + t1 * move, U, G, D)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=2)

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        return (iterations > 0) + self.coin.heads_before(iterations)


@define(
    "acc-vr-extra",
    title="Acc-VR-EXTRA",
    source="Li, Lin and Fang 2022",
    papers=("2009.04373",),
    cost="1 round, 1 vector, 2B samples; one full gradient at the start, and with probability B/m",
    defaults="the authors' B, θ₁ and θ₂; a constant step of 0.3/L",
    checks={
        "stepsize": step_or_authors,
        "shift": check_shift,
        "batch": whole,
        "coin": sequence,
        "theta_1": partial(real, most=0.5),
        "theta_2": partial(real, most=0.5),
    },
    from_spectrum=("batch", "theta_1"),
    finite_sum=True,
    search={"stepsize": "step", "theta_1": (0, 0.5), "theta_2": (0, 0.5), "shift": SHIFTS},
    search_from=least_start,
)
def acc_vr_extra(
    context: Context,
    *,
    stepsize: Schedule | str | None = None,
    theta_1: Real | None = None,
    theta_2: Real | None = None,
    coin: int = 0,
    shift: str = "lazy",
    batch: int | None = None,
) -> Recursion:
    """Acc-VR-EXTRA. With r = μa/θ₁, from Z = U = X, D = 0,

        Y  = θ₁ Z + θ₂ U + (1 − θ₁ − θ₂) X
        S  = G_s(Y) − G_s(U) + ∇F(U), with the same B drawn rows s in both terms
        Z' = (r Y + Z − (a S + D)/θ₁ − (I − V) Z/2) / (1 + r)
        D' = D + θ₁ (I − V) Z'/2
        X' = Y + θ₁ (Z' − Z)
        U' = X with probability B/m, and U otherwise

    The run reports Z. Here m is the mean number of rows per node, and rows are drawn uniformly.
    In the paper each node throws its own coin for U. Here all share one, so that a full pass is
    computed only when it is paid for.

    Args:
        stepsize: a. "authors" is the 1/L of their experiments, which use `shift="least"`.
        theta_1: θ₁, the weight of Z in Y, at most 1/2.
        theta_2: θ₂, the weight of the snapshot U in Y, at most 1/2.
    """
    m, share = context.terms.mean, share_of(context, shift)
    if batch is None:
        mu, Ls = context.positive_mu, context.term_smoothness
        h = _inverse_spectral_gap(context, share)
        samples, rounds = max(math.sqrt(m * Ls / mu), m), max(math.sqrt(h * context.kappa), h)
        batch = math.ceil(round(max(samples / rounds, Ls / context.L), 6))
    if theta_1 is None:
        theta_1 = min(1, math.sqrt(_inverse_spectral_gap(context, share) / context.kappa)) / 2
    # A batch below the authors' Ls/L would make θ₂ too large, and the step unsafe.
    if theta_2 is None:
        theta_2 = min(1, context.term_smoothness / (context.L * batch)) / 2
    if stepsize is None or isinstance(stepsize, str):
        stepsize = (1 if stepsize else 0.3) / max(context.L, context.term_smoothness / batch)
    p = min(batch / m, 1.0)
    return AccVREXTRA(
        stepsize,
        theta_1,
        theta_2,
        context.mu_or_zero,
        p,
        Coin.of(p, coin),
        share=share,
        batch=batch,
    )


def _inverse_spectral_gap(context: Context, share: float) -> float:
    """2 / (1 − V's second eigenvalue)."""
    return 2 / (share * (1 - context.network.lambda_2))
