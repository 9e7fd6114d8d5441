"""DAccGD: Nesterov's method, with enough gossip in each iteration to stand for an average."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import choose, real
from mgadsgd_jax.base.pytrees import scaled
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.methods.gradient.decentralized import GOSSIPS, named_gossip
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import step_under_momentum
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, nonzero_at
from mgadsgd_jax.parts.search import mu_start
from mgadsgd_jax.parts.shift import mean_spectral_gap

# The nodes stay about ρ/θ gradient steps apart, for gossip that contracts by ρ.
APART = 1e-4
LEAST_THETA = 1e-4  # with μ = 0, θ falls without end
TUNED_CONTRACTION = 0.02  # where a search begins


class State(NamedTuple):
    x: Rows
    u: Rows
    weight: jax.Array  # A/(1 + Aμ) at each node. A itself would overflow


class DAccGD(Recursion):
    stepsize: Schedule
    mu: Real
    gossip: Gossip

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, X, jnp.zeros(len(jax.tree.leaves(X)[0])))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, U, weight), a, mu = state, nonzero_at(self.stepsize, k), self.mu
        theta = 2 / (1 + jnp.sqrt(1 + 4 * weight / a))  # b/A'
        reach = a / (theta + mu * a)  # b/(1 + A'μ)
        Y = X + scaled(theta, U - X)
        U = mixer(U + scaled(reach, mu * (Y - U) - oracle(Y)), self.gossip)
        return State(X + scaled(theta, U - X), U, reach / theta)

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, self.gossip.rounds, 1)


def _search_from(context: Context) -> dict[str, float]:
    """The default depth is for any accuracy, and a tuned run needs far less."""
    depth = _depth(context.network, _usual_gossip(context.network), TUNED_CONTRACTION)
    return mu_start(context) | {"depth": depth}


@define(
    "daccgd",
    title="DAccGD",
    source="Rogozin, Bochko, Dvurechensky, Gasnikov and Lukoshkin 2021",
    papers=("2103.15598", "2009.11069"),
    cost="R rounds, R vectors, B samples",
    defaults="a step of 1/L for the mean loss's L, which with noise falls as 16/(μk²); Chebyshev "
    f"gossip that contracts by {APART}/√κ; B = R",
    checks={"mu": partial(real, zero=True), "gossip": partial(choose, valid=GOSSIPS)},
    search={"stepsize": "step", "mu": "positive", "depth": "count"},
    search_from=_search_from,
)
def daccgd(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    mu: Real | None = None,
    depth: int | None = None,
    gossip: str | None = None,
    batch: Batch | None = None,
) -> Recursion:
    """Decentralized accelerated gradient descent, which came before MG-ADSGD. From A = 0, U = X,

        b is the positive root of b² = a (A + b)(1 + Aμ);   A' = A + b
        Y  = (b U + A X) / A'
        U' = P (bμ Y + (1 + Aμ) U − b G(Y)) / (1 + A'μ)
        X' = (b U' + A X) / A'

    P is R rounds of gossip. The method is biased, by an amount that falls geometrically in R.
    The authors' code has μ in place of bμ, above and below the line.

    Args:
        gossip: "chebyshev", "fga" or "plain". Left out, it is plain if the network changes.
    """
    network, problem = context.network, context.problem
    gossip = gossip or _usual_gossip(network)
    if depth is None:
        theta = max((problem.kappa or math.inf) ** -0.5, LEAST_THETA)
        depth = _depth(network, gossip, APART * theta)
    batch = batch or depth
    if stepsize is None:
        stepsize = step_under_momentum(context, batch, 1 / context.mean_L)
    mu = context.mu_or_zero if mu is None else mu
    return DAccGD(stepsize, mu, named_gossip(network, gossip, depth), batch=batch)


def _usual_gossip(network: Network) -> str:
    return "plain" if network.changes else "chebyshev"


def _depth(network: Network, gossip: str, contraction: float) -> int:
    if network.changes is None or gossip != "plain":
        return least_depth(partial(named_gossip, network, gossip), network, contraction)
    # Of random rounds, the mean one bounds only how fast the squared disagreement shrinks.
    return math.ceil(-2 * math.log(contraction) / min(mean_spectral_gap(network), 1 - network.beta))
