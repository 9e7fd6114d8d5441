"""Accelerated SGD with an exact average, in stages: the ideal for an accelerated method."""

import math
from types import ModuleType

from mgadsgd_jax.base.errors import flag, whole
from mgadsgd_jax.base.types import Real
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import accelerated_step
from mgadsgd_jax.parts.multistage import Multistage, staged_start
from mgadsgd_jax.parts.options import below_one
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.small_steps import too_small_with_momentum

P = 1  # the least exponent that the theorem allows


@define(
    "central-asgd",
    title="Centralised M-ASG",
    source="Aybat, Fallah, Gürbüzbalaban and Ozdaglar 2019",
    papers=("1901.08022",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/L, followed with noise by stages with p = 1; B = 1",
    centralised=True,
    checks={"momentum": below_one, "stages": flag, "first_stage": whole},
    search={"stepsize": "positive", "momentum": (0, 1), "first_stage": "count"},
    search_from=staged_start,
    caution=too_small_with_momentum,
)
def central_asgd(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    stages: bool | None = None,
    first_stage: int | None = None,
    batch: Batch = 1,
) -> Recursion:
    """Multistage accelerated SGD on the mean g of all nodes' gradients.

        y  = x + m (x − x⁻), where x⁻ is the iterate before and m = (1 − √(aμ))/(1 + √(aμ))
        x' = y − a g(y)

    Stage s = 2, 3, ... drops the momentum gathered so far, divides the first step by 4^s,
    and lasts 2^s ⌈(p + 2) √c ln 2⌉ iterations, where c = 1/(aμ) for the first step.

    Args:
        stages: False is Nesterov's method. Left out, it is true if there is noise, unless
            the step is a schedule or μ = 0.
        first_stage: its iterations. Left out, (p + 1) √c ln(12 (p + 1) c), or half the run
            if less.
    """
    if stepsize is None:
        stepsize = accelerated_step(context, batch, 1 / context.L, centralised=True)
    recursion = Multistage.single(context, stepsize, momentum, batch, centralised=True)
    by_default = context.noisy(batch) and not callable(stepsize)
    if not Multistage.wanted(context, stages, first_stage, by_default):
        return recursion
    return recursion.staged(context, first_stage, _lengths)


def _lengths(c: Real, xp: ModuleType) -> tuple[Real, Real]:
    return (P + 1) * xp.sqrt(c) * xp.log(12 * (P + 1) * c), (P + 2) * xp.sqrt(c) * math.log(2)
