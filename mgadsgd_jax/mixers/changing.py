"""Mixers for a network whose weights differ from round to round.

A round's weights are a function of the seed and the round's number, so nothing is carried
from round to round. Only weights between nodes are drawn: what a node keeps for itself is the rest,
so the columns sum to 1 in every round.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base import keys
from mgadsgd_jax.base.pytrees import Struct, matmul, static, take
from mgadsgd_jax.base.types import Array, Real, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer, Wrapper, balanced, dense_laplacian
from mgadsgd_jax.mixers.fixed import ListMixer
from mgadsgd_jax.mixers.neighbours import possible_edges
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import Failures, Matchings, Period, weights_on
from mgadsgd_jax.networks.computed import Function
from mgadsgd_jax.networks.shifts import OnePeer


class Failing(Struct):
    """The links, and then the nodes, are each drawn afresh every `burst` rounds."""

    ends: Array  # 2 × edges
    weights: Array
    losses: Array  # a chance for each, in units of 2⁻³²
    burst: Whole | None  # None for 1

    def draws(self, key: jax.Array) -> jax.Array:
        return keys.fold_in(key, jnp.arange(len(self.losses)))

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        turn = jnp.asarray(round).astype(np.uint32)
        if self.burst is not None:
            burst = jnp.asarray(self.burst).astype(np.uint32)
            turn = (turn + (own_keys[:, 0] >> 1) % burst) // burst  # or all would change at once
        up = self.folded(own_keys, turn)[:, 0] >= self.losses
        links, nodes = jnp.split(jax.lax.optimization_barrier(up), [len(self.weights)])
        return jnp.where(links & take(nodes, self.ends).all(0), self.weights, 0)

    def folded(self, own_keys: Array, turn: jax.Array) -> jax.Array:
        return keys.fold_in(own_keys, turn)


class Matching(Struct):
    ends: Array
    half: Real
    n: int = static()

    def draws(self, key: jax.Array) -> jax.Array:
        return keys.fold_in(key, jnp.arange(self.ends.shape[1]))

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        """An edge is chosen if it draws the highest number at both of its ends."""
        count = self.ends.shape[1]
        # Its own number in the low bits rules out a tie.
        low = np.uint32(2 ** max(count - 1, 1).bit_length() - 1)
        draws = keys.fold_in(own_keys, round)[:, 0] & ~low | jnp.arange(count, dtype=np.uint32)
        highest = jnp.zeros(self.n, np.uint32).at[self.ends].max(jnp.stack([draws, draws]))
        return jnp.where((take(highest, self.ends) == draws[None]).all(0), self.half, 0)


class Cycle(Struct):
    weights: Array  # period × edges

    def draws(self, key: jax.Array) -> jax.Array:
        return key[None][:0]

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        return take(self.weights, jnp.asarray(round % len(self.weights)))


class Shifting(Struct):
    """One of the shifts in each round, drawn or in turn."""

    arcs: Array  # the shift that each belongs to
    shifts: Array
    weight: Real
    drawn: bool = static()

    def draws(self, key: jax.Array) -> jax.Array:
        return key[None]

    def shift(self, own_keys: Array, round: Whole) -> jax.Array:
        turn = keys.fold_in(own_keys, round)[0, 0] if self.drawn else jnp.asarray(round)
        return take(self.shifts, turn % len(self.shifts))

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        return jnp.where(self.arcs == self.shift(own_keys, round), self.weight, 0)


class Calling(Struct):
    """Picked from the matrix that the user's function gives."""

    ends: Array
    function: Function = static()

    def draws(self, key: jax.Array) -> jax.Array:
        return key[None]

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        return take(self.function.links(own_keys[0], round), (self.ends[1], self.ends[0]))


class Leaking(Struct):
    """The arcs' weights, and then what each node sends less what it hears: 1 less its row's sum."""

    arcs: "EdgeWeights"
    ends: Array  # the senders, and the receivers
    n: int = static()

    def draws(self, key: jax.Array) -> jax.Array:
        return self.arcs.draws(key)

    def __call__(self, own_keys: Array, round: Whole) -> jax.Array:
        weights = jax.lax.optimization_barrier(self.arcs(own_keys, round))
        leaks = jnp.zeros(self.n, weights.dtype).at[self.ends].add(jnp.stack([weights, -weights]))
        return jnp.concatenate([weights, leaks])


EdgeWeights = Failing | Matching | Cycle | Shifting | Calling | Leaking


class ChangingMixer(Wrapper):
    numbered: ListMixer  # whose weights are the edges' numbers
    weights: EdgeWeights
    own_keys: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2), np.uint32))
    clock: Whole = 0

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(own_keys=self.weights.draws(jnp.asarray(key)), clock=clock)

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return self._in(round).laplacian(leaf, round)

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        return self._in(round).add_laplacian(base, factor, leaf, round)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        if gossip is None:
            return self._in(offset)(V)
        return super().__call__(V, gossip, offset=offset)

    def wrapped(self) -> Mixer:
        return self.numbered

    def weights_in(self, round: Whole) -> jax.Array:
        return jax.lax.optimization_barrier(self.weights(self.own_keys, self.clock + round))

    def _in(self, round: Whole) -> Mixer:
        return self.numbered.weighed(self.weights_in(round))


class ShiftMixer(Mixer):
    """One peer per round on one device, without visiting the arcs that are idle in that round."""

    shifting: Shifting
    own_keys: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2), np.uint32))
    clock: Whole = 0

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(own_keys=self.shifting.draws(jnp.asarray(key)), clock=clock)

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        shift = self.shifting.shift(self.own_keys, self.clock + round)
        peers = jax.lax.optimization_barrier((jnp.arange(len(leaf)) + shift) % len(leaf))
        return (self.shifting.weight * (leaf - take(leaf, peers))).astype(leaf.dtype)


class FunctionMixer(Mixer):
    """A dense product with each round's matrix, on one device."""

    function: Function = static()
    key: Array = dataclasses.field(default_factory=lambda: np.zeros(2, np.uint32))
    clock: Whole = 0

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(key=key, clock=clock)

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        function = self.function
        links = function.links(jnp.asarray(self.key), self.clock + round).astype(leaf.dtype)
        if not function.directed:
            return dense_laplacian(balanced(-links), leaf)
        if function.balanced or function.pulls:
            return dense_laplacian(jnp.diag(links.sum(1)) - links, leaf)
        return matmul(jnp.diag(links.sum(0)) - links, leaf)


def edge_weights(network: Network) -> EdgeWeights:
    changes, ends = network.changes, possible_edges(network).T.astype(np.uint32)
    if isinstance(changes, Function):
        return Calling(ends, changes)
    if isinstance(changes, Failures):
        weights = weights_on(network.edges, network.sparse)
        losses = np.repeat([changes.links, changes.nodes], [len(weights), network.n])
        burst = min(changes.burst, 2**31 - 1)  # which outlasts any run
        return Failing(
            ends, weights, (losses * 2**32).astype(np.uint32), burst if burst > 1 else None
        )
    if isinstance(changes, Matchings):
        return Matching(ends, 0.5, network.n)
    if isinstance(changes, OnePeer):
        senders, receivers = network.edges.T
        arcs, shifts = (senders - receivers) % network.n, np.array(changes.shifts)
        return Shifting(arcs, shifts, changes.weight, changes.drawn)
    if isinstance(changes, Period):
        return Cycle(changes.weights)
    assert changes is None
    return Cycle(weights_on(network.edges, network.sparse)[None])
