"""Gossip between devices that each hold a block of nodes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.partition import Partition, first_of
from mgadsgd_jax.base.pytrees import per_node, static, take
from mgadsgd_jax.base.types import Array, Real, Whole
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.fixed import ListMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours

Pairs = tuple[tuple[int, int], ...]  # the sender and the receiver of each message


class HaloMixer(ListMixer):
    """One device's mixer, inside `shard_map`.

    Each round it sends the rows that other devices' nodes listen to, and only to those devices.
    Blocks are padded to one size with isolated nodes, which `real` marks off.
    """

    sends: tuple[Array, ...]  # for each exchange, the rows that this device sends
    real: Array
    routes: tuple[Pairs, ...] = static()
    axis: str = static()
    n: int = static()

    def heard(self, leaf: jax.Array) -> jax.Array:
        exchanges = zip(self.sends, self.routes, strict=True)
        halo = [lax.ppermute(take(leaf, rows), self.axis, pairs) for rows, pairs in exchanges]
        return jnp.concatenate([leaf, *halo])

    def average(self, leaf: jax.Array) -> jax.Array:
        return lax.psum(self.without_padding(leaf, 0).sum(0), self.axis) / self.n

    def everyone(self, leaf: jax.Array) -> jax.Array:
        blocks = lax.all_gather(leaf, self.axis)
        return take(blocks, Partition(self.n, len(blocks), self.axis).locate(np.arange(self.n)))

    def without_padding(self, leaf: jax.Array, fill: Real) -> jax.Array:
        return jnp.where(per_node(self.real, leaf), leaf, fill)


class MeshMixer(Mixer):
    """The same for code outside `shard_map`, whose arrays are sharded along the node axis."""

    devices: HaloMixer  # every device's, stacked
    mesh: Mesh = static()

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        def on_device(mixer: HaloMixer, block: jax.Array) -> jax.Array:
            return first_of(mixer).laplacian(block, 0)

        axis, arguments = self.devices.axis, (self.devices, leaf)
        if axis in self.mesh.explicit_axes:  # JAX then moves nothing unless it is asked to
            arguments = jax.sharding.reshard(arguments, NamedSharding(self.mesh, P(axis)))
        specs: dict[str, Any] = {"in_specs": P(axis), "out_specs": P(axis), "axis_names": {axis}}
        return jax.shard_map(on_device, mesh=self.mesh, **specs)(*arguments)

    def weighed(self, values: jax.Array) -> "MeshMixer":
        return self.replace(devices=self.devices.weighed(values))


def halo_mixers(links: Links, partition: Partition) -> list[HaloMixer]:
    """A mixer for each device. Exchange s goes from every device to the one s further on."""
    count, size = partition.devices, partition.size
    listener, target = partition.locate(links.targets)
    speaker, source = partition.locate(links.sources)
    shifts = (listener - speaker) % count
    sends, routes, offset = [], [], size
    for shift in np.unique(shifts[shifts > 0]):
        crossing = shifts == shift
        codes, which = np.unique(speaker[crossing] * size + source[crossing], return_inverse=True)
        senders, rows = np.divmod(codes, size)
        rank = np.arange(len(codes)) - np.searchsorted(senders, senders)
        sent = np.zeros((count, rank.max() + 1), np.uint32)
        sent[senders, rank] = rows
        source[crossing] = offset + rank[which]
        offset += sent.shape[1]
        sends.append(sent)
        routes.append(tuple((int(p), int((p + shift) % count)) for p in np.unique(senders)))

    slots = links.best_slots()[0]

    def of_device(device: int) -> HaloMixer:
        own, nodes = listener == device, partition.nodes(device)
        leaks = None if links.leaks is None else links.leaks[nodes]
        its_links = Links(size, target[own], source[own], links.weights[own], leaks)
        neighbours, real = Neighbours.of(its_links, slots), np.arange(size) < len(nodes)
        its_sends = tuple(sent[device] for sent in sends)
        return HaloMixer(neighbours, its_sends, real, tuple(routes), partition.axis, links.n)

    return [of_device(device) for device in range(count)]
