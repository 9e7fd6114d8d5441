"""MG-ADSGD: Sun and Yuan's multi-gossip accelerated decentralized SGD."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax import theory
from mgadsgd_jax.base.errors import InputError, flag, positive
from mgadsgd_jax.base.pytrees import Struct
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.accelerated import Accelerated
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, nonzero_at
from mgadsgd_jax.parts.search import root_of_kappa

STABLE_CONTRACTION = 0.2  # whatever the accuracy: a much shallower gossip diverges


class State(NamedTuple):
    x: Rows
    z: Rows


class MGADSGD(Accelerated):
    theta_share = 0.5

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        gamma, theta, mu = nonzero_at(self.stepsize, k), self.theta(k), self.mu
        FGA, R = partial(mixer, gossip=self.gossip), self.gossip.rounds
        X, Z = state
        Y = (1 - theta) * X + theta * Z  # the paper's last line, of the iteration before
        G = oracle(Y)
        Z = FGA((theta / gamma * Z + mu * Y - G) / (theta / gamma + mu))
        X = FGA((1 - theta) * X + theta * Z, offset=R)
        return State(X, Z)

    def cost(self) -> Cost:
        # The paper counts R rounds, but the second gossip waits on the first.
        return Cost(2 * self.gossip.rounds, 2 * self.gossip.rounds, 1)

    def query(self, state: State, k: Whole) -> Rows:
        theta = self.theta(k)
        return (1 - theta) * state.x + theta * state.z

    def lead(self, state: State) -> Rows:
        return state.z - state.x

    def moved_to(self, state: State, X: Rows, lead: Rows) -> State:
        return State(X, X + lead)


class Together(MGADSGD):
    """Ours: X' is formed from Z before its gossip, so both travel in the same rounds."""

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        return mixer(super().step(state, k, oracle, NoGossip()), self.gossip)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, 2 * self.gossip.rounds, 1)


class NoGossip(Mixer):
    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return V


class FullMomentum(Struct):
    """θ = √(μγ), twice the theorem's."""

    mu: float
    stepsize: Schedule

    def __call__(self, k: Whole) -> Real:
        return (self.mu * nonzero_at(self.stepsize, k)) ** 0.5

    def __str__(self) -> str:
        return "√(μγ)"


def _search_from(context: Context) -> dict[str, float]:
    """The theorem's depth and step are far more careful than a tuned run needs to be."""
    fast = partial(Gossip.fast, context.network)
    start = {
        "theta": 1 / root_of_kappa(context),
        "depth": least_depth(fast, context.network, STABLE_CONTRACTION),
    }
    return start | ({"stepsize": 1 / context.L} if context.problem.L else {})


@define(
    "mgadsgd",
    title="MG-ADSGD",
    source="Sun and Yuan 2026",
    papers=("2606.07496",),
    cost="2R rounds, 2R vectors, B samples",
    defaults="the theorem's γ, θ and R; B = R",
    checks={
        **options.THETAS,
        "chebyshev": flag,
        "together": flag,
        "large_step": flag,
        "accuracy": positive,
    },
    from_spectrum=("depth", "eta"),
    aliases={"momentum": "theta"},
    search={"stepsize": "falling step", "theta": (0, 1), "depth": "count"},
    search_from=_search_from,
)
def mgadsgd(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Schedule | None = None,
    depth: int | None = None,
    theta: Schedule | None = None,
    batch: Batch | None = None,
    eta: Real | None = None,
    chebyshev: bool = False,
    together: bool = False,
    large_step: bool = False,
    accuracy: float | None = None,
) -> Recursion:
    """MG-ADSGD, exactly as published. From X = Y = Z = 0, each iteration is

        G  = each node's mean of B sample gradients at its row of Y
        Z' = FGA_R( ((θ/γ) Z + μ Y − G) / (θ/γ + μ) )
        X' = FGA_R( (1−θ) X + θ Z' )
        Y' = (1−θ) X' + θ Z'

    FGA_R is R rounds of fast gossip, as in `mg.gossip.fga`. The options `chebyshev`, `together`,
    `large_step` and `accuracy` are ours, not the paper's, and are off unless you set them.

    Args:
        stepsize: γ, a number or a schedule. Left out, it is the theorem's for the budget.
        theta: θ, likewise. Left out, it is √(μγ)/2.
        momentum: another name for `theta`. Above 0.5 it gives a warning.
        depth: R. Left out, it is the theorem's.
        batch: B, or "full" for exact gradients. Left out, it is R.
        eta: FGA's momentum. The paper gives none; see `mg.gossip.default_eta`.
        chebyshev: gossip by the Chebyshev polynomial of W, in place of FGA.
        together: gossip X and Z in the same R rounds.
        large_step: three times the theorem's γ, which is 1/L without noise, and θ = √(μγ).
        accuracy: in place of the theorem's R, one that keeps the bias floor below this gap.
    """
    momentum = options.one_theta(theta, momentum)
    problem, network, exact = context.problem, context.network, not context.noisy(batch or 1)
    if chebyshev and eta is not None:
        raise InputError("eta belongs to FGA, which chebyshev replaces; set only one of them")
    if depth and accuracy:
        raise InputError("accuracy chooses the depth; set only one of them")
    step_needs_mu = stepsize is None and not exact and (problem.always_noisy or problem.sigma2 != 0)
    # The theorem's θ, R and, with noise, γ follow from μ.
    needs_mu = momentum is None or not (depth or accuracy) or step_needs_mu
    mu = context.positive_mu if needs_mu else context.mu_or_zero

    def gossip(rounds: int) -> Gossip:
        return Gossip.chebyshev(network, rounds) if chebyshev else Gossip.fast(network, rounds, eta)

    if accuracy:
        depth = least_depth(gossip, network, _contraction_for(accuracy, problem.delta_f))
    depth = depth or theory.depth(problem, network, exact=exact)
    kind = Together if together else MGADSGD
    recursion = kind(0.0, momentum, mu, gossip(depth), batch=batch or depth)
    if stepsize is None:
        stepsize = theory.stepsize(problem, context.iterations(recursion), depth, exact=exact)
        stepsize *= 3 if large_step else 1
    if large_step and momentum is None:
        full = FullMomentum(context.mu, stepsize)
        momentum = full if callable(stepsize) else full(0)
    return recursion.replace(stepsize=stepsize, momentum=momentum).with_theta_settled()


def _contraction_for(accuracy: float, delta_f: float | None) -> float:
    """With γ ≤ 1/L the nodes settle about 2ργ|∇f_i| apart, which costs under 16 ρ² Δf."""
    if delta_f is None:
        raise InputError("accuracy needs the problem's delta_f, which is unknown; set depth")
    if delta_f <= accuracy:
        return STABLE_CONTRACTION
    return min(STABLE_CONTRACTION, (accuracy / delta_f) ** 0.5 / 4)
