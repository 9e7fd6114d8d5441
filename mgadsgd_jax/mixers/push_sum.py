"""Push-sum's weights w, one number per node. Along a chain they can halve from node to node."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.loops import repeat
from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.pytrees import cast_like, per_node, static, take, widened
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.changing import EdgeWeights, edge_weights
from mgadsgd_jax.mixers.fixed import ListMixer, PlainMixer
from mgadsgd_jax.mixers.halo import halo_mixers
from mgadsgd_jax.mixers.neighbours import Links, Neighbours, possible_edges
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import weights_on


def times(w: Array, X: Rows) -> Rows:
    return jax.tree.map(lambda leaf: (leaf * per_node(w, leaf)).astype(leaf.dtype), widened(X))


def divided_by(w: Array, U: Rows) -> Rows:
    """NaN at a node whose weight has become too small, which `require_room` cannot foresee."""

    def ratio(leaf: jax.Array) -> jax.Array:
        usable = jnp.where(w >= _least_usable(leaf.dtype), w, jnp.nan)
        return (leaf / per_node(usable, leaf)).astype(leaf.dtype)

    return jax.tree.map(ratio, U)


def require_room(asker: str, network: Network, X: PyTree) -> None:
    """Refuse a network on which w X would underflow."""
    dtypes = (jax.dtypes.canonicalize_dtype(leaf.dtype) for leaf in jax.tree.leaves(X))
    floor = max(map(_least_usable, dtypes), default=0)
    if (least := network.least_weight) < floor:
        wider = ", or float64 throughout" * (least >= _least_usable(np.float64))
        raise InputError(
            f"{asker} divides by each node's weight, which on {network.name} falls to {least:.1e}, "
            f"and this precision needs at least {floor:.0e}; use the method push-pull, which has "
            f"no such weights, or a network on which every node hears as much as it sends{wider}"
        )


def _least_usable(dtype: jax.typing.DTypeLike) -> float:
    """Below this weight, w X loses digits of an X near 1."""
    limits = jnp.finfo(np.float64 if jnp.finfo(dtype).bits == 64 else np.float32)
    return float(limits.tiny / limits.eps)


Carry = tuple[Rows, jax.Array, jax.Array]  # X, and w as a fraction and a power of two


class Ratios(Mixer):
    """Push-sum on X = U/w itself, so that no weight is too small.

    A round moves each X towards those that it hears, by their shares in its new weight.
    """

    ends: Array  # the senders and the receivers: of every arc, and then from each node to itself
    usual: Array  # their weights in `network.sparse`
    weights: EdgeWeights
    numbered: ListMixer | None  # None where a dense product is faster
    n: int = static()
    own_keys: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2), np.uint32))
    clock: Whole = 0

    @staticmethod
    def of(network: Network) -> "Ratios":
        ends = np.vstack([possible_edges(network), np.arange(network.n).repeat(2).reshape(-1, 2)])
        links = _arcs(network)
        slots, cost = links.best_slots()
        numbered = ListMixer(Neighbours.of(links, slots)) if network.n > cost else None
        usual = weights_on(ends, network.sparse)
        return Ratios(ends.T.astype(np.uint32), usual, edge_weights(network), numbered, network.n)

    @staticmethod
    def for_blocks(network: Network, partition: Partition) -> list["Ratios"]:
        """Every device works out all the weights, which are one number for each node."""
        whole, links = Ratios.of(network), _arcs(network)
        return [whole.replace(numbered=halo) for halo in halo_mixers(links, partition)]

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(own_keys=self.weights.draws(jnp.asarray(key)), clock=clock)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        """After so many plain rounds."""
        n, rounds = self.n, 1 if gossip is None else gossip.rounds
        start = widened(V), jnp.ones(n), jnp.zeros(n, jnp.int32)
        return cast_like(repeat(Ratios._round, rounds, self.most_rounds, self, start)[0], V)

    def _round(self, round: Whole, carry: Carry) -> Carry:
        X, fractions, powers = carry
        (senders, receivers), n = self.ends, len(powers)
        arcs = self.weights(self.own_keys, self.clock + round)
        kept = self.usual[-n:] + jax.ops.segment_sum(self.usual[:-n] - arcs, senders[:-n], n)
        sent = jnp.concatenate([arcs, kept]) * take(fractions, senders)
        theirs = take(powers, senders)
        top = jax.ops.segment_max(jnp.where(sent > 0, theirs, powers.min()), receivers, n)
        heard = jnp.ldexp(sent, jnp.minimum(theirs - take(top, receivers), 0))
        total = jax.ops.segment_sum(heard, receivers, n)
        mixer = self._weighed((heard / take(total, receivers))[:-n], n)
        fractions, more = jnp.frexp(total)
        return cast_like((mixer(X), fractions, top + more), carry)

    def _weighed(self, shares: jax.Array, n: int) -> Mixer:
        if self.numbered is not None:
            return self.numbered.weighed(jax.lax.optimization_barrier(shares))
        senders, receivers = self.ends[:, :-n]
        links = jnp.zeros((n, n), shares.dtype).at[receivers, senders].set(shares)
        return PlainMixer(jnp.diag(links.sum(1)) - links)


def _arcs(network: Network) -> Links:
    return Links.of(network)._replace(leaks=None).numbered(directed=True)
