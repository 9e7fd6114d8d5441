"""Mixers for a network whose links have a direction."""

from typing import Self

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import matmul
from mgadsgd_jax.base.types import Array, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer, Wrapper
from mgadsgd_jax.mixers.fixed import MOST_DENSE_NODES_ON_ACCELERATORS, ListMixer, PlainMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours
from mgadsgd_jax.networks.directed import DirectedNetwork


class PushMixer(PlainMixer):
    """A dense product for a matrix whose rows do not sum to 1, and so move nodes that agree."""

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return matmul(self.matrix, leaf)


class PushPullMixer(Wrapper):
    """It gossips with the column-stochastic weights, and holds the row-stochastic ones too."""

    push: Mixer
    pull: Mixer

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        """With one key, the same arcs fail in both."""
        return self.replace(push=self.push.at(key, clock), pull=self.pull.at(key, clock))

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return self.push.laplacian(leaf, round)

    def pull_and_push(self, U: Rows, V: Rows, **offset: Whole) -> tuple[Rows, Rows]:
        return self.pull.residual(U, None, **offset), self.push.residual(V, None, **offset)

    def wrapped(self) -> Mixer:
        return self.push


def directed_mixer(network: DirectedNetwork, platform: str, fast_path: bool) -> Mixer:
    """For a fixed C. Rounds are never folded, since that makes the product symmetric."""
    n, links = network.n, Links.of(network)
    slots, cost = links.best_slots()
    small = n <= cost or (platform != "cpu" and n <= MOST_DENSE_NODES_ON_ACCELERATORS)
    if fast_path and not small:
        return ListMixer(Neighbours.of(links, slots))
    return (PlainMixer if network.pull is None else PushMixer)(np.eye(n) - network.matrix())
