"""Our variants' answer to noise: full speed while that pays, then averaging."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import per_node, squared_norms, static
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.methods.ours.calming import Calmed
from mgadsgd_jax.methods.ours.corrected import Corrected
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.recursion import Wrapper

LEAST_WINDOW = 4  # iterations: a shorter sum is too erratic to compare
LEAST_WINDOWS = 8  # in a run, so that a short one can switch in its first half
WARM_WINDOWS = 2  # the flattest direction gathers speed for this long, even without noise
HALF_LIFE = 1 / 3  # of the step, in units of √(K √κ)


class SwitchState(NamedTuple):
    x: Rows  # what the node reports
    inner: PyTree
    motion: jax.Array  # each node's summed activity in this window
    before: jax.Array  # and in the last one
    age: jax.Array  # each node's iterations since it switched, counting from 1; 0 until then


class Switch(Wrapper):
    """Each node watches its own iterate, and switches once when that stops slowing down.

    Without noise, a node's motion falls by about e² every √κ iterations. Once a window's
    motion is more than `fall` times the last one's, noise is what moves the node. From then on
    it divides its step by 1 + age / `half_life`, and reports the mean of its iterates.
    Nodes need not switch together, so nothing more is sent.

    The inner recursion says what motion is, as its `activity`.
    """

    inner: Corrected | Calmed
    window: int
    fall: float
    half_life: float
    averages: bool = static(default=True)
    power: int = static(default=0)  # iterate j after the switch has weight about j^power

    @staticmethod
    def wrap(inner: Corrected | Calmed, kappa: float, iterations: int, averages: bool) -> "Switch":
        root = math.sqrt(kappa)
        window = max(round(min(root, iterations / LEAST_WINDOWS)), LEAST_WINDOW)
        fall = math.exp(-min(window / root, 1) / 2)
        half_life = HALF_LIFE * math.sqrt(iterations * root)
        return Switch(inner, window, fall, half_life, averages, batch=inner.batch)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> SwitchState:
        zero = jnp.zeros_like(squared_norms(X))
        return SwitchState(X, self.inner.init(X, oracle, mixer), zero, zero, zero.astype(jnp.int32))

    def step(self, state: SwitchState, k: jax.Array, oracle: Oracle, mixer: Mixer) -> SwitchState:
        share = 1 / (1 + state.age / self.half_life)
        inner: PyTree = self.inner.step(state.inner, k, oracle, mixer, share=share)

        motion = state.motion + self.inner.activity(inner)
        closes = (k + 1) % self.window == 0
        stalled = closes & (k >= WARM_WINDOWS * self.window) & (motion > self.fall * state.before)
        age = state.age + ((state.age > 0) | stalled)

        def report(mean: jax.Array, new: jax.Array) -> jax.Array:
            count = per_node(age, new)
            move = (1 + self.power) * (new - mean) / jnp.maximum(count + self.power, 1)
            return jnp.where(count > 1, mean + move, new)

        x = jax.tree.map(report, state.x, inner.x) if self.averages else inner.x
        before = jnp.where(closes, motion, state.before)
        return SwitchState(x, inner, jnp.where(closes, 0, motion), before, age)

    def parameters(self) -> dict[str, Any]:
        average = {"average": "from the switch"} if self.averages else {}
        own = {"window": self.window, "half_life": self.half_life}
        return {**self.inner.parameters(), **own, **average}
