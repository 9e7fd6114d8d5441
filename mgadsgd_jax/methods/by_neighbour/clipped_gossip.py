"""ClippedGossip."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import real
from mgadsgd_jax.base.pytrees import scaled, squared_norms, widened, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    m: Rows


class ClippedGossip(Recursion):
    stepsize: Schedule
    momentum: Schedule
    tau: Real | None

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        momentum = at(self.momentum, k)
        M = momentum * state.m + (1 - momentum) * oracle(state.x)
        P = state.x - at(self.stepsize, k) * M
        heard, weights = mixer.neighbours(P)
        apart = widened(jax.tree.map(lambda theirs, own: theirs - own[:, None], heard, P))
        squares = jax.vmap(squared_norms)(apart)
        limit = _second_largest(squares, weights) if self.tau is None else self.tau**2
        pulls = scaled(weights * _root_of_ratio_up_to_one(limit, squares), apart)
        return State(P + jax.tree.map(lambda leaf: leaf.sum(1), pulls), M)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


def _second_largest(squares: jax.Array, weights: jax.Array) -> jax.Array:
    """At each node; or the only one, at a node that hears one neighbour."""
    largest = jnp.arange(squares.shape[1])[None] == squares.argmax(1, keepdims=True)
    several = (weights > 0).sum(1, keepdims=True) > 1
    return jnp.where(largest & several, 0, squares).max(1, keepdims=True)


def _root_of_ratio_up_to_one(top: Real, bottom: jax.Array) -> jax.Array:
    """With a finite derivative everywhere, also where nodes agree."""
    less = top < bottom
    usable = less & (top > 0)
    root = jnp.sqrt(jnp.where(usable, top, 1) / jnp.where(usable, bottom, 1))
    return jnp.where(usable, root, ~less)


@define(
    "clipped-gossip",
    title="ClippedGossip",
    source="He, Karimireddy and Jaggi 2022",
    papers=("2202.01545",),
    cost="1 round, 1 vector, B samples",
    defaults="DSGD's step; no momentum; τ is the second largest distance to a neighbour; B = 1",
    checks={"tau": real},
    weights="doubly stochastic",
    by_neighbour=True,
    search={"stepsize": "falling step"},
)
def clipped_gossip(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    tau: Real | None = None,
    momentum: Schedule = 0.0,
    batch: Batch = 1,
) -> Recursion:
    """DSGD in which no neighbour can pull a node far, as a guard against Byzantine nodes.

        M' = m M + (1 − m) G(X),   P = X − a M'
        x_i' = p_i + Σ_j W_ij clip(p_j − p_i),   clip(v) = v min(1, τ/|v|)

    Args:
        tau: τ. Left out, each node takes its second largest distance to a neighbour in that round,
            which guards against one bad neighbour. Where the nodes' data differ, that leaves a
            bias. On a ring it is large, since two nodes that agree stop listening to the others.
    """
    if stepsize is None:
        stepsize = decaying(context, batch, 1 / context.L)
    return ClippedGossip(stepsize, momentum, tau, batch=batch)
