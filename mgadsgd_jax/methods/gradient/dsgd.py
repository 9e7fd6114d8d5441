"""Decentralized SGD."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import choose
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows


class DSGD(Recursion):
    stepsize: Schedule
    order: str = static(default="atc")
    gossip: Gossip | None = None  # in place of one round of W

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X = state.x
        descent = at(self.stepsize, k) * oracle(X)
        if self.order == "atc":
            return State(mixer(X - descent, self.gossip))
        return State(mixer(X, self.gossip) - descent)

    def cost(self) -> Cost:
        rounds = self.gossip.rounds if self.gossip else 1
        return Cost(rounds=rounds, vectors=rounds, gradients=1)


@define(
    "dsgd",
    title="DSGD",
    source="Nedić and Ozdaglar 2009; Chen and Sayed 2012; Lian et al. 2017",
    papers=("1705.09056",),
    cost="1 round, 1 vector, B samples",
    defaults="a step that starts at 1/L and falls as 2/(μk); B = 1",
    checks={"order": partial(choose, valid=("atc", "cta"))},
    from_spectrum=("stepsize",),
    weights="doubly stochastic",
    search={"stepsize": "falling step"},
    caution=too_small,
)
def dsgd(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1, order: str = "atc"
) -> Recursion:
    """Decentralized SGD.

        order="atc", adapt then combine (diffusion):   X' = W (X − a G(X))
        order="cta", combine then adapt (DGD, D-PSGD): X' = W X − a G(X)

    A constant step leaves a bias when the nodes' data differ, even without noise, so the
    default one decays. It starts at half the largest stable step, which is 2/L for "atc" and
    (1 + λ_min)/L for "cta".
    """
    if stepsize is None:
        share = 1 if order == "atc" else _room_below(context.network) / 2
        stepsize = decaying(context, batch, share / context.L)
    return DSGD(stepsize, order, batch=batch)


def _room_below(network: Network) -> float:
    """How far W's eigenvalues can move to the left and stay in the unit circle, up to 1."""
    return 1 - network.beta if network.directed else 1 + min(network.lambda_min, 0)
