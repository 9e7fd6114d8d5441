"""D²: Exact Diffusion under the name that it has in stochastic optimization."""

from mgadsgd_jax.base.errors import InputError, flag
from mgadsgd_jax.methods.corrected.exact_diffusion import ExactDiffusion
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule

LEAST_EIGENVALUE = -1 / 3 + 1e-9  # an even ring lies on the edge, to rounding


@define(
    "d2",
    title="D²",
    source="Tang, Lian, Yan, Zhang and Liu 2018; the recursion of exact-diffusion",
    papers=("1803.07068",),
    cost="1 round, 1 vector, B samples",
    defaults="the lazy (I + W)/2; a step of 1/L, which with noise falls as 2/(μk); B = 1",
    checks={"lazy": flag},
    search={"stepsize": "step"},
)
def d2(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1, lazy: bool = True
) -> Recursion:
    """D². With V = (I + W)/2 it gives the iterates of `exact_diffusion`:

        X' = V (2X − X⁻ − a G(X) + a⁻ G(X⁻)), where ⁻ marks the iteration before

    Args:
        lazy: False puts W itself for V, as the authors do. That needs λ_min > −1/3.
    """
    if not lazy and (lowest := context.network.lambda_min) < LEAST_EIGENVALUE:
        raise InputError(
            f"d2 with lazy=false needs every eigenvalue of W above -1/3, and the least is "
            f"{lowest:.4g}; leave lazy on, which uses (I + W)/2"
        )
    if stepsize is None:
        stepsize = careful_step(context, batch, 1 / context.L)
    return ExactDiffusion(stepsize, lazy, batch=batch)
