"""K-GT: gradient tracking with local steps, which on a complete graph is SCAFFOLD."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import real, whole
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import balanced_share, careful_step
from mgadsgd_jax.parts.local_steps import DEFAULT_LOCAL_STEPS, each_of, mean_gradient
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    c: Rows  # the correction to each node's gradient; its mean over the nodes stays 0


class KGT(Recursion):
    stepsize: Schedule
    global_stepsize: Real
    local_steps: int = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, C), b, Q = state, at(self.stepsize, k), self.local_steps
        Z = mean_gradient(X, b, b * C, Q, oracle) + C
        X = X - self.global_stepsize * Q * b * Z
        X_residual, Z_residual = mixer.residual((X, Z))
        return State(X - X_residual, C - Z_residual)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=self.local_steps)


@define(
    "k-gt",
    title="K-GT",
    source="Liu, Lin, Koloskova and Stich 2023",
    papers=("2301.01313", "1910.06378"),
    cost="1 round, 2 vectors, QB samples",
    defaults="Q = 5; s = 1; Qb = min(1/2, (1−β)√κ)/L, or less if λ_min requires, which with noise "
    "falls as 2/(μk); B = 1",
    checks={"local_steps": whole, "global_stepsize": real},
    from_spectrum=("stepsize",),
    search={"stepsize": "step", "local_steps": "count"},
    caution=too_small,
)
def k_gt(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    local_steps: int = DEFAULT_LOCAL_STEPS,
    global_stepsize: Real = 1.0,
    batch: Batch = 1,
) -> Recursion:
    """K-GT. From C = 0,

        U  = X, and Q times U ← U − b (G(U) + C)
        Z  = (X − U) / (Q b)
        X' = W (X − s Q b Z)
        C' = C − (I − W) Z

    On a complete graph this is SCAFFOLD with all clients and its option II.

    Args:
        stepsize: b, the size of each local step.
        local_steps: Q.
        global_stepsize: s, which in SCAFFOLD is the server's step.
    """
    if stepsize is None:
        network = context.network
        swing = max(-network.lambda_min, 0.1)  # tracking diverges above (1/swing − swing)/L
        share = min(0.5, balanced_share(context, network.beta), 0.6 * (1 / swing - swing))
        stepsize = each_of(local_steps, careful_step(context, batch, share / context.L))
    return KGT(stepsize, global_stepsize, local_steps, batch=batch)
