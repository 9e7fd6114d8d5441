"""DeTAG: gradient tracking with fast gossip and a minibatch to match."""

import math
from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at

CONTRACTION = 0.25  # from here on, the delay limits the step more than the gossip does
MOST_CONTRACTION = 0.95  # a short FGA can expand, and then no step is safe


class State(NamedTuple):
    x: Rows
    gradient: Rows  # G⁻
    correction: Rows  # Y − G⁻


class DeTAG(Recursion):
    stepsize: Schedule
    gossip: Gossip

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, G, C = state
        X_residual, Y_residual = mixer.residual((X, G + C), self.gossip)
        C = C - Y_residual
        return State(X - (X_residual + at(self.stepsize, k) * (G + C)), oracle(X), C)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, 2 * self.gossip.rounds, 1)


@define(
    "detag",
    title="DeTAG",
    source="Lu and De Sa 2023",
    papers=("2006.08085",),
    cost="R rounds, 2R vectors, B samples",
    defaults="R = ln(n)/(2√(1−β)), or more until its contraction ρ is 1/4; a step of 3/(4L), or "
    "less if ρ is larger, which with noise falls as 2/(μk); B = R",
    from_spectrum=("stepsize", "depth", "eta"),
    search={"stepsize": "step", "depth": "count"},
)
def detag(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    depth: int | None = None,
    batch: Batch | None = None,
    eta: Real | None = None,
) -> Recursion:
    """Gradient tracking with R rounds of fast gossip in place of W. From Y = G⁻ = 0,

        X' = FGA_R(X) − a FGA_R(Y)
        Y' = FGA_R(Y) + G(X) − G⁻, where G⁻ is the draw of the iteration before

    The samples are drawn while the gossip runs, and so take effect one iteration late. The
    theorem's step, (1−ρ)²/(32 L), is far below the default.
    """
    network = context.network
    fast = partial(Gossip.fast, network, eta=eta)
    if depth is None:
        authors = math.ceil(math.log(network.n) / (2 * math.sqrt(1 - network.beta)))
        depth = max(authors, least_depth(fast, network, CONTRACTION))
    batch = batch or depth
    if stepsize is None:
        # The delay is stable below 1/L, and an eigenvalue −ρ of FGA below (1−ρ)²/(2ρL).
        rho = min(max(fast(depth).contraction(network), CONTRACTION), MOST_CONTRACTION)
        share = (1 - rho) ** 2 / (3 * rho)
        stepsize = careful_step(context, batch, share / context.L)
    return DeTAG(stepsize, fast(depth), batch=batch)
