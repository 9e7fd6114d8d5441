"""Push-Pull and AB: gradient tracking with two kinds of weights, and no division."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import choose
from mgadsgd_jax.base.pytrees import static, where, zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.pushing import tracking_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    correction: Rows  # S − G


class PushPull(Recursion):
    stepsize: Schedule
    order: str = static()

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, correction = state
        a, S = at(self.stepsize, k), oracle(X) + correction
        if self.order == "atc":
            X_residual, S_residual = mixer.pull_and_push(X - a * S, S)
            return State(X - a * S - X_residual, correction - S_residual)
        X_residual, S_residual = mixer.pull_and_push(X, S)
        S_residual = where(k > 0, S_residual, zeros_like(S))  # AB starts from S = G, unmixed
        return State(X - X_residual - a * (S - S_residual), correction - S_residual)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)


@define(
    "push-pull",
    title="Push-Pull",
    source="Pu, Shi, Xu and Nedić 2021; as AB, Xin and Khan 2018",
    papers=("1810.06653", "1803.02503"),
    cost="1 round, 2 vectors, B samples",
    defaults="a step of min(1/4, 4(1−β)²)/L, for the larger β of R and C, or less around a hub, or "
    "about DSGT's if W is symmetric; with noise it falls as 2/(μk); B = 1",
    weights="column-stochastic",
    from_spectrum=("stepsize",),
    checks={"order": partial(choose, valid=("atc", "cta"))},
    search={"stepsize": "step"},
    caution=too_small,
)
def push_pull(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1, order: str = "atc"
) -> Recursion:
    """Push-Pull and AB: gradient tracking for a directed network.

    With exact gradients both reach the optimum at a constant step. A node averages the iterates
    that it hears, and splits its tracked gradient S among those that hear it. From S = G(X),

        order="atc" (Push-Pull):  X' = R (X − a S);    S' = C S + G(X') − G(X)
        order="cta" (AB):         X' = R X − a S;      S' = C (S + G(X') − G(X))

    G(X) is the draw already made. R is the network's row-stochastic matrix, and C is its
    column-stochastic one. Where they are the same matrix, Push-Pull is `dsgt`.

    Args:
        stepsize: a, a number or a schedule. On a directed network the default is at most
            min(1/4, 4(1−β)²)/L for the larger β of R and C. With noise it falls as 2/(μk).
        batch: the samples per node in each gradient, or "full" for exact gradients.
        order: "atc" for Push-Pull, or "cta" for AB.
    """
    if stepsize is None:
        stepsize = tracking_step(context, batch, pulls=True)
    return PushPull(stepsize, order, batch=batch)
