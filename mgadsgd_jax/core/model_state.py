"""A model's own state, such as batch statistics. It stays at its node, and no method sees it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import cast_like, unwrap
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Meter, Oracle
from mgadsgd_jax.oracles.training import TrainingMeter, TrainingOracle
from mgadsgd_jax.parts.recursion import Draws, Wrapper


class Variables(NamedTuple):
    inner: PyTree  # the method's
    model: PyTree  # with a row per node

    @property
    def x(self) -> Rows:
        return self.inner.x


class KeepsModelState(Wrapper):
    """The state moves once per iteration, at the iterate that the method reports."""

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> Variables:
        assert isinstance(oracle, TrainingOracle)
        n, start = len(oracle.keys), oracle.model.state
        states = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (n, *leaf.shape)), start)
        return Variables(self.inner.init(X, oracle.holding(states), mixer), states)

    def step(
        self, state: Variables, k: jax.Array, oracle: Oracle, mixer: Mixer, **keys: Draws
    ) -> Variables:
        assert isinstance(oracle, TrainingOracle)
        oracle = oracle.holding(state.model)
        inner = self.inner.step(state.inner, k, oracle, mixer, **keys)
        return Variables(inner, oracle.next_states(unwrap(state.x)))


def model_state(variables: PyTree) -> PyTree:
    """None, unless the problem's model has a state."""
    return variables.model if isinstance(variables, Variables) else None


def meter_at(meter: Meter, states: PyTree, mixer: Mixer) -> Meter:
    if not isinstance(meter, TrainingMeter):
        return meter

    def mean(leaf: jax.Array) -> jax.Array:
        floating = jnp.issubdtype(leaf.dtype, jnp.inexact)
        return mixer.average(leaf) if floating else mixer.everyone(leaf)[0]

    means = cast_like(jax.tree.map(mean, states), states)
    return meter.holding(means, jax.tree.map(mixer.everyone, states))
