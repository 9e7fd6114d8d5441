"""RelaySGD."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import scaled
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.paths import spanning_tree
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    start: Rows
    sums: Rows  # from each neighbour: the sum over the nodes on its side of the tree
    counts: jax.Array  # of the terms in each sum


class RelaySGD(Recursion):
    stepsize: Schedule
    n: Real

    def network(self, network: Network) -> Network:
        return spanning_tree(network)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        def nothing(leaf: jax.Array) -> jax.Array:
            return jnp.zeros_like(leaf[:, None]).repeat(mixer.slots, 1)

        counts = jnp.zeros((len(jax.tree.leaves(X)[0]), mixer.slots))
        return State(X, X, jax.tree.map(nothing, X), counts)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        P = state.x - at(self.stepsize, k) * oracle(state.x)
        own = P, jnp.ones(len(state.counts))
        sums, counts = mixer.exchange(jax.tree.map(_from_all_others, own, state[2:]))
        missing = scaled(self.n - 1 - counts.sum(1), state.start)
        X = (P + jax.tree.map(lambda leaf: leaf.sum(1), sums) + missing) / self.n
        return State(X, state.start, sums, counts)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return NUMBER_BITS * (dimension + 1) * spent.vectors


def _from_all_others(own: jax.Array, heard: jax.Array) -> jax.Array:
    return (own + heard.sum(1))[:, None] - heard


@define(
    "relay-sgd",
    title="RelaySGD",
    source="Vogels, He, Koloskova, Lin, Karimireddy, Stich and Jaggi 2021",
    papers=("2110.04175",),
    cost="1 round, 1 vector and a count, B samples",
    defaults="a step of 1/L, which falls if there is noise; B = 1",
    fixed_network=True,
    by_neighbour=True,
    search={"stepsize": "step"},
)
def relay_sgd(context: Context, *, stepsize: Schedule | None = None, batch: Batch = 1) -> Recursion:
    """SGD on a tree, whose nodes pass sums on instead of averaging. With P = X − a G(X),

        to neighbour j:  a node's own P, plus what its other neighbours sent it a round ago
        X' = (P + all that arrives + X⁰ for each of the n terms that has not yet arrived) / n

    So each node gets the exact mean of P, each term delayed by its distance, and data that differ
    leave no bias. It ignores W's weights. On a graph that is not a tree, it uses the shortest paths
    from a central node.
    """
    spanning_tree(context.network)  # refuses a network that has none
    if stepsize is None:
        stepsize = careful_step(context, batch, 1 / context.L)
    return RelaySGD(stepsize, float(context.network.n), batch=batch)
