"""EXTRA: decentralized gradient descent, corrected by the sum of past disagreements."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    correction: Rows  # C


class EXTRA(Recursion):
    stepsize: Schedule

    @staticmethod
    def of(context: Context, stepsize: Schedule | None, batch: Batch) -> "EXTRA":
        if stepsize is None:
            share = 0.9 * (1 + context.network.lambda_min)
            stepsize = careful_step(context, batch, share / context.L)
        return EXTRA(stepsize, batch=batch)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, C = state
        a, residual = at(self.stepsize, k), mixer.residual(X)
        return State(oracle.prox(X - (residual + (a * oracle(X) + C)), a), C + residual / 2)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "extra",
    title="EXTRA",
    source="Shi, Ling, Wu and Yin 2015",
    papers=("1404.6264",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 0.9 (1 + λ_min)/L, which with noise falls as 2/(μk); full gradients",
    from_spectrum=("stepsize",),
    search={"stepsize": "step"},
)
def extra(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = "full"
) -> Recursion:
    """EXTRA, which removes DSGD's bias with a correction C. From C = 0,

        X' = W X − a G(X) − C
        C' = C + (X − W X)/2

    The paper has a second matrix beside W, which here is the usual (I + W)/2.
    """
    return EXTRA.of(context, stepsize, batch)
