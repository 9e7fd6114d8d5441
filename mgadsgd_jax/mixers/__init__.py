"""Mixers: the only way in which a method sees the network. Internal."""

from typing import TypeVar

import jax
import numpy as np

from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.changing import (
    ChangingMixer,
    FunctionMixer,
    Leaking,
    Shifting,
    ShiftMixer,
    edge_weights,
)
from mgadsgd_jax.mixers.directed import PushPullMixer, directed_mixer
from mgadsgd_jax.mixers.fixed import ListMixer, fixed_mixer
from mgadsgd_jax.mixers.halo import halo_mixers
from mgadsgd_jax.mixers.models import BlockMixer, LeafwiseMixer, ProductMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours, possible_edges
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.mixers.slots import slots_of
from mgadsgd_jax.mixers.turns import in_turns
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.computed import Function
from mgadsgd_jax.networks.directed import DirectedNetwork

MOST_PRODUCT_NODES = 64

AnyMixer = TypeVar("AnyMixer", bound=Mixer)


def mixer_for(network: Network, platform: str | None = None, fast_path: bool = True) -> Mixer:
    """The mixer for a network whose nodes all lie on one device."""
    platform = platform or jax.default_backend()
    mixer = _of_one_matrix(network, platform, fast_path)
    if isinstance(network, DirectedNetwork) and network.pull:
        return PushPullMixer(mixer, _of_one_matrix(network.pull, platform, fast_path))
    return mixer


def _of_one_matrix(network: Network, platform: str, fast_path: bool) -> Mixer:
    if network.changes is None:
        if isinstance(network, DirectedNetwork):
            return directed_mixer(network, platform, fast_path)
        return fixed_mixer(network, platform, fast_path)
    if isinstance(network.changes, Function):
        return FunctionMixer(network.changes)
    if fast_path and network.directed and isinstance(weights := edge_weights(network), Shifting):
        return ShiftMixer(weights)
    links = _links(network)
    return _changing(network, ListMixer(Neighbours.of(links, links.best_slots()[0])))


def mixers_for_blocks(
    network: Network, partition: Partition, model: PyTree, seeds: bool = False, buckets: bool = True
) -> list[BlockMixer]:
    """Each device's mixer, for use inside `shard_map`.

    Args:
        model: one node's parameters, whose precision the messages get.
        seeds: whether it will run under `vmap`, with a key for each seed.
    """
    mixers = _of_blocks(network, partition, seeds)
    return [BlockMixer.of(mixer, network, model, buckets) for mixer in mixers]


def _of_blocks(network: Network, partition: Partition, seeds: bool) -> list[Mixer]:
    links = _links(network)
    mixers: list[Mixer] = list(halos := halo_mixers(links, partition))
    if network.changes is not None:
        changing = [_changing(network, halo) for halo in halos]
        mixers = in_turns(changing, network, links, partition, seeds)
    if isinstance(network, DirectedNetwork) and network.pull:
        return list(map(PushPullMixer, mixers, _of_blocks(network.pull, partition, seeds)))
    return mixers


def with_slots(
    mixers: list[AnyMixer], network: Network, partition: Partition | None = None
) -> list[AnyMixer]:
    """Each device's mixer, for a method that hears each neighbour by itself."""
    pairs = zip(mixers, slots_of(network, partition), strict=True)
    return [mixer.replace(by_neighbour=slots) for mixer, slots in pairs]


def mixer_for_model(network: Network) -> Mixer:
    """The mixer for a model's parameters on one device."""
    if is_small(network):
        return LeafwiseMixer(ProductMixer(np.eye(network.n) - network.matrix()))
    return LeafwiseMixer(mixer_for(network))


def is_small(network: Network) -> bool:
    """Whether a model's rows are best mixed by one dense product, at any depth."""
    return network.changes is None and not network.directed and network.n <= MOST_PRODUCT_NODES


def is_gossip(node: object) -> bool:
    return isinstance(node, Gossip)


def fold_all(mixer: Mixer, tree: PyTree) -> PyTree:
    """Let `mixer` prepare every `Gossip` among a recursion's parameters."""
    return jax.tree.map(
        lambda node: mixer.fold(node) if is_gossip(node) else node, tree, is_leaf=is_gossip
    )


def _links(network: Network) -> Links:
    links = Links.of(network)
    return links if network.changes is None else links.numbered(network.directed)


def _changing(network: Network, mixer: ListMixer) -> ChangingMixer:
    weights = edge_weights(network)
    if not network.doubly_stochastic:
        weights = Leaking(weights, possible_edges(network).T.astype(np.uint32), network.n)
    return ChangingMixer(mixer, weights)
