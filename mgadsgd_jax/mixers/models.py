"""Mixers for a model's parameters, whose rows are long and whose leaves differ in precision."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import Vector, matmul, static, widened
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer, Wrapper, balanced
from mgadsgd_jax.mixers.fixed import DenseMixer
from mgadsgd_jax.mixers.halo import is_halo
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.mixers.public import Code, Public
from mgadsgd_jax.networks import Network

# A node's entries in one message. Each message has a delay of its own, but a long one must wait
# for the gradients of all its leaves.
BUCKET_ENTRIES = 2**22

Operation = Callable[[Mixer, Rows, Gossip | None], Rows]


class ProductMixer(DenseMixer):
    """P V as one bare product, since each pass over long rows counts."""

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        if gossip is None or gossip.folded is None:
            return super().__call__(V, gossip)
        # Balanced anew in the leaves' precision, or rounding would scale them at every step.
        P = jnp.eye(len(gossip.folded), dtype=gossip.folded.dtype) - balanced(gossip.folded)
        return jax.tree.map(lambda leaf: matmul(P, leaf), V)


class LeafwiseMixer(Wrapper):
    """Mixes each leaf in its own precision, or in float32 at the least, all in the same rounds."""

    inner: Mixer

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(inner=self.inner.at(key, clock))

    def fold(self, gossip: Gossip) -> Gossip:
        return self.inner.fold(gossip)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return self._apply(lambda mixer, V, P: mixer(V, P, offset=offset), V, gossip)

    def residual(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return self._apply(lambda mixer, V, P: mixer.residual(V, P, offset=offset), V, gossip)

    def pull_and_push(self, U: Rows, V: Rows, **offset: Whole) -> tuple[Rows, Rows]:
        return (
            self._apply(lambda mixer, U, _: mixer.pull_and_push(U, None, **offset)[0], U),
            self._apply(lambda mixer, V, _: mixer.pull_and_push(None, V, **offset)[1], V),
        )

    def mean(self, V: Rows) -> Rows:
        return self._apply(lambda mixer, V, _: mixer.mean(V), V)

    def wrapped(self) -> Mixer:
        return self.inner

    def _apply(self, operation: Operation, V: Rows, gossip: Gossip | None = None) -> Rows:
        leaves, shape = jax.tree.flatten(V)
        wide, groups = widened(leaves), defaultdict(list)
        for place, (leaf, kind) in enumerate(zip(wide, self._kinds(V), strict=True)):
            groups[leaf.dtype, kind].append(place)
        for (dtype, kind), places in groups.items():
            mixer, polynomial = _in_precision((self.inner, gossip), jnp.finfo(dtype).dtype)
            mixed = self._together(operation, mixer, [wide[p] for p in places], polynomial, kind)
            for place, leaf in zip(places, mixed, strict=True):
                leaves[place] = leaf.astype(leaves[place].dtype)
        return jax.tree.unflatten(shape, leaves)

    def _kinds(self, V: Rows) -> list[Hashable]:
        """Leaves of one precision and one kind are mixed together."""
        return [None] * len(jax.tree.leaves(V))

    def _together(
        self, operation: Operation, mixer: Mixer, leaves: list[jax.Array], *how: PyTree
    ) -> list[jax.Array]:
        return operation(mixer, leaves, how[0])


class BlockMixer(LeafwiseMixer):
    """One device's, inside `shard_map`. It sends few messages, in the model's own precision.

    A recursion may compute in a higher one, and so the model's must be known.
    """

    model: tuple[tuple[int, str], ...] = static()  # each leaf's rank and dtype, without a node axis
    buckets: bool = static()

    @staticmethod
    def of(inner: Mixer, network: Network, model: PyTree, buckets: bool) -> "BlockMixer":
        def sent_as(leaf: Array) -> tuple[int, str]:
            # Push-sum's weights can make rows too small for float16.
            too_narrow = leaf.dtype == np.float16 and not network.doubly_stochastic
            return leaf.ndim, "float32" if too_narrow else leaf.dtype.name

        return BlockMixer(inner, tuple(map(sent_as, jax.tree.leaves(model))), buckets)

    def publish(self, V: Rows) -> Public:
        return self.inner.publish(V)

    def send(self, V: Rows, keys: Array, code: Code) -> Public:
        return self.inner.send(V, keys, code)

    def public_residual(self, H: PyTree) -> PyTree:
        return self.inner.public_residual(H)

    def _kinds(self, V: Rows) -> list[Hashable]:
        """The dtype to send, and the mesh axes along which `shard_map` knows the leaf to vary."""
        kinds: list[Hashable] = []
        for part in jax.tree.leaves(V, lambda node: isinstance(node, Vector)):
            leaves = jax.tree.leaves(part)
            is_model = [leaf.ndim - 1 for leaf in leaves] == [rank for rank, _ in self.model]
            for place, leaf in enumerate(leaves):
                wire = _narrower(self.model[place][1], leaf) if is_model else None
                kinds.append((wire, jax.typeof(leaf).manual_axis_type))
        return kinds

    def _together(
        self, operation: Operation, mixer: Mixer, leaves: list[jax.Array], *how: PyTree
    ) -> list[jax.Array]:
        gossip, (wire, _) = how
        mixer = jax.tree.map(
            lambda node: node.replace(wire=wire) if is_halo(node) else node, mixer, is_leaf=is_halo
        )
        buckets = _buckets(leaves, BUCKET_ENTRIES if self.buckets else 0)
        mixed = operation(mixer, [_joined([leaves[p] for p in each]) for each in buckets], gossip)
        found: dict[int, jax.Array] = {}
        for places, bucket in zip(buckets, mixed, strict=True):
            found |= zip(places, _parted(bucket, [leaves[p] for p in places]), strict=True)
        return [found[place] for place in range(len(leaves))]


def _narrower(dtype: str, leaf: jax.Array) -> str | None:
    real = all(jnp.issubdtype(each, jnp.floating) for each in (dtype, leaf.dtype))
    return dtype if real and jnp.dtype(dtype).itemsize < max(leaf.dtype.itemsize, 4) else None


def _width(leaf: jax.Array) -> int:
    return math.prod(leaf.shape[1:])


def _buckets(leaves: list[jax.Array], most: int) -> list[list[int]]:
    """The places of the leaves that share each message. A long leaf goes alone."""
    small = [place for place, leaf in enumerate(leaves) if _width(leaf) < most / 2]
    buckets, room = [[place] for place in range(len(leaves)) if place not in small], -1
    for place in small:
        if _width(leaves[place]) > room:
            buckets, room = [*buckets, []], most
        buckets[-1].append(place)
        room -= _width(leaves[place])
    return buckets


def _joined(leaves: list[jax.Array]) -> jax.Array:
    if len(leaves) == 1:
        return leaves[0]
    return jnp.concatenate([leaf.reshape(len(leaf), _width(leaf)) for leaf in leaves], 1)


def _parted(bucket: jax.Array, like: list[jax.Array]) -> list[jax.Array]:
    if len(like) == 1:
        return [bucket]
    parts = jnp.split(bucket, np.cumsum(list(map(_width, like)))[:-1], axis=1)
    return [part.reshape(leaf.shape) for part, leaf in zip(parts, like, strict=True)]


def _in_precision(tree: PyTree, dtype: jnp.dtype) -> PyTree:
    def cast(leaf: PyTree) -> PyTree:
        floating = hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.astype(dtype) if floating else leaf

    return jax.tree.map(cast, tree)
