"""`damped` with a step and a momentum that the nodes measure as they go."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import inner_products, scaled, squared_norms, static, widened
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.methods.ours import corrected
from mgadsgd_jax.methods.ours.corrected import Corrected
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.recursion import Cost, Wrapper
from mgadsgd_jax.parts.schedules import at

LONGEST_STEP = 1.3  # times a node's curvature; Nesterov's method is stable up to 4/3
BLIND_STEP, BLIND_GROWTH = 1e-8, 4  # without L: the first step, and its growth until it fits
# In the long run the step grows only as k². At a steady rate it would overshoot again and again.
GROWTH_POWER = 2
LARGEST_STEP = 1e20
# The nodes' disagreement can look like going uphill, so restarts must not go on for ever.
LEAST_AGE = 1 / 8  # of the momentum, as a share of the run so far
RESOLUTION = 100  # a difference counts if it is so many times its rounding


class State(NamedTuple):
    """Beside the rows, each node has its own copy of every number."""

    inner: corrected.State
    y: Rows  # the last query, and its gradient
    g: Rows
    curvature: jax.Array  # the node's latest; 0 until it has seen one
    stepsize: jax.Array
    blind: jax.Array  # whether the step is still growing from a guess
    daring: jax.Array  # more growth after a guess: 1, halved at each overshoot
    age: jax.Array  # of the momentum, in iterations
    epoch: jax.Array  # n × 2: its largest curvature so far, and how far the node went downhill
    news: jax.Array  # the largest of the last epoch's, among the nodes heard from so far

    @property
    def x(self) -> Rows:
        return self.inner.x


class Adaptive(Wrapper):
    """C keeps its zero mean only if all nodes have one step, and only a maximum spreads exactly.

    So time is cut into epochs, long enough for a message to cross the network. What the nodes
    measure in one epoch travels beside the gossip of the next, and all act on it at its end.
    """

    inner: Corrected  # its step is the first, and its θ the least
    epoch: Whole
    most_curvature: Real | None  # L
    restarts_fully: bool = static()  # as it must where nothing is known of the least θ
    starts_blind: bool = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        zero = jnp.zeros_like(squared_norms(X))
        first, blind = zero + at(self.inner.stepsize, 0), zero < self.starts_blind
        pair = jnp.stack([zero, zero], 1)
        inner = self.inner.init(X, oracle, mixer)
        return State(inner, X, X, zero, first, blind, zero + blind, zero, pair, pair)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        now = self.inner.replace(stepsize=state.stepsize)
        Y = now.query(state.inner, state.age)
        G = oracle(Y)
        S, curvature = G + state.inner.c, self.curvature(state, Y, G)
        share = LONGEST_STEP / jnp.maximum(state.stepsize * curvature, LONGEST_STEP)
        inner = now.descend(state.inner, state.age, Y, scaled(share, S), mixer)
        # A correction is a disagreement over the step, and would be far too large for a real one.
        inner = inner._replace(c=scaled(~state.blind, inner.c))

        downhill = state.epoch[:, 1] - inner_products(S, state.inner.v)
        epoch = jnp.stack([jnp.maximum(state.epoch[:, 0], curvature), downhill], 1)
        begins, ends = (k - 1) % self.epoch == 0, (k > 0) & (k % self.epoch == 0)
        news = mixer.largest(jnp.where(begins, epoch, state.news), now.gossip.rounds)
        state = state._replace(
            inner=inner, y=Y, g=G, curvature=curvature, age=state.age + ~state.blind
        )
        return self.acting(state._replace(epoch=jnp.where(begins, 0, epoch), news=news), k, ends)

    def curvature(self, state: State, Y: Rows, G: Rows) -> jax.Array:
        """|ΔG| / |ΔY|, which is at most L; or the last one that rounding did not hide."""
        dY, dG = widened((Y - state.y, G - state.g))
        moved, changed = squared_norms(dY), squared_norms(dG)
        eps = RESOLUTION * max(jnp.finfo(leaf.dtype).eps for leaf in jax.tree.leaves(G)).item()
        has_moved, unclear = moved > eps**2 * squared_norms(Y), eps**2 * squared_norms(G)
        seen = has_moved & (changed > unclear)
        ratio = _root_of_ratio(jnp.maximum(changed, unclear), moved, has_moved)
        last = jnp.where(has_moved, jnp.minimum(state.curvature, ratio), state.curvature)
        found = jnp.where(seen, ratio, last)
        return found if self.most_curvature is None else jnp.minimum(found, self.most_curvature)

    def acting(self, state: State, k: jax.Array, ends: jax.Array) -> State:
        """At the end of an epoch, on the news that every node then has."""
        (curvature, downhill), step = state.news.T, state.stepsize
        fitting = 1 / jnp.maximum(curvature, 1 / LARGEST_STEP)
        daring = jnp.where(ends & (step > LONGEST_STEP * fitting), state.daring / 2, state.daring)
        growth = 1 + jnp.maximum(daring, GROWTH_POWER / jnp.maximum(k // self.epoch, 1))
        most = step * jnp.where(state.blind, BLIND_GROWTH, growth)
        younger = jnp.maximum(0 if self.restarts_fully else state.age / 2, LEAST_AGE * k)
        return state._replace(
            stepsize=jnp.where(ends, jnp.minimum(fitting, most), step),
            blind=state.blind & ~(ends & (fitting <= most)),
            daring=daring,
            age=jnp.where(ends & (downhill < 0), jnp.minimum(younger, state.age), state.age),
        )

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return NUMBER_BITS * (dimension * spent.vectors + 2 * spent.rounds)

    def parameters(self) -> dict[str, Any]:
        return {**self.inner.parameters(), "adaptive": True, "epoch": self.epoch}


def epoch_for(diameter: int, depth: int) -> int:
    return max(math.ceil(diameter / depth), 2)


def _root_of_ratio(top: jax.Array, bottom: jax.Array, wanted: jax.Array) -> jax.Array:
    """With a finite derivative where it is not wanted, or is 0."""
    wanted &= top > 0
    return wanted * jnp.sqrt(jnp.where(wanted, top, 1)) / jnp.sqrt(jnp.where(wanted, bottom, 1))
