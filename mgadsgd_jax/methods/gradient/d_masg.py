"""D-MASG: decentralized Nesterov steps, in stages."""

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
from mgadsgd_jax.parts.shift import SHIFTS, check_shift, share_of
from mgadsgd_jax.parts.small_steps import too_small_with_momentum

P = 7  # the least exponent that the theorem allows


@define(
    "d-masg",
    title="D-MASG",
    source="Fallah, Gürbüzbalaban, Ozdaglar, Şimşekli and Zhu 2022",
    papers=("1910.08701",),
    cost="1 round, 1 vector, B samples",
    defaults="a first step of (1 + λ_min)/(2(L + μ)), then stages with p = 7; B = 1",
    checks={"momentum": below_one, "stages": flag, "first_stage": whole, "shift": check_shift},
    from_spectrum=("stepsize",),
    search={"stepsize": "positive", "momentum": (0, 1), "first_stage": "count", "shift": SHIFTS},
    search_from=staged_start,
    caution=too_small_with_momentum,
)
def d_masg(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Real | None = None,
    stages: bool | None = None,
    first_stage: int | None = None,
    shift: str = "lazy",
    batch: Batch = 1,
) -> Recursion:
    """Distributed multistage accelerated SGD.

        Y  = X + m (X − X⁻), where X⁻ is the iterate before and m = (1 − √(aμ))/(1 + √(aμ))
        X' = V Y − a G(Y)

    Stage s = 2, 3, ... drops the momentum gathered so far, divides the first step by 4^s,
    and lasts 2^s ⌈p √c ln 2⌉ iterations, where c = 1/(aμ) for the first step.

    Args:
        stages: False is D-ASG, which is biased. Left out, it is true unless the step is
            a schedule or μ = 0.
        first_stage: its iterations. Left out, (p − 2) √c ln(6pc), or half the run if less.
    """
    share = share_of(context, shift, lowest=-1 / 3)
    if stepsize is None:
        lowest = 1 - share * (1 - context.network.lambda_min)  # V's least eigenvalue
        # The theorem's step vanishes with that, although it is stable until λ − aL is −1/3.
        room = lowest if shift == "lazy" else max(lowest, (lowest + 1 / 3) / 2)
        stepsize = accelerated_step(context, batch, room / (context.L + context.mu))
    recursion = Multistage.single(context, stepsize, momentum, batch, centralised=False)
    recursion = recursion.replace(share=share)
    if not Multistage.wanted(context, stages, first_stage, not callable(stepsize)):
        return recursion
    return recursion.staged(context, first_stage, _lengths)


def _lengths(c: Real, xp: ModuleType) -> tuple[Real, Real]:
    return (P - 2) * xp.sqrt(c) * xp.log(6 * P * c), P * xp.sqrt(c) * math.log(2)
