"""D²: Exact Diffusion under the name that it has in stochastic optimization."""

from mgadsgd_jax.base.errors import flag
from mgadsgd_jax.methods.corrected.exact_diffusion import ExactDiffusion
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.shift import SHIFTS, check_shift, least_start


@define(
    "d2",
    title="D²",
    source="Tang, Lian, Yan, Zhang and Liu 2018; the recursion of exact-diffusion",
    papers=("1803.07068",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/L, which with noise falls as 2/(μk); B = 1",
    checks={"shift": check_shift, "lazy": flag},
    aliases={"lazy": "shift"},
    search={"stepsize": "step", "shift": SHIFTS},
    search_from=least_start,
)
def d2(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    batch: Batch = 1,
    shift: str = "lazy",
    lazy: bool = True,
) -> Recursion:
    """D². It gives the iterates of `exact_diffusion`:

        X' = V (2X − X⁻ − a G(X) + a⁻ G(X⁻)), where ⁻ marks the iteration before

    The authors put W itself for V, which needs λ_min > −1/3.
    """
    return ExactDiffusion.of(context, stepsize, batch, shift, lazy)
