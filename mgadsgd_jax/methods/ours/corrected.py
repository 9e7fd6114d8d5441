"""The recursion of our two variants: Nesterov's momentum, gossip, and a correction C."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import scaled, squared_norms, widened, zeros_like
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.accelerated import Accelerated
from mgadsgd_jax.parts.recursion import Cost
from mgadsgd_jax.parts.schedules import at


class State(NamedTuple):
    x: Rows
    v: Rows  # the velocity: the last move of x, less the brake
    c: Rows  # the correction to each node's gradient; its mean over the nodes stays 0


class Gains(NamedTuple):
    """How much of the gossip residual goes to X, V and C. They are the same at every node."""

    delta: Real
    omega: Real
    alpha: Real


class Corrected(Accelerated):
    """A variant supplies its `gains`. With T the gossip, from V = C = 0,

        Y  = X + m V
        U  = Y − γ (G(Y) + C)
        E  = U − T U
        X' = U − δ E;   V' = X' − X − ω E;   C' = C + α E / γ

    E has mean zero, so the nodes' mean takes Nesterov's step.
    """

    def gains(self, k: Whole) -> Gains:
        raise NotImplementedError

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), widened(zeros_like(X)))

    def query(self, state: State, k: Whole) -> Rows:
        return state.x + scaled(weight_of_velocity(self.theta(k)), state.v)

    def step(
        self,
        state: State,
        k: jax.Array,
        oracle: Oracle,
        mixer: Mixer,
        share: jax.Array | None = None,
    ) -> State:
        """`share`, one number per node, shortens that node's step."""
        Y = self.query(state, k)
        S = oracle(Y) + state.c
        return self.descend(state, k, Y, S if share is None else scaled(share, S), mixer)

    def descend(self, state: State, k: Whole, Y: Rows, S: Rows, mixer: Mixer) -> State:
        """The rest of `step`, from Y and the corrected gradients S.

        The step and k may be arrays, with each node's own copy.
        """
        gamma, (delta, omega, alpha) = at(self.stepsize, k), self.gains(k)
        U = Y - scaled(gamma, S)
        E = mixer.residual(U, self.gossip)
        X = U - scaled(delta, E)
        # A schedule may pass through 0, and the correction then rests.
        C = state.c + scaled(alpha / jnp.where(gamma > 0, gamma, jnp.inf), E)
        return State(X, X - state.x - scaled(omega, E), C)

    def activity(self, state: State) -> jax.Array:
        """What the switch watches at each node."""
        return squared_norms(state.v)

    def reachable(self, state: State, mixer: Mixer) -> State:
        return state._replace(c=state.c - mixer.mean(state.c))

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, self.gossip.rounds, 1)


def weight_of_velocity(theta: Real) -> Real:
    """Nesterov's m."""
    return (1 - theta) / (1 + theta)
