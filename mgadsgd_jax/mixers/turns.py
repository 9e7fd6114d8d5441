"""Between devices, a network that changes sends only along the links of the round.

XLA must know each permutation when it compiles. So the links that cross between devices are cut
into pieces, each a branch of the program, and a round takes the branches that it needs.
"""

from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.pytrees import static, take
from mgadsgd_jax.base.types import Array, Real, Whole
from mgadsgd_jax.mixers.base import Mixer, Wrapper
from mgadsgd_jax.mixers.changing import ChangingMixer
from mgadsgd_jax.mixers.halo import HaloMixer, halo_mixers
from mgadsgd_jax.mixers.neighbours import Links
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import ArcPeriod, Matchings, Period
from mgadsgd_jax.networks.shifts import OnePeer

MOST_PIECES = 256  # each is compiled; a network that has more sends along all its links
MOST_PAIRS = 32  # of devices, for each to be a piece of its own


class Turns(Wrapper):
    whole: ChangingMixer
    within: HaloMixer  # the links that stay on this device
    pieces: tuple[HaloMixer, ...]
    table: Array  # the piece of each round of a period, or else of each edge
    periodic: bool = static()
    most: int = static()  # pieces in one round
    # Under `vmap`, seeds that draw different pieces would each take every branch.
    seeds_in_turn: bool = static()

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(whole=self.whole.at(key, clock))

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return self.add_laplacian(0, 1, leaf, round)

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        weights = self.whole.weights_in(round)
        total = self.within.weighed(weights).add_laplacian(base, factor, leaf, round)
        add = jax.custom_batching.sequential_vmap(_add) if self.seeds_in_turn else _add
        return add(self.pieces, self._needed(weights, round), factor * weights, leaf, total)

    def wrapped(self) -> Mixer:
        return self.whole

    def _needed(self, weights: jax.Array, round: Whole) -> jax.Array:
        """The same on every device. A number beyond the last piece stands for none."""
        if self.periodic:
            return take(self.table, jnp.asarray(self.whole.clock + round) % len(self.table))[None]
        count = len(self.pieces)
        used = jnp.zeros(count + 1, bool).at[self.table].max(weights != 0)
        return jnp.nonzero(used[:count], size=self.most, fill_value=count)[0]


def _add(
    pieces: tuple[HaloMixer, ...],
    needed: Array,
    weights: jax.Array,
    leaf: jax.Array,
    total: jax.Array,
) -> jax.Array:
    def along(piece: HaloMixer, total: jax.Array) -> jax.Array:
        return piece.weighed(weights).add_laplacian(total, 1, leaf, 0)

    def turn(number: Whole, total: jax.Array) -> jax.Array:
        branches = [partial(along, piece) for piece in pieces]
        return lax.switch(needed[number], [*branches, lambda same: same], total)

    return turn(0, total) if len(needed) == 1 else lax.fori_loop(0, len(needed), turn, total)


def in_turns(
    mixers: list[ChangingMixer], network: Network, links: Links, partition: Partition, seeds: bool
) -> list[Mixer]:
    """Each device's mixer, if this network's rounds can be foreseen. `links` are numbered."""
    ends, changes = partition.locate(network.edges)[0], network.changes
    crosses, most, drawn = ends[:, 0] != ends[:, 1], 1, True
    if isinstance(changes, Period):
        used = (changes.weights != 0) | (isinstance(changes, ArcPeriod) and changes.pulled != 0)
        (members, table), drawn = np.unique(used & crosses, axis=0, return_inverse=True), False
    else:
        if isinstance(changes, OnePeer):
            kinds, drawn = np.subtract(*network.edges[crosses].T) % network.n, changes.drawn
        elif isinstance(changes, Matchings):
            kinds, most = _disjoint_pairs(ends[crosses]), network.n // 2
        else:
            return list(mixers)
        kinds, numbers = np.unique(kinds, return_inverse=True)
        table = np.full(len(crosses), len(kinds))
        table[crosses] = numbers
        members = table == np.arange(min(len(kinds), MOST_PIECES + 1))[:, None]
    if not crosses.any() or len(members) > MOST_PIECES:
        return list(mixers)

    def of(edges: np.ndarray, leaks: np.ndarray | None = None) -> list[HaloMixer]:
        kept = edges[links.weights - 1]
        some = links.targets[kept], links.sources[kept], links.weights[kept]
        return halo_mixers(Links(links.n, *some, leaks), partition)

    parts = zip(mixers, of(~crosses, links.leaks), zip(*map(of, members), strict=True), strict=True)
    periodic, most = isinstance(changes, Period), min(most, len(members))
    return [
        Turns(whole, within, pieces, table.ravel(), periodic, most, seeds and drawn)
        for whole, within, pieces in parts
    ]


def _disjoint_pairs(ends: np.ndarray) -> np.ndarray:
    """A number for each edge's pair of devices. Among many, disjoint pairs share numbers."""
    pairs, which = np.unique(np.sort(ends), axis=0, return_inverse=True)
    if len(pairs) <= MOST_PAIRS:
        return which.ravel()
    taken: dict[int, set[int]] = {device: set() for device in pairs.ravel()}
    numbers = []
    for first, second in pairs:
        busy = taken[first] | taken[second]
        numbers.append(min(set(range(len(busy) + 1)) - busy))
        taken[first].add(numbers[-1])
        taken[second].add(numbers[-1])
    return np.array(numbers)[which.ravel()]
