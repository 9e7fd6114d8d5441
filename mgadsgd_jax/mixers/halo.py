"""Gossip between devices that each hold a block of nodes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.pytrees import per_node, static, take, widened
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows, Whole
from mgadsgd_jax.mixers.fixed import ListMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours, ranks
from mgadsgd_jax.mixers.public import Code, Public, for_each_public

Pairs = tuple[tuple[int, int], ...]  # the sender and the receiver of each message


class HaloMixer(ListMixer):
    """One device's mixer, inside `shard_map`.

    Each round it sends the rows that other devices' nodes listen to, and only to those devices.
    Blocks are padded to one size with isolated nodes, which `real` marks off.
    """

    sends: tuple[Array, ...]  # for each route, the rows that this device sends
    real: Array
    routes: tuple[Pairs, ...] = static()
    axis: str = static()
    n: int = static()
    wire: str | None = static(default=None)  # a narrower dtype, in which rows travel

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        if self.wire:
            # Both ends of a link must use the same numbers, or the mean would move. XLA is free
            # to skip a cast there and back, but not this.
            leaf = lax.reduce_precision(
                leaf, jnp.finfo(leaf.dtype).nexp, jnp.finfo(self.wire).nmant
            )
        return super().add_laplacian(base, factor, leaf, round)

    def heard(self, leaf: jax.Array) -> jax.Array:
        return with_halo(leaf, self.sends, self.routes, self.axis, self.wire)

    def publish(self, V: Rows) -> Public:
        return self._apart(jax.tree.map(self.heard, V))

    def send(self, V: Rows, keys: Array, code: Code) -> Public:
        # The sender decodes too, so that it and its neighbours agree to the last bit.
        return self._apart(code.decode(jax.tree.map(self.heard, code.encode(V, keys)), V))

    def public_residual(self, H: PyTree) -> PyTree:
        if not self.routes:
            return super().public_residual(H)

        def of(own: jax.Array, copies: jax.Array) -> jax.Array:
            return self.lists.add_laplacian(0, 1, own, jnp.concatenate([own, copies[0]]))

        return for_each_public(lambda each: jax.tree.map(of, *widened(each)), H)

    def average(self, leaf: jax.Array) -> jax.Array:
        return lax.psum(self.without_padding(leaf, 0).sum(0), self.axis) / self.n

    def everyone(self, leaf: jax.Array) -> jax.Array:
        blocks = lax.all_gather(leaf, self.axis)
        return take(blocks, Partition(self.n, len(blocks), self.axis).locate(np.arange(self.n)))

    def without_padding(self, leaf: jax.Array, fill: Real) -> jax.Array:
        return jnp.where(per_node(self.real, leaf), leaf, fill)

    def _apart(self, heard: Rows) -> Public:
        if not self.routes:  # orbax cannot save an empty array
            return Public(heard)
        size = len(self.real)
        own = jax.tree.map(lambda leaf: leaf[:size], heard)
        return Public(own, jax.tree.map(lambda leaf: leaf[None, size:], heard))


def is_halo(node: object) -> bool:
    return isinstance(node, HaloMixer)


def with_halo(
    leaf: jax.Array,
    sends: tuple[Array, ...],
    routes: tuple[Pairs, ...],
    axis: str,
    wire: str | None = None,
) -> jax.Array:
    """This device's rows, and then those that the others send it."""
    sent = leaf.astype(wire or leaf.dtype)
    halo = [_passed(take(sent, rows), axis, on) for rows, on in zip(sends, routes, strict=True)]
    return jnp.concatenate([leaf, *(rows.astype(leaf.dtype) for rows in halo)])


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _passed(rows: jax.Array, axis: str, pairs: Pairs) -> jax.Array:
    """Half precision goes as whole numbers, since XLA on a CPU would send it as float32."""
    if not jnp.issubdtype(rows.dtype, jnp.floating) or rows.dtype.itemsize != 2:
        return lax.ppermute(rows, axis, pairs)
    bits = lax.ppermute(lax.bitcast_convert_type(rows, jnp.uint16), axis, pairs)
    return lax.bitcast_convert_type(bits, rows.dtype)


@_passed.defjvp
def _passed_jvp(axis: str, pairs: Pairs, primals: PyTree, tangents: PyTree) -> PyTree:
    return _passed(primals[0], axis, pairs), lax.ppermute(tangents[0], axis, pairs)


class Halo(NamedTuple):
    """Who sends which rows to whom. A route is one permutation of the devices."""

    routes: tuple[Pairs, ...]
    sends: list[np.ndarray]  # for each route: devices × rows
    nodes: np.ndarray  # devices × rows heard: whose they are, or 0 where nothing arrives
    places: np.ndarray  # of each link's source, among its listener's own rows and those heard

    @staticmethod
    def of(links: Links, partition: Partition) -> "Halo":
        count, size = partition.devices, partition.size
        listener = partition.locate(links.targets)[0].astype(np.int64)
        speaker, places = partition.locate(links.sources)
        crossing = listener != speaker
        # A row travels to a device once, however many nodes listen to it there.
        codes = listener[crossing] * links.n + links.sources[crossing]
        codes, which = np.unique(codes, return_inverse=True)
        receivers, nodes = np.divmod(codes, links.n)
        senders, rows = partition.locate(nodes)
        pairs = receivers * count + senders
        rank = ranks(pairs)
        sizes = np.bincount(pairs, minlength=count**2).reshape(count, count).T

        routes, sends, starts, end = _routes(sizes), [], np.zeros_like(sizes), 0
        for route in routes:
            ends = tuple(np.transpose(route))
            starts[ends], width = end, sizes[ends].max()
            on_it = np.isin(pairs, ends[1] * count + ends[0])
            sends.append(np.zeros((count, width), np.uint32))
            sends[-1][senders[on_it], rank[on_it]] = rows[on_it]
            end += width
        arrivals, heard = starts[senders, receivers] + rank, np.zeros((count, end), np.uint32)
        heard[receivers, arrivals] = nodes
        places[crossing] = size + arrivals[which]
        return Halo(routes, sends, heard, places)


def _routes(sizes: np.ndarray) -> tuple[Pairs, ...]:
    """As few permutations as the busiest device has messages, with the long messages together.

    By König's theorem, one permutation can always serve all the busiest devices at once.
    """
    from scipy.optimize import linear_sum_assignment

    left, routes = sizes / (1 + sizes.sum()), []
    while (due := left > 0).any():
        out, into = due.sum(1, keepdims=True), due.sum(0, keepdims=True)
        most = max(out.max(), into.max())
        chosen = linear_sum_assignment(due * (left + (out == most) + (into == most)), maximize=True)
        routes.append(tuple((int(p), int(q)) for p, q in zip(*chosen, strict=True) if due[p, q]))
        left[chosen] = 0
    return tuple(routes)


def halo_mixers(links: Links, partition: Partition) -> list[HaloMixer]:
    """A mixer for each device."""
    halo, size, slots = Halo.of(links, partition), partition.size, links.best_slots()[0]
    listener, target = partition.locate(links.targets)

    def of_device(device: int) -> HaloMixer:
        own, nodes = listener == device, partition.nodes(device)
        leaks = None if links.leaks is None else links.leaks[nodes]
        its_links = Links(size, target[own], halo.places[own], links.weights[own], leaks)
        neighbours, real = Neighbours.of(its_links, slots), np.arange(size) < len(nodes)
        its_sends = tuple(sent[device] for sent in halo.sends)
        return HaloMixer(neighbours, its_sends, real, halo.routes, partition.axis, links.n)

    return [of_device(device) for device in range(partition.devices)]
