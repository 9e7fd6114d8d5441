"""Keeping momentum from piling up noise, by what each node sees of its own gradients."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import scaled, squared_norms
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.methods.ours.corrected import Corrected, State, weight_of_velocity
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.recursion import Wrapper
from mgadsgd_jax.parts.schedules import at
from mgadsgd_jax.problems import Problem

# All three are fitted, on real data and on quadratics.
TOLERANCE = 3.5  # of loudness, for one node and one sample
# Calming shortens the step no further than to this `wander`. Above 1, a node that noise has
# carried off would take that as a reason for longer steps.
CALMING_WANDER = 0.75
LEAST_WANDER = 0.25  # the same bound, for calming and the switch together


class CalmState(NamedTuple):
    inner: State
    start: Rows
    latest: jax.Array  # each node's |G + C|²
    level: jax.Array  # its running mean, over the memory of the momentum
    peak: jax.Array  # the highest level so far

    @property
    def x(self) -> Rows:
        return self.inner.x


class Calmed(Wrapper):
    """Momentum turns a step γ into one of γ/(2θ), which is too long for loud noise.

    Without noise, a node's corrected gradient G + C falls to zero. So its level, as a share of
    its peak, is the noise's loudness. The node multiplies its θ by s, and divides its step by s:

        s² = loudness / (tolerance θ^1.5), or 1 if that is larger.

    A gradient also stays large on a long way down a flat direction. The node has then travelled
    much further than noise could carry it, and its step is left alone.

    The gains stay the same at every node, and so the solution stays a fixed point.
    """

    inner: Corrected
    tolerance: float
    nodes: int
    most_gain: float  # at least f(x0) − f*

    @staticmethod
    def wrap(inner: Corrected, problem: Problem) -> "Calmed":
        """More nodes and larger batches average more of the noise away."""
        tolerance = TOLERANCE * problem.n * math.sqrt(1 if inner.batch == "full" else inner.batch)
        return Calmed(inner, tolerance, problem.n, problem.most_gain(), batch=inner.batch)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> CalmState:
        zero = jnp.zeros_like(squared_norms(X))
        return CalmState(self.inner.init(X, oracle, mixer), X, zero, zero, zero)

    def step(
        self,
        state: CalmState,
        k: jax.Array,
        oracle: Oracle,
        mixer: Mixer,
        share: jax.Array | float = 1.0,
    ) -> CalmState:
        (X, V, C), theta, wander = state.inner, self.inner.theta(k), self.wander(state, k)
        too_loud = self.loudness(state, k) / (self.tolerance * theta**1.5)
        s = jnp.sqrt(jnp.maximum(jnp.minimum(too_loud, wander / CALMING_WANDER), 1))
        share = jnp.maximum(share, s**2 * LEAST_WANDER / wander)

        Y = X + scaled(weight_of_velocity(jnp.minimum(s * theta, 1)), V)
        S = oracle(Y) + C
        inner = self.inner.descend(state.inner, k, Y, scaled(share / s, S), mixer)

        latest = squared_norms(S)
        level = state.level + jnp.minimum(2 * theta, 1) * (latest - state.level)
        return CalmState(inner, state.start, latest, level, jnp.maximum(state.peak, level))

    def loudness(self, state: CalmState, k: jax.Array) -> jax.Array:
        """A gradient that promises a step more than there is to gain was noise even at its peak."""
        credible = self.most_gain / at(self.inner.stepsize, k)
        return _ratio(state.level, jnp.minimum(state.peak, credible))

    def wander(self, state: CalmState, k: jax.Array) -> jax.Array:
        """How far k full steps of noise would carry the mean, over how far the node has come."""
        step = at(self.inner.stepsize, k) / (2 * self.inner.theta(k))
        walk, way = step**2 * k * state.level / self.nodes, squared_norms(state.x - state.start)
        return jnp.sqrt(jnp.maximum(_ratio(walk, way), LEAST_WANDER**2))

    def activity(self, state: CalmState) -> jax.Array:
        """Not the velocity, which calming slows even where noise is all that moves the node."""
        return state.latest

    def parameters(self) -> dict[str, Any]:
        return {**self.inner.parameters(), "tolerance": self.tolerance}


def _ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    """0 for a node that has not moved yet."""
    return above / jnp.where(below > 0, below, jnp.inf)
