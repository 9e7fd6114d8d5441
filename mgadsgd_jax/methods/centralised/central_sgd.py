"""Minibatch SGD with an exact average: what the nodes could do if the network were no obstacle."""

from typing import NamedTuple

import jax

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


class CentralSGD(Recursion):
    stepsize: Schedule

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        return State(state.x - at(self.stepsize, k) * mixer.mean(oracle(state.x)))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "central-sgd",
    title="Centralised SGD",
    source="Robbins and Monro 1951",
    papers=("10.1214/aoms/1177729586",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/L, which with noise falls as 2/(μk); B = 1",
    centralised=True,
    search={"stepsize": "step"},
)
def central_sgd(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1
) -> Recursion:
    """SGD on the mean g of all nodes' gradients. Every node holds the same x, and

        x' = x − a g(x)

    No network can average exactly, so this is an ideal. The average is charged as one round.
    """
    if stepsize is None:
        stepsize = careful_step(context, batch, 1 / context.L, centralised=True)
    return CentralSGD(stepsize, batch=batch)
