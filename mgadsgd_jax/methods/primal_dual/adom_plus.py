"""ADOM+: an accelerated primal-dual method for networks that change."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import real
from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, nonzero_at
from mgadsgd_jax.parts.search import mu_start
from mgadsgd_jax.parts.shift import mean_spectral_gap, widest_round
from mgadsgd_jax.parts.small_steps import LEAST_RUN


class State(NamedTuple):
    x: Rows
    y: Rows
    z: Rows
    x_f: Rows
    y_f: Rows
    z_f: Rows
    unsent: Rows  # M


class ADOMPlus(Recursion):
    stepsize: Schedule
    mu: Real
    chi: Real
    dual_momentum: Real
    share: float  # of I − W in Q

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        zero = zeros_like(X)
        return State(X, zero, zero, X, zero, zero, zero)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Y, Z, Xf, Yf, Zf, M = state
        a, nu = nonzero_at(self.stepsize, k), self.mu / 2
        tau = jnp.minimum((self.mu * a) ** 0.5, 1)
        sigma = self.dual_momentum * tau / self.chi
        eta, theta, gamma = a / tau, nu / (4 * sigma), nu / (14 * sigma * self.chi**2)
        Xg = Xf + tau / (1 + tau / 2) * (X - Xf)
        Yg, Zg = (F + sigma / (1 + sigma / 2) * (V - F) for V, F in ((Y, Yf), (Z, Zf)))
        R, T = oracle(Xg) - nu * Xg - Y, Yg + Zg  # R is H − Y
        # The lines for X' and Y', solved together for the two moves.
        reach = eta / (1 + eta * nu)
        alone = reach * (nu * (Xg - X) - R)  # X's move if Y stayed
        Y_move = (a / 2 * R - (T / nu + X + alone)) / (1 / theta + a / 2 + reach)
        X_move = alone + reach * Y_move
        B = gamma / nu * T + M
        QB, QT = (self.share * each for each in mixer.residual((B, T)))
        Z = Z + (gamma * a / 17 * (Zg - Z) - QB)
        Xf, Yf, Zf = Xg + tau * X_move, Yg + sigma * Y_move, Zg - QT / 2
        return State(X + X_move, Y + Y_move, Z, Xf, Yf, Zf, B - QB)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)


def _too_slow(context: Context, recursion: Recursion, given: Mapping[str, object]) -> str:
    iterations = context.iterations(recursion)
    if "chi" in given or (chi := _mean_chi(context.network)) <= max(iterations, LEAST_RUN):
        return ""
    return (
        f"adom-plus can hardly move: it needs many times χ = {chi:.1e} iterations, and this budget "
        f"gives {iterations:,}. The network mixes slowly; use a better connected one"
    )


def _mean_chi(network: Network) -> float:
    return max(widest_round(network) / mean_spectral_gap(network), 1.0)


@define(
    "adom-plus",
    title="ADOM+",
    source="Kovalev, Gasanov, Gasnikov and Richtárik 2021",
    papers=("2106.04469",),
    cost="1 round, 2 vectors, 1 full gradient",
    defaults="the theorem's constants, with χ = 1/g for the mean round",
    exact_gradients=True,
    checks={"mu": real, "chi": real, "dual_momentum": partial(real, most=1)},
    search={"stepsize": "step", "mu": "positive", "chi": "positive", "dual_momentum": (0, 1)},
    search_from=lambda context: mu_start(context) | {"chi": _mean_chi(context.network)},
    caution=_too_slow,
)
def adom_plus(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    mu: Real | None = None,
    chi: Real | None = None,
    dual_momentum: Real = 1 / 16,
    batch: Batch = "full",
) -> Recursion:
    """ADOM+, which is optimal on networks that change, and slow on one that does not.

    Q is this round's I − W, scaled to eigenvalues of at most 1. The constants are ν = μ/2,
    τ = √(μa), σ = cτ/χ, η = a/τ, θ = ν/(4σ) and γ = ν/(14σχ²). From Xf = X, and 0 for the rest,

        Xg = Xf + τ/(1 + τ/2) (X − Xf), and likewise Yg and Zg with σ
        H  = G(Xg) − ν Xg;   T = Yg + Zg;   B = (γ/ν) T + M
        X' = X + ην (Xg − X') − η (H − Y')
        Y' = Y + (θa/2) (H − Y') − θ (T/ν + X')
        Z' = Z + (γa/17) (Zg − Z) − Q B;   M' = B − Q B
        Xf' = Xg + τ (X' − X);   Yf' = Yg + σ (Y' − Y);   Zf' = Zg − Q T/2

    Args:
        stepsize: a, which stands for the paper's 1/L.
        chi: χ, a bound on the condition number of Q. The theorem needs it for every round. The
            default is the mean round's, and a quarter of that diverges.
        dual_momentum: c, which is 1/16 in the theorem.
    """
    share = 1 / widest_round(context.network)
    chi = _mean_chi(context.network) if chi is None else chi
    mu = context.positive_mu if mu is None else mu
    stepsize = 1 / context.L if stepsize is None else stepsize
    return ADOMPlus(stepsize, mu, chi, dual_momentum, share, batch=batch)
