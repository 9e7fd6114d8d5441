"""Push-DIGing: gradient tracking with push-sum in place of gossip."""

from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import widened, zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.push_sum import divided_by, require_room, times
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.pushing import PushSum, first_weights, tracking_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    w: jax.Array  # one weight per node; U is w X
    correction: Rows  # S − G


class PushDIGing(PushSum):
    stepsize: Schedule

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, first_weights(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, w, correction = state
        S = widened(oracle(X)) + correction
        U = times(w, X) - at(self.stepsize, k) * S
        U_residual, w_residual, S_residual = mixer.residual((U, w, S))
        w = w - w_residual
        return State(divided_by(w, U - U_residual), w, correction - S_residual)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)


@define(
    "push-diging",
    title="Push-DIGing",
    source="Nedić, Olshevsky and Shi 2017",
    papers=("1607.03218",),
    cost="1 round, 2 vectors and 1 number, B samples",
    defaults="a step of min(1/4, 4(1−β)², w/2)/L, for the least push-sum weight w, or about DSGT's "
    "if W is symmetric; with noise it falls as 2/(μk); B = 1",
    weights="column-stochastic",
    from_spectrum=("stepsize",),
    search={"stepsize": "step"},
    caution=too_small,
)
def push_diging(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1
) -> Recursion:
    """Push-DIGing: gradient tracking with push-sum in place of gossip.

    With exact gradients it reaches the optimum at a constant step. S tracks the mean gradient,
    and the weights w undo the network's imbalance. From U = X, w = 1 and S = G(X),

        U' = C (U − a S);    w' = C w;    X' = U'/w', node by node
        S' = C S + G(X') − G(X), where G(X) is the draw already made

    C is the network's column-stochastic matrix. If its rows also sum to 1, this is `dsgt`.
    A poorly connected directed network needs a very small step: on a directed ring of 16 nodes,
    even 0.01/L can diverge.

    Args:
        stepsize: a, a number or a schedule. On a directed network the default is
            min(1/4, 4(1−β)², w/2)/L for the least w. With noise it falls as 2/(μk).
        batch: the samples per node in each gradient, or "full" for exact gradients.
    """
    require_room(context.method, context.network, context.problem.x0)
    return PushDIGing(tracking_step(context, batch) if stepsize is None else stepsize, batch=batch)
