"""GT-SVRG: gradient tracking with a full gradient now and then."""

import math
from typing import NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import whole
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.small_steps import too_small
from mgadsgd_jax.parts.tracked_estimate import TrackedEstimate, default_step, only_if


class Snapshot(NamedTuple):
    y: Rows
    gradient: Rows  # the full one, at Y


class GTSVRG(TrackedEstimate):
    period: int

    def remember(self, X: Rows, G: Rows, oracle: Oracle) -> Snapshot:
        return Snapshot(X, G)

    def estimate(
        self, X: Rows, memory: Snapshot, k: jax.Array, oracle: Oracle
    ) -> tuple[Rows, Snapshot]:
        due = (k + 1) % self.period == 0
        memory = only_if(due, lambda _: Snapshot(X, oracle.full(X)), memory, oracle)
        return oracle(X) - oracle(memory.y) + memory.gradient, memory

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=2)

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        return (iterations > 0) + iterations // self.period


@define(
    "gt-svrg",
    title="GT-SVRG",
    source="Xin, Khan and Kar 2020",
    papers=("1912.04230",),
    cost="1 round, 2 vectors, 2B samples; one full gradient at the start and every N iterations",
    defaults="a constant step of 0.2/Ls, or less if the network requires; N = m/B; B = 1",
    checks={"batch": whole, "period": whole},
    from_spectrum=("stepsize",),
    finite_sum=True,
    search={"stepsize": "step", "period": "count"},
    caution=too_small,
)
def gt_svrg(
    context: Context, *, stepsize: Schedule | None = None, period: int | None = None, batch: int = 1
) -> Recursion:
    """GT-SVRG. From Y = X, and S = E = the full gradient ∇F there,

        X' = W X − a S, and in every N-th iteration Y ← X'
        E' = G_s(X') − G_s(Y) + ∇F(Y), with the same drawn rows s in both terms
        S' = W S + E' − E

    Args:
        period: N. Unless given, it is the mean number of rows per node over the batch.
    """
    terms = context.terms
    stepsize = default_step(context, batch) if stepsize is None else stepsize
    return GTSVRG(stepsize, period or math.ceil(terms.mean / batch), batch=batch)
