"""Each neighbour's message by itself, in a slot of its own.

A node's slots hold its neighbours in the order of their numbers. On a network that changes, a
neighbour keeps its slot, with weight 0 in the rounds in which their link is down.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.memory import require_memory
from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.pytrees import Struct, per_node, static, take
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole
from mgadsgd_jax.mixers.changing import EdgeWeights, edge_weights
from mgadsgd_jax.mixers.halo import Halo, Pairs, with_halo
from mgadsgd_jax.mixers.neighbours import Links, ranks
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import TracedNetwork

COPIES = 3  # of an array of messages: as it is sent, as it arrives, and what is made of it
TABLE_BYTES = 32  # for each slot


class Delivery(Struct):
    """Fills each slot with one row of an array, which may lie on another device."""

    places: Array  # nodes × slots: among this device's rows, and then those that it hears
    sends: tuple[Array, ...] = ()
    routes: tuple[Pairs, ...] = static(default=())
    axis: str = static(default="")

    def __call__(self, leaf: jax.Array) -> jax.Array:
        return take(with_halo(leaf, self.sends, self.routes, self.axis), self.places)


class Slots(Struct):
    rows: Delivery  # of an array with a row for each node
    messages: Delivery  # of one with a row for each slot
    arriving: Array  # nodes × slots: the number of each slot's link, from 1; 0 for an empty slot
    leaving: Array  # the same of the links on which a node sends
    weights: EdgeWeights
    own_keys: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2), np.uint32))
    clock: Whole = 0

    @property
    def count(self) -> int:
        return self.arriving.shape[-1]

    def at(self, key: Array, clock: Whole) -> Self:
        return self.replace(own_keys=self.weights.draws(jnp.asarray(key)), clock=clock)

    def neighbours(self, V: Rows, round: Whole) -> tuple[Rows, jax.Array]:
        weights = self._weights(self.arriving, round)

        def heard(leaf: jax.Array) -> jax.Array:
            return _where_linked(weights, self.rows(leaf), leaf[:, None])

        return jax.tree.map(heard, V), weights

    def exchange(self, messages: PyTree, round: Whole) -> PyTree:
        weights = self._weights(self.arriving, round)

        def received(leaf: jax.Array) -> jax.Array:
            rows = self.messages(leaf.reshape(weights.size, *leaf.shape[2:]))
            return _where_linked(weights, rows, jnp.zeros((), leaf.dtype))

        return jax.tree.map(received, messages)

    def own_weights(self, round: Whole) -> jax.Array:
        return 1 - self._weights(self.leaving, round).sum(1)

    def _weights(self, numbers: Array, round: Whole) -> jax.Array:
        values = jax.lax.optimization_barrier(self.weights(self.own_keys, self.clock + round))
        return take(jnp.concatenate([jnp.zeros(1, values.dtype), values]), numbers)


def slots_needed(network: Network, numbers: int = 0) -> int:
    """How many each node has. Refuses them if messages of so many numbers would not fit."""
    if isinstance(network, TracedNetwork):
        raise InputError(
            "this method hears each neighbour by itself, and a traced matrix cannot say who the "
            "neighbours are; build the network outside jit, vmap and grad"
        )
    links = Links.of(network)
    slots = int(max(np.bincount(ends, minlength=1).max() for ends in links[1:3])) or 1
    each = TABLE_BYTES + COPIES * numbers * jax.dtypes.canonicalize_dtype(float).itemsize
    require_memory(
        f"{network.n:,} nodes with {slots:,} slots each, one for every neighbour of the busiest,",
        network.n * slots * each,
        "use a network without hubs, or a method that only sums over its neighbours",
    )
    return slots


def slots_of(network: Network, partition: Partition | None = None) -> list[Slots]:
    """For each device."""
    links, count = Links.of(network).numbered(network.directed), slots_needed(network)
    partition = partition or Partition(network.n, 1, "")
    into, out_of = ranks(links.targets), ranks(links.sources)

    def table(device: int, nodes: np.ndarray, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        (devices, rows), filled = partition.locate(nodes), np.zeros((partition.size, count), "u4")
        here = devices == device
        filled[rows[here], slots[here]] = values[here]
        return filled

    def delivery(device: int, halo: Halo) -> Delivery:
        places, sends = table(device, links.targets, into, halo.places), halo.sends
        return Delivery(places, tuple(each[device] for each in sends), halo.routes, partition.axis)

    # As if each slot were a node, with one link.
    ends = (count * np.int64(a) + b for a, b in ((links.targets, into), (links.sources, out_of)))
    by_slot = Links(network.n * count, *ends, links.weights)  # type: ignore[call-arg]
    halos = Halo.of(links, partition), Halo.of(by_slot, dataclasses.replace(partition, each=count))
    return [
        Slots(
            delivery(device, halos[0]),
            delivery(device, halos[1]),
            table(device, links.targets, into, links.weights),
            table(device, links.sources, out_of, links.weights),
            edge_weights(network),
        )
        for device in range(partition.devices)
    ]


def as_if_unlinked(V: Rows, slots: int) -> tuple[Rows, jax.Array]:
    """What `neighbours` gives where nothing arrives."""
    heard = jax.tree.map(lambda leaf: leaf[:, None].repeat(slots, 1), V)
    return heard, jnp.zeros(jax.tree.leaves(heard)[0].shape[:2])


def _where_linked(weights: jax.Array, messages: jax.Array, otherwise: jax.Array) -> jax.Array:
    """The weights of a matrix with a flaw are NaN, which must show even if they go unused."""
    weights = per_node(weights, messages)
    if jnp.issubdtype(messages.dtype, jnp.floating):
        otherwise = jnp.where(weights == 0, otherwise, jnp.nan)
    return jnp.where(weights > 0, messages, otherwise)
