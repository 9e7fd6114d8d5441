"""Mudag: multi-consensus decentralized accelerated gradient descent."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import nesterov_momentum
from mgadsgd_jax.parts.options import below_one, step_or_authors
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at, nonzero_at
from mgadsgd_jax.parts.search import nesterov_start
from mgadsgd_jax.parts.shift import SHIFTS, Shifted, check_shift, fast_gossip, least_start, share_of

CONTRACTION = 0.1  # on a ring of 16 this takes 17 rounds; 10 converge and 7 diverge


class State(NamedTuple):
    x: Rows
    velocity: Rows  # X − X⁻, so that Y = X + m velocity
    correction: Rows  # X − Y⁻ + a G⁻: a sum of gossip residuals, so its mean stays zero


class Mudag(Shifted):
    stepsize: Schedule
    momentum: Real | None  # None follows the step
    mu: float | None
    gossip: Gossip

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, velocity, C = state
        a, m = at(self.stepsize, k), self.momentum
        if m is None:
            assert self.mu is not None
            m = nesterov_momentum(nonzero_at(self.stepsize, k), self.mu)
        velocity = m * velocity
        velocity = velocity - (a * oracle(X + velocity) - C)
        residual = mixer.residual(X + velocity, self.gossip)
        velocity = velocity - residual
        return State(X + velocity, velocity, C - residual)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, self.gossip.rounds, 1)


@define(
    "mudag",
    title="Mudag",
    source="Ye, Luo, Zhou and Zhang 2023",
    papers=("2005.00797",),
    cost="K rounds, K vectors, 1 full gradient",
    defaults="a step of 1/L; Nesterov's momentum; the least K that contracts by 0.1",
    exact_gradients=True,
    checks={"stepsize": step_or_authors, "momentum": below_one, "shift": check_shift},
    from_spectrum=("depth", "eta"),
    search={"stepsize": "step", "momentum": (0, 1), "depth": "count", "shift": SHIFTS},
    search_from=lambda context: nesterov_start(context) | least_start(context),
)
def mudag(
    context: Context,
    *,
    stepsize: Schedule | str | None = None,
    momentum: Real | None = None,
    depth: int | None = None,
    eta: Real | None = None,
    shift: str = "lazy",
    batch: Batch = "full",
) -> Recursion:
    """Mudag. With ⁻ marking the iteration before, from Y = Y⁻ = X and G⁻ = 0,

        X' = FGA_K(Y + X − Y⁻ − a (G(Y) − G⁻)), with FGA on V
        Y' = X' + m (X' − X), where m = (1 − √(aμ))/(1 + √(aμ))

    It has no bias at any depth, but too small a depth diverges. The theorem's is tens of
    times the default.

    Args:
        stepsize: a. "authors" is 1/L for the smoothness of the mean loss. Together with
            `shift="least"`, that is the method of the paper.
    """
    share = share_of(context, shift)
    fast = partial(fast_gossip, context.network, share, eta=eta)
    gossip = fast(depth or least_depth(fast, context.network, CONTRACTION))
    mu = context.positive_mu if momentum is None else None
    if stepsize is None or isinstance(stepsize, str):
        stepsize = 1 / (context.mean_L if stepsize else context.L)
    return Mudag(stepsize, momentum, mu, gossip, share=share, batch=batch)
