"""What the methods for directed networks have in common."""

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.networks.directed import DirectedNetwork
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import balanced_share, careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.schedules import Schedule


class PushSum(Recursion):
    """In each round a node sends one number, its weight w, beside its vectors."""

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return NUMBER_BITS * (dimension * spent.vectors + spent.rounds)


def first_weights(X: Rows) -> jax.Array:
    return jnp.ones(len(jax.tree.leaves(X)[0]))


def tracking_step(
    context: Context, batch: Batch, *, pulls: bool = False, most: float = 1 / 4
) -> Schedule:
    """A step for gradient tracking. Complex eigenvalues need a far smaller one than real ones."""
    network = context.network
    if not isinstance(network, DirectedNetwork):
        share = min(1 / 2, 1 + network.lambda_min, balanced_share(context, network.beta))
        return careful_step(context, batch, share / context.L)
    beta = max(network.beta, network.pull.beta) if pulls and network.pull else network.beta
    uneven = 1 / network.pull_gain if pulls else network.least_weight
    share = min(most, 4 * (1 - beta) ** 2, uneven / 2)
    return careful_step(context, batch, share / context.L)
