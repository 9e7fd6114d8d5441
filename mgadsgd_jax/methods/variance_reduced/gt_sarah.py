"""GT-SARAH: gradient tracking on an estimate that each minibatch corrects."""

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


class Last(NamedTuple):
    x: Rows
    estimate: Rows


class GTSARAH(TrackedEstimate):
    period: int

    def remember(self, X: Rows, G: Rows, oracle: Oracle) -> Last:
        return Last(X, G)

    def estimate(self, X: Rows, memory: Last, k: jax.Array, oracle: Oracle) -> tuple[Rows, Last]:
        due = (k + 1) % self.period == 0
        E = only_if(~due, lambda E: oracle(X) - oracle(memory.x) + E, memory.estimate, oracle)
        E = only_if(due, lambda _: oracle.full(X), E, oracle)
        return E, Last(X, E)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=2 - 2 / self.period)

    def spent(self, iterations: np.ndarray) -> Cost:
        return Cost(iterations, 2 * iterations, 2 * (iterations - iterations // self.period))

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        return (iterations > 0) + iterations // self.period


@define(
    "gt-sarah",
    title="GT-SARAH",
    source="Xin, Khan and Kar 2022",
    papers=("2008.07428",),
    cost="1 round, 2 vectors, 2B samples; one full gradient at the start, and in place of the "
    "samples every N iterations",
    defaults="a constant step of 0.2/Ls, or less if the network requires; N = m/B; B = 1",
    checks={"batch": whole, "period": whole},
    from_spectrum=("stepsize",),
    finite_sum=True,
    search={"stepsize": "step", "period": "count"},
    caution=too_small,
)
def gt_sarah(
    context: Context, *, stepsize: Schedule | None = None, period: int | None = None, batch: int = 1
) -> Recursion:
    """GT-SARAH, which is made for losses that are not convex. From S = E = the full gradient ∇F,

        X' = W X − a S
        E' = E + G_s(X') − G_s(X), with the same drawn rows s; but ∇F(X') in every N-th iteration
        S' = W S + E' − E

    Args:
        period: N. Unless given, it is the mean number of rows per node over the batch.
    """
    terms = context.terms
    stepsize = default_step(context, batch) if stepsize is None else stepsize
    return GTSARAH(stepsize, period or math.ceil(terms.mean / batch), batch=batch)
