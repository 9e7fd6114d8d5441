"""PG-EXTRA: EXTRA with a proximal step."""

from mgadsgd_jax.methods.corrected.extra import EXTRA
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule


@define(
    "pg-extra",
    title="PG-EXTRA",
    source="Shi, Ling, Wu and Yin 2015; on a smooth problem, the recursion of extra",
    papers=("10.1109/TSP.2015.2461520",),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 0.9 (1 + λ_min)/L, which with noise falls as 2/(μk); full gradients",
    from_spectrum=("stepsize",),
    proximal=True,
    search={"stepsize": "step"},
)
def pg_extra(
    context: Context, *, stepsize: Schedule | None = None, batch: Batch = "full"
) -> Recursion:
    """PG-EXTRA, for problems with an l1 term or bounds. From C = 0,

        X' = prox(W X − a G(X) − C)
        C' = C + (X − W X)/2

    Here prox is the proximal step on the l1 term and the bounds. Without them this is `extra`.
    """
    return EXTRA.of(context, stepsize, batch)
