"""APM-C: the accelerated penalty method with consensus."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, is_traced, positive, real
from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import SHIFTS, Shifted, check_shift, fast_gossip, least_start, share_of

# The depth's growth is a whole number of these parts of a round, so that the count on the
# host and the loop on the device agree in any precision. Its square fits in 32 bits.
PARTS = 2**15


class State(NamedTuple):
    x: Rows
    velocity: Rows  # X − X⁻. In `step` it is Y − X, then Z − X, then X' − X


class APMC(Shifted):
    stepsize: Schedule
    theta: Real
    penalty: Real  # in units of L
    eta: Real
    growth: int  # parts of a round that each iteration adds

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, velocity = state
        theta, b = self.theta, self.penalty
        velocity = (1 - theta) / (1 + theta) * velocity
        velocity = velocity - at(self.stepsize, k) * oracle(X + velocity)
        gossip = Gossip(self.depth(k), self.eta, self.share)
        trust = b / (b + (1 - theta) ** (k + 1.0))  # in the gossiped point
        velocity = velocity - trust * mixer.residual(X + velocity, gossip)
        return State(X + velocity, velocity)

    def depth(self, k: Any) -> Any:
        """T_k = ⌈(k + 1) growth / PARTS⌉, without overflow."""
        (periods, rest), (rounds, parts) = divmod(k + 1, PARTS), divmod(self.growth, PARTS)
        return periods * self.growth + rest * rounds - (-rest * parts) // PARTS

    def spent(self, iterations: np.ndarray) -> Cost:
        # The depths repeat every PARTS iterations, higher by `growth` each time.
        sums = np.concatenate([[0], self.depth(np.arange(PARTS)).cumsum()])
        periods, rest = divmod(iterations, PARTS)
        lifted = PARTS * periods * (periods - 1) // 2 + periods * rest
        lifted = np.minimum(lifted, 2**62 // self.growth)  # so many are refused, and must not wrap
        rounds = periods * sums[-1] + sums[rest] + lifted * self.growth
        return Cost(rounds, rounds, iterations)

    def parameters(self) -> dict[str, Any]:
        return {**super().parameters(), "growth": self.growth / PARTS}


@define(
    "apm-c",
    title="APM-C",
    source="Li, Fang, Yin and Lin 2020",
    papers=("1810.01053",),
    cost="T rounds, T vectors, 1 full gradient; T grows with the iteration",
    defaults="a step of 1/L; θ = 1/√κ; b = 1; T grows by θ/√((1−λ₂)/2) per iteration",
    exact_gradients=True,
    checks={
        "theta": partial(real, most=1),
        "penalty": real,
        "growth": partial(positive, most=1e4),
        "shift": check_shift,
    },
    search={
        "stepsize": "step",
        "theta": (0, 1),
        "penalty": "positive",
        "growth": "positive",
        "shift": SHIFTS,
    },
    search_from=least_start,
)
def apm_c(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    theta: Real | None = None,
    penalty: Real = 1.0,
    growth: float | None = None,
    shift: str = "lazy",
    batch: Batch = "full",
) -> Recursion:
    """Nesterov's method with a growing penalty on disagreement. With v = (1−θ)^(k+1),

        Y  = X + (1−θ)/(1+θ) (X − X⁻), where X⁻ is the iterate before
        Z  = Y − a G(Y)
        X' = (v Z + b FGA_T(Z)) / (v + b), with FGA on V

    Args:
        theta: θ, which sets the momentum and how fast the penalty grows.
        penalty: b, the first penalty, in units of L.
        growth: T = ⌈(k + 1) growth⌉, so the rounds in all are quadratic in the iterations.
    """
    network, share = context.network, share_of(context, shift)
    if theta is None:
        theta = context.kappa**-0.5
    if growth is None:
        if is_traced(theta):
            raise InputError("growth follows from theta, which is traced; set growth yourself")
        growth = float(theta) / math.sqrt(share * (1 - network.lambda_2))
    if stepsize is None:
        stepsize = 1 / context.L
    eta = fast_gossip(network, share, 1).eta
    parts = max(int(growth * PARTS), 1)
    return APMC(stepsize, theta, penalty, eta, parts, share=share, batch=batch)
