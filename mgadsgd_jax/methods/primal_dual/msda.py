"""MSDA: Nesterov's method on the dual problem, with Chebyshev gossip."""

import math
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import whole
from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import chebyshev_depth, chebyshev_rate
from mgadsgd_jax.parts.local_solver import STEPS_PER_ROOT_KAPPA, LocalSolver
from mgadsgd_jax.parts.options import below_one
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.search import mu_start, nesterov_start, root_of_kappa


class State(NamedTuple):
    x: Rows
    dual: Rows  # Y
    velocity: Rows  # Y less the Y before, so that U = Y + m velocity


class MSDA(Recursion):
    stepsize: Schedule
    momentum: Real
    gossip: Gossip
    solver: LocalSolver

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, Y, velocity = state
        velocity = self.momentum * velocity
        X = self.solver(oracle, X, Y + velocity)
        velocity = velocity - at(self.stepsize, k) * mixer.residual(X, self.gossip)
        return State(X, Y + velocity, velocity)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, self.gossip.rounds, self.solver.gradients)


def _search_from(context: Context) -> dict[str, float]:
    """Without strong convexity no default follows, and the dual step is far below 1/L."""
    if context.problem.mu != 0:
        return {}
    steps = math.ceil(STEPS_PER_ROOT_KAPPA * root_of_kappa(context))
    return nesterov_start(context) | {"stepsize": mu_start(context)["mu"], "inner_steps": steps}


@define(
    "msda",
    title="MSDA",
    source="Scaman, Bach, Bubeck, Lee and Massoulié 2017",
    papers=("1702.08704",),
    cost="K rounds, K vectors, N full gradients (1 for a quadratic)",
    defaults="the authors' step, momentum and K = ⌊1/√g⌋; N = 3√κ",
    exact_gradients=True,
    checks={"momentum": below_one, "inner_steps": whole},
    search={"stepsize": "step", "momentum": (0, 1), "depth": "count"},
    search_from=_search_from,
)
def msda(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    depth: int | None = None,
    inner_steps: int | None = None,
    batch: Batch = "full",
) -> Recursion:
    """Multi-step dual accelerated method. From U = Y = 0,

        X  = at each node, argmin f_i(x) − ⟨u_i, x⟩
        Y' = U − a (X − CHEB_K(X))
        U' = Y' + m (Y' − Y)

    The first X holds the nodes' own minimisers, whatever the start. CHEB_K is K rounds of
    Chebyshev gossip, as in `mg.gossip.chebyshev`. With `depth=1` the method is SSDA. Its
    theory needs strong convexity, without which a node's own problem may have no minimiser.

    Args:
        inner_steps: N steps of Nesterov's method find X, starting from the X before. Left
            out, a quadratic is solved exactly, for the price of one gradient.
    """
    depth = depth or chebyshev_depth(context.network)
    q = chebyshev_rate(context.network, depth)
    if stepsize is None:
        stepsize = context.positive_mu * (1 + q**2) / (1 + q) ** 2
    if momentum is None:
        root = (1 - q) / ((1 + q) * math.sqrt(context.kappa))
        momentum = (1 - root) / (1 + root)
    gossip = Gossip.chebyshev(context.network, depth)
    return MSDA(stepsize, momentum, gossip, LocalSolver.of(context, inner_steps), batch=batch)
