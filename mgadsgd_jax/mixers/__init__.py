"""Mixers: the only way in which a method sees the network. Internal."""

import jax
import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.partition import Partition, stack_padded
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.changing import ChangingMixer, Leaking, Shifting, ShiftMixer, edge_weights
from mgadsgd_jax.mixers.directed import PushPullMixer, directed_mixer
from mgadsgd_jax.mixers.fixed import ListMixer, fixed_mixer
from mgadsgd_jax.mixers.halo import MeshMixer, halo_mixers
from mgadsgd_jax.mixers.models import LeafwiseMixer, ProductMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.directed import DirectedNetwork

MOST_PRODUCT_NODES = 64


def mixer_for(network: Network, platform: str | None = None, tuned: bool = True) -> Mixer:
    """The mixer for a network whose nodes all lie on one device."""
    platform = platform or jax.default_backend()
    mixer = _of_one_matrix(network, platform, tuned)
    if isinstance(network, DirectedNetwork) and network.pull:
        return PushPullMixer(mixer, _of_one_matrix(network.pull, platform, tuned))
    return mixer


def _of_one_matrix(network: Network, platform: str, tuned: bool) -> Mixer:
    if network.changes is None:
        if isinstance(network, DirectedNetwork):
            return directed_mixer(network, platform, tuned)
        return fixed_mixer(network, platform, tuned)
    if tuned and network.directed and isinstance(weights := edge_weights(network), Shifting):
        return ShiftMixer(weights)
    links = _links(network)
    return _changing(network, ListMixer(Neighbours.of(links, links.best_slots()[0])))


def mixers_for_blocks(network: Network, partition: Partition) -> list[Mixer]:
    """Each device's mixer, for use inside `shard_map`."""
    mixers = [_changing(network, mixer) for mixer in halo_mixers(_links(network), partition)]
    if isinstance(network, DirectedNetwork) and network.pull:
        return list(map(PushPullMixer, mixers, mixers_for_blocks(network.pull, partition)))
    return mixers


def _mixer_for_mesh(network: Network, mesh: Mesh) -> Mixer:
    """The mixer for arrays whose node axis is sharded along the mesh's first axis."""
    axis = mesh.axis_names[0]
    if network.n % mesh.shape[axis]:
        raise InputError(
            f"{network.n} nodes do not divide among {mesh.shape[axis]} devices, as JAX needs of a "
            "sharded axis; use a number of devices that divides the number of nodes"
        )
    blocks = halo_mixers(_links(network), Partition(network.n, mesh.shape[axis], axis))
    return _changing(network, MeshMixer(stack_padded(blocks), mesh))


def mixer_for_model(network: Network, mesh: Mesh | None) -> Mixer:
    """The mixer for a model's parameters, on one device or sharded over `mesh`."""
    if mesh is not None:
        return LeafwiseMixer(_mixer_for_mesh(network, mesh))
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


def _changing(network: Network, mixer: ListMixer | MeshMixer) -> Mixer:
    if network.changes is None:
        return mixer
    weights = edge_weights(network)
    if not network.doubly_stochastic:
        weights = Leaking(weights, network.edges.T.astype(np.uint32), network.n)
    return ChangingMixer(mixer, weights)
