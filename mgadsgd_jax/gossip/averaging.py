"""Gossip on an array or a pytree."""

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError, expect, is_traced, positive, whole
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.types import PyTree, Real, Whole
from mgadsgd_jax.base.units import MOST_COUNTED_ROUNDS
from mgadsgd_jax.mixers import Gossip, Mixer, mixer_for, mixers_for_blocks
from mgadsgd_jax.mixers.layout import Layout, check_arguments
from mgadsgd_jax.mixers.models import BlockMixer
from mgadsgd_jax.mixers.push_sum import Ratios
from mgadsgd_jax.networks import Network


def fga(
    network: Network,
    V: PyTree,
    rounds: Whole,
    eta: Real | None = None,
    *,
    key: Whole = 0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
) -> PyTree:
    """The paper's fast gossip average: a(r+1) = (1+η) W a(r) − η a(r−1), from a(−1) = a(0) = V."""
    return _gossip(network, V, fast(network, rounds, eta), key, mesh, axis_name)


def plain(
    network: Network,
    V: PyTree,
    rounds: Whole = 1,
    *,
    key: Whole = 0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
) -> PyTree:
    """W applied `rounds` times."""
    expect("network", network, Network, "mg.networks.ring(32)")
    if not network.doubly_stochastic:
        raise InputError(
            f"plain gossip does not average on {network.name}, which is directed and whose "
            "weights are not doubly stochastic; use mg.gossip.push_sum"
        )
    return _gossip(network, V, Gossip(_rounds(rounds)), key, mesh, axis_name)


def push_sum(
    network: Network,
    V: PyTree,
    rounds: Whole = 1,
    *,
    key: Whole = 0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
) -> PyTree:
    """Each node's estimate of the mean, on any network, directed or not (Kempe et al. 2003).

    The nodes gossip V and a weight that starts at 1, and divide: the result is (Cʳ V)/(Cʳ 1),
    for the column-stochastic C and r rounds. The weights are not returned, so take all the
    rounds in one call. They may be too small for any float, as they are along a long chain.

    Args:
        V: an array or a pytree of arrays, with one row per node.
        key: draws the rounds of a network that changes at random.
    """
    expect("network", network, Network, "mg.networks.ring(32)")
    return _gossip(network, V, Gossip(_rounds(rounds)), key, mesh, axis_name)


def chebyshev(
    network: Network,
    V: PyTree,
    rounds: Whole,
    *,
    key: Whole = 0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
) -> PyTree:
    """The Chebyshev polynomial of W on [λ_min, λ_2], of degree `rounds`, scaled to P(1) = 1."""
    return _gossip(network, V, Gossip.chebyshev(network, _rounds(rounds)), key, mesh, axis_name)


def fast(network: Network, rounds: Whole, eta: Real | None) -> Gossip:
    """`Gossip.fast`, with its arguments checked."""
    if eta is not None and not is_traced(eta) and (eta := positive("eta", eta, zero=True)) >= 1:
        raise InputError(f"eta must be below 1, or gossip never converges; got {eta!r}")
    return Gossip.fast(network, _rounds(rounds), eta)


def _rounds(rounds: Whole) -> Whole:
    return rounds if is_traced(rounds) else whole("rounds", rounds, 0, MOST_COUNTED_ROUNDS)


def _gossip(
    network: Network, V: PyTree, gossip: Gossip, key: Whole, mesh: Mesh | None, axis: str | None
) -> PyTree:
    expect("network", network, Network, "mg.networks.ring(32)")
    check_arguments(network.n, mesh, axis)
    layout = Layout.of("V", V, network.n, mesh, axis, look=True)
    V = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf, 1.0)), V)
    V = layout.with_node_axis(V)
    # A power of 8, so that few depths compile a program of their own.
    most = None if is_traced(gossip.rounds) else 8 ** (1 + int(gossip.rounds).bit_length() // 3)

    def for_blocks(partition: Partition, model: PyTree, buckets: bool) -> list[Mixer]:
        if network.doubly_stochastic:
            blocks = mixers_for_blocks(network, partition, model, buckets=buckets)
        else:
            ratios = Ratios.for_blocks(network, partition)
            blocks = [BlockMixer.of(each, network, model, buckets) for each in ratios]
        return [each.replace(inner=each.inner.replace(most_rounds=most)) for each in blocks]

    if layout.axis is not None:
        mixer = layout.spread(for_blocks, V)
    else:
        mixer = mixer_for(network) if network.doubly_stochastic else Ratios.of(network)
        mixer = mixer.replace(most_rounds=most)
    return layout.without_node_axis(_apply(mixer, V, gossip, jax.random.key_data(as_key(key))))


@jax.jit
def _apply(mixer: Mixer, V: PyTree, gossip: Gossip, key: jax.Array) -> PyTree:
    return mixer.at(key, 0)(V, gossip)
