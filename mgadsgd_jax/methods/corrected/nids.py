"""NIDS: Exact Diffusion with its first step left unmixed."""

from mgadsgd_jax.methods.corrected.exact_diffusion import ExactDiffusion
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.shift import SHIFTS, check_shift, least_start


@define(
    "nids",
    title="NIDS",
    source="Li, Shi and Yan 2019; after the first step, the recursion of exact-diffusion",
    papers=("1704.07807",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/L, which with noise falls as 2/(μk); full gradients",
    proximal=True,
    checks={"shift": check_shift},
    search={"stepsize": "step", "shift": SHIFTS},
    search_from=least_start,
)
def nids(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    shift: str = "lazy",
    batch: Batch = "full",
) -> Recursion:
    """NIDS. With ⁻ marking the iteration before,

        Z' = Z − X + V (2X − X⁻ − a G(X) + a⁻ G(X⁻)), or X − a G(X) in the first iteration
        X' = prox(Z')

    On a smooth problem prox changes nothing, and the later steps are those of `exact_diffusion`.
    The first iteration's round goes unused, and is counted all the same.
    """
    return ExactDiffusion.of(context, stepsize, batch, shift).replace(mix_first=False)
