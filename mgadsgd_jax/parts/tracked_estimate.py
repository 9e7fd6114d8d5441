"""Gradient tracking on an estimate of the gradient whose variance vanishes at the solution."""

from collections.abc import Callable
from typing import NamedTuple

import jax

from mgadsgd_jax.base.loops import cheap_cond
from mgadsgd_jax.base.pytrees import cast_like, entries, zeros_like
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import balanced_share
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.schedules import Schedule, at

CHEAP = 2**30  # the data's size times the state's: a full gradient is then quicker than a wait


class State(NamedTuple):
    x: Rows
    s: Rows
    correction: Rows  # S − E: a sum of gossip residuals, so its mean stays zero
    memory: PyTree  # what the estimate is made from


class TrackedEstimate(Recursion):
    """DIGing, with a method's `estimate` E for the gradient. From S = E = the full gradient,

        X' = W X − a S
        S' = W S + E' − E

    A subclass supplies `remember` and `estimate`.
    """

    stepsize: Schedule

    def remember(self, X: Rows, G: Rows, oracle: Oracle) -> PyTree:
        """The first memory, where G is the full gradient at X."""
        raise NotImplementedError

    def estimate(
        self, X: Rows, memory: PyTree, k: jax.Array, oracle: Oracle
    ) -> tuple[Rows, PyTree]:
        """E at the iterate that iteration k has just made, and the next memory."""
        raise NotImplementedError

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        G = oracle.full(X)
        return State(X, G, zeros_like(X), self.remember(X, G, oracle))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, S, C, memory = state
        X_residual, S_residual = mixer.residual((X, S))
        X, C = X - (X_residual + at(self.stepsize, k) * S), C - S_residual
        E, memory = self.estimate(X, memory, k, oracle)
        return State(X, E + C, C, memory)


def only_if(
    due: jax.Array, change: Callable[[PyTree], PyTree], old: PyTree, oracle: Oracle
) -> PyTree:
    """`change(old)`, which takes gradients, if it is due, and else `old`."""

    def changed(old: PyTree) -> PyTree:
        return cast_like(change(old), old)

    if entries(oracle) * entries(old) <= CHEAP:
        return cheap_cond(due, changed, old)
    return jax.lax.cond(due, changed, lambda same: same, old)


def default_step(context: Context, batch: int) -> float:
    """0.2 over a minibatch's smoothness, or less where DIGing itself needs that."""
    network, L = context.network, context.L
    smoothness = L + (context.term_smoothness - L) / batch
    stable = 0.45 * (1 + min(network.lambda_min, 0)) ** 2
    return min(0.2 / smoothness, min(stable, balanced_share(context, network.beta)) / L)
