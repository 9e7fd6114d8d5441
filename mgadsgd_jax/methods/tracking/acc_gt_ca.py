"""Acc-GT with Chebyshev gossip."""

from mgadsgd_jax.methods.tracking.acc_gt import AccGT
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import chebyshev_depth, chebyshev_rate, step_under_momentum
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.search import theta_start
from mgadsgd_jax.parts.small_steps import too_small_with_momentum

THEOREM = (1 - 0.65) ** 3 / 119  # the step, in units of 1/L, for gossip that contracts by 0.65


@define(
    "acc-gt-ca",
    title="Acc-GT + Chebyshev",
    source="Li and Lin 2024; the recursion of acc-gt",
    papers=("2104.02596",),
    cost="K rounds, 3K vectors, B samples",
    defaults="K = ⌈1/√g⌉; a step of 0.1/L, which with noise falls as 16/(μk²); θ = √(μa)/2; "
    "full gradients",
    checks={"stepsize": options.step_or_authors, "momentum": options.theta},
    search={"stepsize": "step", "momentum": (0, 1), "depth": "count"},
    search_from=theta_start,
    caution=too_small_with_momentum,
)
def acc_gt_ca(
    context: Context,
    *,
    stepsize: Schedule | str | None = None,
    momentum: Schedule | None = None,
    depth: int | None = None,
    batch: Batch = "full",
) -> Recursion:
    """`acc_gt` with K rounds of Chebyshev gossip in place of every W.

    With P for those rounds and r = μa/θ, from Z = X and S⁻ = G⁻ = 0,

        Y  = θ Z + (1−θ) X
        S  = P S⁻ + G(Y) − G⁻, where ⁻ marks the iteration before
        Z' = (P (r Y + Z) − (a/θ) S) / (1 + r)
        X' = θ Z' + (1−θ) P X

    The authors ran no experiment with this form, and the default step is the one that they use
    with plain gossip. It falls where the polynomial's negative eigenvalues would make it unstable,
    as they do at a smaller depth. With μ = 0 the default θ is 2/(k + 2).

    Args:
        stepsize: a. "authors" is their theorem's, which is 280 times smaller than the default.
    """
    network = context.network
    depth = depth or chebyshev_depth(network, round_up=True)
    if isinstance(stepsize, str):
        stepsize = step_under_momentum(context, batch, THEOREM / context.L)
    elif stepsize is None:
        q = chebyshev_rate(network, depth)
        low = -2 * q / (1 + q**2)
        share = min(0.1, 0.9 * (1 + low) ** 3 / (2 * (2 + low)))
        stepsize = step_under_momentum(context, batch, share / context.L)
    return AccGT.of(context, stepsize, momentum, Gossip.chebyshev(network, depth), batch)
