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
from mgadsgd_jax.parts.defaults import nesterov_momentum, positive_mu
from mgadsgd_jax.parts.options import below_one
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at, nonzero_at
from mgadsgd_jax.parts.search import nesterov_start

CONTRACTION = 0.1  # on a ring of 16 this takes 17 rounds; 10 converge and 7 diverge


class State(NamedTuple):
    x: Rows
    velocity: Rows  # X − X⁻, so that Y = X + m velocity
    correction: Rows  # X − Y⁻ + a G⁻: a sum of gossip residuals, so its mean stays zero


class Mudag(Recursion):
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
    checks={"momentum": below_one},
    from_spectrum=("depth", "eta"),
    search={"stepsize": "step", "momentum": (0, 1), "depth": "count"},
    search_from=nesterov_start,
)
def mudag(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    depth: int | None = None,
    eta: Real | None = None,
    batch: Batch = "full",
) -> Recursion:
    """Mudag. With ⁻ marking the iteration before, from Y = Y⁻ = X and G⁻ = 0,

        X' = FGA_K(Y + X − Y⁻ − a (G(Y) − G⁻)), with FGA on (I + W)/2
        Y' = X' + m (X' − X), where m = (1 − √(aμ))/(1 + √(aμ))

    It has no bias at any depth, but too small a depth diverges. The theorem's is tens of
    times the default.
    """
    fast = partial(Gossip.fast, context.network, eta=eta, lazy=True)
    gossip = fast(depth or least_depth(fast, context.network, CONTRACTION))
    mu = positive_mu(context) if momentum is None else None
    return Mudag(1 / context.L if stepsize is None else stepsize, momentum, mu, gossip, batch=batch)
