"""LED: Exact Diffusion with local steps."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import flag, whole
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.local_steps import DEFAULT_LOCAL_STEPS, each_of, mean_gradient
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import SHIFTS, check_shift, least_start, share_of


class State(NamedTuple):
    x: Rows
    y: Rows  # a sum of gossip residuals, so its mean over the nodes stays 0


class LED(Recursion):
    stepsize: Schedule
    local_steps: int = static()
    share: Real  # of I − W in I − V

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, Y), b, Q = state, at(self.stepsize, k), self.local_steps
        U = X - (Q * b * mean_gradient(X, b, Y / Q, Q, oracle) + Y)
        residual = self.share * mixer.residual(U)
        return State(U - residual, Y + residual)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=self.local_steps)


@define(
    "led",
    title="LED",
    source="Alghunaim 2024",
    papers=("2302.00620",),
    cost="1 round, 1 vector, QB samples",
    defaults="Q = 5; Qb = 1/L, which with noise falls as 2/(μk); B = 1",
    checks={"local_steps": whole, "shift": check_shift, "lazy": flag},
    aliases={"lazy": "shift"},
    search={"stepsize": "step", "local_steps": "count", "shift": SHIFTS},
    search_from=least_start,
)
def led(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    local_steps: int = DEFAULT_LOCAL_STEPS,
    shift: str = "lazy",
    lazy: bool = True,
    batch: Batch = 1,
) -> Recursion:
    """Local Exact-Diffusion. From Y = 0,

        U  = X, and Q times U ← U − b G(U) − Y/Q
        X' = V U
        Y' = Y + U − X'

    With Q = 1 this is `exact_diffusion`. On a complete graph, and with no shift, it is SCAFFOLD.

    Args:
        stepsize: b, the size of each local step.
        local_steps: Q.
    """
    if stepsize is None:
        stepsize = each_of(local_steps, careful_step(context, batch, 1 / context.L))
    return LED(stepsize, local_steps, share_of(context, shift, lazy, lowest=0), batch=batch)
