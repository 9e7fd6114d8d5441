"""The seam between a method and the network."""

import dataclasses
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import is_traced
from mgadsgd_jax.base.loops import repeat
from mgadsgd_jax.base.pytrees import Struct, cast_like, matmul, static
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows, Whole
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.mixers.public import Code, Public, for_each_public

if TYPE_CHECKING:
    from mgadsgd_jax.mixers.slots import Slots


class Mixer(Struct):
    """Gossip over a network. A subclass supplies one round, as `laplacian`.

    Whatever is passed in one call, such as a tuple of iterates, travels in the same rounds.
    A call's `offset` is the number of rounds that its iteration has already taken; on a network
    that changes, it decides which rounds' matrices the call gets.
    """

    # No call takes more. Reverse differentiation needs to know, where the depth is traced.
    most_rounds: int | None = static(default=None, kw_only=True)
    # Only for a method that needs them, since they take n × the largest degree.
    by_neighbour: "Slots | None" = dataclasses.field(default=None, kw_only=True)

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        """(I − W) leaf, exactly zero where all nodes agree."""
        raise NotImplementedError

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        """base + factor (I − W) leaf, for a mixer that can do it in one pass."""
        return base + factor * self.laplacian(leaf, round)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        """W V in one round, or P V in the rounds of `gossip`."""
        if gossip is None or gossip.folded is not None:
            return jax.tree.map(jnp.subtract, V, self.residual(V, gossip, offset=offset))
        call, most = (self, gossip, offset), self.most_rounds
        pair = repeat(_two_rounds, gossip.rounds // 2, most and most // 2, call, (V, V))
        return repeat(_last_round, gossip.rounds % 2, most and 1, call, pair)[0]

    def residual(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        """V − W V, or V − P V, at the same cost. Sums of these keep a zero mean best."""
        if gossip is None:
            return jax.tree.map(lambda leaf: self.laplacian(leaf, offset), V)
        if (folded := gossip.folded) is not None:
            return jax.tree.map(lambda leaf: dense_laplacian(folded, leaf), V)
        return jax.tree.map(jnp.subtract, V, self(V, gossip, offset=offset))

    def pull_and_push(self, U: Rows, V: Rows, **offset: Whole) -> tuple[Rows, Rows]:
        """U − R U and V − C V in one round, with a directed network's two kinds of weights.

        R is row-stochastic. C is column-stochastic, and is the W of every other call.
        """
        return self.residual((U, V), None, **offset)

    @property
    def slots(self) -> int:
        """How many each node has: one for each neighbour of the node that has most."""
        return self._slots().count

    def neighbours(self, V: Rows, *, offset: Whole = 0) -> tuple[Rows, jax.Array]:
        """Each neighbour's row of V, and its weight, in one round: n × slots × … and n × slots.

        Where nothing arrives, the weight is 0 and the row is the node's own.
        """
        return self._slots().neighbours(V, offset)

    def exchange(self, messages: PyTree, *, offset: Whole = 0) -> PyTree:
        """Send a different message to each neighbour, in one round. Where none arrives, it is 0."""
        return self._slots().exchange(messages, offset)

    def own_weights(self, *, offset: Whole = 0) -> jax.Array:
        """W's diagonal in the round that `offset` names."""
        return self._slots().own_weights(offset)

    def _slots(self) -> "Slots":
        assert self.by_neighbour is not None
        return self.by_neighbour

    # With compression, only `send` uses the network. The neighbours add up what they hear.

    def publish(self, V: Rows) -> Public:
        """V as something that the neighbours know, such as the start."""
        return Public(V)

    def send(self, V: Rows, keys: Array, code: Code) -> Public:
        """Each node's row of V, compressed, as it and its neighbours then know it."""
        return Public(code(V, keys))

    def public_residual(self, H: PyTree) -> PyTree:
        """H − W H for each `Public` in H. It is charged as the round that brought the messages."""
        return self.residual(for_each_public(lambda each: each.own, H))

    def mean(self, V: Rows) -> Rows:
        """The exact network average at every node: an ideal that gossip only approaches."""
        return jax.tree.map(lambda leaf: jnp.broadcast_to(self.average(leaf), leaf.shape), V)

    def self_weights(self) -> jax.Array:
        """W's diagonal, one entry per node, where the network is fixed."""
        raise NotImplementedError

    def largest(self, values: jax.Array, rounds: Whole) -> jax.Array:
        """The largest of each column within so many links, where the network is fixed.

        These few numbers travel in the rounds of another call, and the method counts their bits.
        """
        return repeat(_largest_again, rounds, self.most_rounds, self, values)

    def largest_nearby(self, values: jax.Array) -> jax.Array:
        """One round of `largest`."""
        raise NotImplementedError

    def fold(self, gossip: Gossip) -> Gossip:
        """Prepare `gossip` before the loop, where that makes it cheaper inside."""
        return gossip

    def at(self, key: Array, clock: Whole) -> Self:
        """This mixer for one seed, in the iteration that begins `clock` rounds into the run."""
        mixer, slots = self.gossip_at(key, clock), self.by_neighbour
        return mixer if slots is None else mixer.replace(by_neighbour=slots.at(key, clock))

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        """`at`, for a subclass to supply."""
        return self

    # Records are taken through these, which differ only where nodes are spread over devices.

    def average(self, leaf: jax.Array) -> jax.Array:
        # XLA's own sum over a first axis takes up to 50 times as long on wide rows.
        return matmul(jnp.ones((1, len(leaf)), leaf.dtype), leaf)[0] / len(leaf)

    def everyone(self, leaf: jax.Array) -> jax.Array:
        """Every node's row, in order."""
        return leaf

    def without_padding(self, leaf: jax.Array, fill: Real) -> jax.Array:
        return leaf


class Wrapper(Mixer):
    """A mixer around another, which knows where the nodes lie."""

    def wrapped(self) -> Mixer:
        raise NotImplementedError

    def self_weights(self) -> jax.Array:
        return self.wrapped().self_weights()

    def largest_nearby(self, values: jax.Array) -> jax.Array:
        return self.wrapped().largest_nearby(values)

    def average(self, leaf: jax.Array) -> jax.Array:
        return self.wrapped().average(leaf)

    def everyone(self, leaf: jax.Array) -> jax.Array:
        return self.wrapped().everyone(leaf)

    def without_padding(self, leaf: jax.Array, fill: Real) -> jax.Array:
        return self.wrapped().without_padding(leaf, fill)


def _largest_again(mixer: Mixer, _: Whole, values: jax.Array) -> jax.Array:
    return mixer.largest_nearby(values)


Call = tuple[Mixer, Gossip, Whole]
Pair = tuple[Rows, Rows]  # a(r) and a(r − 1)


def _one_round(call: Call, r: Whole, now: Rows, before: Rows) -> Rows:
    mixer, gossip, offset = call
    w = gossip.weight(r)

    def after(a: jax.Array, b: jax.Array) -> jax.Array:
        # In differences, so that rounding cannot move nodes that already agree.
        momentum, pull = cast_like((w - 1, -w * gossip.scale), (a, a))
        return mixer.add_laplacian(a + momentum * (a - b), pull, a, offset + r).astype(a.dtype)

    return jax.tree.map(after, now, before)


def _two_rounds(call: Call, turn: Whole, pair: Pair) -> Pair:
    """Two rounds per turn let each array be overwritten in place, which halves the time."""
    odd = _one_round(call, 2 * turn, *pair)
    return _one_round(call, 2 * turn + 1, odd, pair[0]), odd


def _last_round(call: Call, _: Whole, pair: Pair) -> Pair:
    return _one_round(call, call[1].rounds - 1, *pair), pair[1]


def dense_laplacian(matrix: Array, leaf: jax.Array) -> jax.Array:
    # Taking one node's row out first keeps the product's rounding off what nodes have in common.
    leaf = jax.lax.optimization_barrier(leaf)  # or its formula is evaluated anew for that row
    return matmul(matrix, leaf - leaf[:1])


@jax.jit
def fold_rounds(mixer: Mixer, gossip: Gossip, identity: Array) -> Array:
    """I − P, by running the rounds once on the identity."""
    return balanced(mixer.residual(identity, gossip))


def balanced(matrix: Array) -> Array:
    """I − W or I − P, moved by rounding so that every row and column sums to exactly zero.

    Otherwise each product would move the mean by the same small amount, and in float32 that
    adds up. Multiples of one power of two add without error.
    """
    xp = matrix.__array_namespace__()
    unit = 2 * float(np.finfo(jax.dtypes.canonicalize_dtype(matrix.dtype)).eps)
    links = xp.triu((matrix + matrix.T) / 2, k=1)
    rounding = xp.round(links / unit) * unit - links
    links = links + (jax.lax.stop_gradient(rounding) if is_traced(matrix) else rounding)
    links = links + links.T
    return links - xp.diag(links.sum(1))
