"""Stochastic Gradient Push: decentralized SGD with push-sum in place of gossip."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import widened
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.push_sum import divided_by, require_room, times
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.pushing import PushSum, first_weights
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    w: jax.Array  # one weight per node; U is w X


class SGP(PushSum):
    stepsize: Schedule
    gossip: Gossip | None = None  # in place of one round of C

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, first_weights(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, w = state
        U = times(w, X) - at(self.stepsize, k) * widened(oracle(X))
        U, w = mixer((U, w), self.gossip)
        return State(divided_by(w, U), w)

    def cost(self) -> Cost:
        rounds = self.gossip.rounds if self.gossip else 1
        return Cost(rounds=rounds, vectors=rounds, gradients=1)


@define(
    "sgp",
    title="SGP",
    source="Nedić and Olshevsky 2016; Assran, Loizou, Ballas and Rabbat 2019",
    papers=("1406.2075", "1811.10792"),
    cost="1 round, 1 vector and 1 number, B samples",
    defaults="a step that starts at w/L, for the least push-sum weight w, and falls as 2/(μk); "
    "B = 1",
    weights="column-stochastic",
    search={"stepsize": "falling step"},
    caution=too_small,
)
def sgp(context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1) -> Recursion:
    """Stochastic Gradient Push: DSGD for a directed network.

    Each node gossips a weight w beside its vector U, and divides by it to undo the network's
    imbalance. From U = X and w = 1,

        U' = C (U − a G(X));    w' = C w;    X' = U'/w', node by node

    C is the network's column-stochastic matrix. If its rows also sum to 1, then w stays 1 and
    this is `dsgd`. Like DSGD, it is biased at a constant step, so the default one falls.

    Args:
        stepsize: a, a number or a schedule. A node moves by a/w times its gradient, so the
            default starts at the least w divided by L. It then falls as 2/(μk).
        batch: the samples per node in each gradient, or "full" for exact gradients.
    """
    require_room(context.method, context.network, context.problem.x0)
    if stepsize is None:
        stepsize = decaying(context, batch, context.network.least_weight / context.L)
    return SGP(stepsize, batch=batch)
