"""MG-DSGD: decentralized SGD with fast gossip and a minibatch to match."""

import math
from functools import partial

from mgadsgd_jax.base.types import Real
from mgadsgd_jax.methods.gradient.dsgd import DSGD
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule

MOST_CONTRACTION = 0.5  # a short FGA can expand, where W has eigenvalues near −1


@define(
    "mg-dsgd",
    title="MG-DSGD",
    source="Yuan, Huang, Chen, Zhang, Zhang and Pan 2022",
    papers=("2210.07863",),
    cost="R rounds, R vectors, B samples",
    defaults="R = ln(n)/√(1−β); a step that starts at 1/L and falls as 2/(μk); B = R",
    from_spectrum=("depth", "eta"),
    search={"stepsize": "falling step", "depth": "count"},
)
def mg_dsgd(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    depth: int | None = None,
    batch: Batch | None = None,
    eta: Real | None = None,
) -> Recursion:
    """DSGD with R rounds of fast gossip in place of W.

        X' = FGA_R(X − a G(X))

    With a constant step it is biased, by an amount that falls geometrically in R.
    """
    network = context.network
    fast = partial(Gossip.fast, network, eta=eta)
    if depth is None:
        depth = math.ceil(math.log(max(network.n, 3)) / math.sqrt(1 - network.beta))
        if fast(depth).contraction(network) > MOST_CONTRACTION:
            depth = least_depth(fast, network, MOST_CONTRACTION)
    batch = batch or depth
    if stepsize is None:
        stepsize = decaying(context, batch, 1 / context.L)
    return DSGD(stepsize, "atc", fast(depth), batch=batch)
