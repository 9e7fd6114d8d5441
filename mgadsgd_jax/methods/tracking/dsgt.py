"""Gradient tracking: DSGT and DIGing."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import choose, flag
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import balanced_share, careful_step
from mgadsgd_jax.parts.pushing import tracking_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small

LAZY_BELOW = -0.7  # a λ_min that limits the step more than a lazy W would


class State(NamedTuple):
    x: Rows
    correction: Rows  # S − G


class DSGT(Recursion):
    stepsize: Schedule
    order: str = static()
    lazy: bool = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, C = state
        S = oracle(X) + C
        adapted = X - at(self.stepsize, k) * S
        X_residual, S_residual = mixer.residual((adapted if self.order == "atc" else X, S))
        share = 0.5 if self.lazy else 1.0
        return State(adapted - share * X_residual, C - share * S_residual)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)


@define(
    "dsgt",
    title="DSGT",
    source="Pu and Nedić 2021; as DIGing, Nedić, Olshevsky and Shi 2017",
    papers=("1805.11454", "1607.03218"),
    cost="1 round, 2 vectors, B samples",
    defaults="a step of min(1/2, (1−β)√κ)/L, which with noise falls as 2/(μk); B = 1",
    checks={"order": partial(choose, valid=("atc", "cta")), "lazy": flag},
    from_spectrum=("stepsize", "lazy"),
    weights="doubly stochastic",
    search={"stepsize": "step"},
    caution=too_small,
)
def dsgt(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    batch: Batch = 1,
    order: str = "atc",
    lazy: bool | None = None,
) -> Recursion:
    """Gradient tracking. From S = G(X),

        order="atc" (DSGT):   X' = W (X − a S)
        order="cta" (DIGing): X' = W X − a S
        S' = W S + G(X') − G(X), where G(X) is the draw already made

    On a directed network, the default step is that of `push_diging`.

    Args:
        lazy: use (I + W)/2 for W. Left out, it is true if λ_min < −0.7.
    """
    network = context.network
    if network.directed:
        if stepsize is None:
            stepsize = tracking_step(context, batch, most=1 / 4 if order == "atc" else 1 / 8)
        return DSGT(stepsize, order, bool(lazy), batch=batch)
    lazy = network.lambda_min < LAZY_BELOW if lazy is None else lazy
    if stepsize is None:
        ends = (network.lambda_min, network.lambda_2)
        low, high = ((1 + end) / 2 if lazy else end for end in ends)
        stable = 0.5 if order == "atc" else (1 + low) ** 2 / 4
        share = min(stable, balanced_share(context, max(-low, high)))
        stepsize = careful_step(context, batch, share / context.L)
    return DSGT(stepsize, order, lazy, batch=batch)
