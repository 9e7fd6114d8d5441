"""Local DSGD, which on a complete graph is FedAvg."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import whole
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.local_steps import DEFAULT_LOCAL_STEPS, each_of, mean_gradient
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows


class LocalDSGD(Recursion):
    stepsize: Schedule
    local_steps: int = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, b, Q = state.x, at(self.stepsize, k), self.local_steps
        return State(mixer(X - Q * b * mean_gradient(X, b, 0, Q, oracle)))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=self.local_steps)


@define(
    "local-dsgd",
    title="Local DSGD",
    source="Koloskova, Loizou, Boreiri, Jaggi and Stich 2020",
    papers=("2003.10422", "1602.05629"),
    cost="1 round, 1 vector, QB samples",
    defaults="Q = 5; Qb starts at 1/L and falls as 2/(μk); B = 1",
    checks={"local_steps": whole},
    weights="doubly stochastic",
    search={"stepsize": "falling step", "local_steps": "count"},
)
def local_dsgd(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    local_steps: int = DEFAULT_LOCAL_STEPS,
    batch: Batch = 1,
) -> Recursion:
    """Local DSGD. Each node takes Q steps alone, and then gossips once:

        U  = X, and Q times U ← U − b G(U)
        X' = W U

    On a complete graph this is FedAvg, and with Q = 1 it is `dsgd`. A constant
    step leaves a bias when the nodes' data differ, so the default one falls.

    Args:
        stepsize: b, the size of each local step.
        local_steps: Q.
    """
    if stepsize is None:
        stepsize = each_of(local_steps, decaying(context, batch, 1 / context.L))
    return LocalDSGD(stepsize, local_steps, batch=batch)
