"""Decentralized Scaffnew: gossip only when a shared coin shows heads."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import flag, positive
from mgadsgd_jax.base.pytrees import cast_like, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.coin import Coin, sequence
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import SHIFTS, check_shift, least_start, share_of


class State(NamedTuple):
    x: Rows
    h: Rows  # what each node takes off its gradient; its mean over the nodes stays 0


class Scaffnew(Recursion):
    stepsize: Schedule
    probability: float
    coin: Coin
    share: Real  # of I − W in I − V

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, H), a = state, at(self.stepsize, k)

        def gossip(alone: State) -> State:
            residual = self.share * mixer.residual(alone.x)
            dual_step = self.probability / jnp.where(a > 0, a, jnp.inf)  # a warm-up starts at 0
            return cast_like(State(alone.x - residual, alone.h - dual_step * residual), alone)

        alone = State(X - a * (oracle(X) - H), H)
        return jax.lax.cond(self.coin.shows_heads(k), gossip, lambda same: same, alone)

    def cost(self) -> Cost:
        return Cost(rounds=self.probability, vectors=self.probability, gradients=1)

    def spent(self, iterations: np.ndarray) -> Cost:
        heads = self.coin.heads_before(iterations)
        return Cost(rounds=heads, vectors=heads, gradients=iterations)


@define(
    "scaffnew",
    title="Scaffnew",
    source="Mishchenko, Malinovsky, Stich and Richtárik 2022",
    papers=("2202.09357",),
    cost="B samples; with probability p, also 1 round and 1 vector",
    defaults="a step of 1/L, which with noise falls as 2/(μk); p = min(1, √(2/((1−λ₂)κ))); B = 1",
    checks={
        "probability": partial(positive, most=1),
        "coin": sequence,
        "shift": check_shift,
        "lazy": flag,
    },
    aliases={"lazy": "shift"},
    from_spectrum=("probability",),
    search={"stepsize": "step", "probability": (0, 1), "shift": SHIFTS},
    search_from=least_start,
)
def scaffnew(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    probability: float | None = None,
    coin: int = 0,
    shift: str = "lazy",
    lazy: bool = True,
    batch: Batch = 1,
) -> Recursion:
    """Decentralized Scaffnew, or ProxSkip. From H = 0,

        P  = X − a (G(X) − H)
        X' = V P with probability p, and P otherwise
        H' = H + (p/a) (X' − P)

    All nodes share one coin, and pay for the rounds that occur. With p = 1 and a constant step
    this is `exact_diffusion`. On a complete graph, and with no shift, it is the Scaffnew of
    federated learning.

    Args:
        probability: p.
    """
    share = share_of(context, shift, lazy, lowest=0)
    if stepsize is None:
        stepsize = careful_step(context, batch, 1 / context.L)
    if probability is None:
        eigengap = share * (1 - context.network.lambda_2)
        probability = min(1.0, (eigengap * context.kappa_or_usual) ** -0.5)
    return Scaffnew(stepsize, probability, Coin.of(probability, coin), share, batch=batch)
