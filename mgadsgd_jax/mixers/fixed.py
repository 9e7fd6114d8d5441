"""Mixers for a fixed network held on one device: a dense product, or neighbour lists."""

from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.host import LARGE_ITERATE
from mgadsgd_jax.base.pytrees import entries, holds_tracer, static, zeros_like
from mgadsgd_jax.base.types import Array, Real, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer, balanced, dense_laplacian, fold_rounds
from mgadsgd_jax.mixers.neighbours import SCATTER_COST, SLOT_COST, Links, Neighbours
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import TracedNetwork

MOST_FOLDED_NODES, MOST_FOLDED_NODES_ON_ACCELERATORS = 1024, 4096
MOST_DENSE_NODES_ON_ACCELERATORS = 256
SPECTRUM_PRODUCTS = 32  # an eigendecomposition costs about as much as so many dense products


class PlainMixer(Mixer):
    """Every round is a product with the dense matrix."""

    matrix: Array  # I − W

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return dense_laplacian(self.matrix, leaf)

    def self_weights(self) -> jax.Array:
        return 1 - jnp.diag(self.matrix)

    def largest_nearby(self, values: jax.Array) -> jax.Array:
        heard = jnp.where(self.matrix[..., None] != 0, values[None], values[:, None])
        return jnp.maximum(values, heard.max(1))


class DenseMixer(PlainMixer):
    """The same, with many rounds folded into one product."""

    def fold(self, gossip: Gossip) -> Gossip:
        n = len(self.matrix)
        large = n > MOST_DENSE_NODES_ON_ACCELERATORS and not holds_tracer((self, gossip))
        if not large or gossip.rounds <= SPECTRUM_PRODUCTS:
            return gossip.replace(folded=fold_rounds(self, gossip, np.eye(n)))
        values, vectors = np.linalg.eigh(np.asarray(self.matrix, float))
        removed = 1 - gossip.values(1 - values)
        return gossip.replace(folded=balanced((vectors * removed[None]) @ vectors.T))


class ListMixer(Mixer):
    """Gossip along neighbour lists, so that time and memory follow the edges."""

    lists: Neighbours

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return self.add_laplacian(0, 1, leaf, round)

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        return self.lists.add_laplacian(base, factor, leaf, self.heard(leaf))

    def weighed(self, values: jax.Array) -> Self:
        return self.replace(lists=self.lists.weighed(values))

    def heard(self, leaf: jax.Array) -> jax.Array:
        """The rows that the lists point into."""
        return leaf

    def self_weights(self) -> jax.Array:
        return self.lists.self_weights()

    def largest_nearby(self, values: jax.Array) -> jax.Array:
        return self.lists.largest(values, self.heard(values))


class SparseMixer(ListMixer):
    """The same, with many rounds folded into one product if the network is small enough."""

    on_cpu: bool = static(default=True)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        mix = partial(super().__call__, gossip=gossip, offset=offset)
        if gossip is not None or entries(V) < LARGE_ITERATE or not self.on_cpu:
            return mix(V)
        # A branch makes XLA store V, where it would compute V anew for each neighbour and then
        # copy the result. An optimization barrier does not stop that on a CPU.
        always = jnp.all(self.lists.slot_sources < np.iinfo(np.uint32).max)
        return jax.lax.cond(always, mix, lambda V: zeros_like(jax.eval_shape(mix, V)), V)

    def fold(self, gossip: Gossip) -> Gossip:
        slots, n = self.lists.slot_sources.shape
        work = SLOT_COST * (slots + 2) + SCATTER_COST * self.lists.targets.size / n
        most = MOST_FOLDED_NODES if self.on_cpu else MOST_FOLDED_NODES_ON_ACCELERATORS
        if n > most or n > work * gossip.rounds:
            return gossip
        return gossip.replace(folded=fold_rounds(self, gossip, np.eye(n)))


def fixed_mixer(network: Network, platform: str, fast_path: bool = True) -> Mixer:
    """The faster mixer for this network and kind of device."""
    if isinstance(network, TracedNetwork):
        return DenseMixer(balanced(jnp.eye(network.n) - network.matrix()))
    n, links = network.n, Links.of(network)
    slots, cost = links.best_slots()
    small = n <= cost or (platform != "cpu" and n <= MOST_DENSE_NODES_ON_ACCELERATORS)
    if fast_path and not small:
        return SparseMixer(Neighbours.of(links, slots), platform == "cpu")
    return (DenseMixer if fast_path else PlainMixer)(balanced(np.eye(n) - network.matrix()))
