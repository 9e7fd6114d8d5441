"""A round of gossip on the CPU kernel."""

from functools import partial
from typing import Any, Self

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import holds_tracer, static
from mgadsgd_jax.base.types import Rows, Whole
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.directed import PushMixer
from mgadsgd_jax.mixers.fixed import DenseMixer, ListMixer, PlainMixer, SparseMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.oracles.native.dispatch import call, either

BY_LISTS, BY_MATRIX = (ListMixer, SparseMixer), (DenseMixer, PlainMixer, PushMixer)


class NativeMixer(Mixer):
    inner: Mixer  # the same round in JAX
    neighbours: Neighbours
    cores: int = static()

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return either(_laplacian, _laplacian_in_jax)(self, leaf)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        if gossip is None:
            return jax.tree.map(partial(either(_mixed, _mixed_in_jax), self), V)
        return super().__call__(V, gossip, offset=offset)

    def weighed(self, values: jax.Array) -> Self:
        assert isinstance(self.inner, ListMixer)
        inner = self.inner.weighed(values)
        return self.replace(inner=inner, neighbours=inner.neighbours)

    def self_weights(self) -> jax.Array:
        return self.inner.self_weights()


def on_the_kernel(mixer: Mixer, cores: int) -> Mixer:
    """With each part that gossips within one device on the kernel, where that is faster."""

    def is_part(node: object) -> bool:
        return type(node) in (*BY_LISTS, *BY_MATRIX)

    def fastest(part: Any) -> Mixer:
        if not is_part(part) or holds_tracer(part):
            return part
        neighbours = part.neighbours if isinstance(part, ListMixer) else _lists_of(part)
        return NativeMixer(part, neighbours, cores, most_rounds=part.most_rounds)

    return jax.tree.map(fastest, mixer, is_leaf=is_part)


def _lists_of(mixer: PlainMixer) -> Neighbours:
    matrix = np.asarray(mixer.matrix)
    targets, sources = np.nonzero(matrix - np.diag(matrix.diagonal()))
    leaks = matrix.sum(1) if isinstance(mixer, PushMixer) else None
    links = Links(len(matrix), targets, sources, -matrix[targets, sources], leaks)
    return Neighbours.of(links, np.bincount(targets, minlength=len(matrix)).min())


def _laplacian_in_jax(mixer: NativeMixer, leaf: jax.Array) -> jax.Array:
    return mixer.inner.laplacian(leaf, 0)


def _mixed_in_jax(mixer: NativeMixer, leaf: jax.Array) -> jax.Array:
    return mixer.inner(leaf)


def _round(mixes: bool, mixer: NativeMixer, leaf: jax.Array) -> jax.Array:
    lists, rows = mixer.neighbours, leaf.reshape(len(leaf), -1)
    leaks = np.zeros(0, leaf.dtype) if lists.leaks is None else lists.leaks
    operands = lists.slot_sources, lists.slot_weights, lists.targets, lists.sources, lists.weights
    sizes = {"cores": mixer.cores, "mixes": mixes}
    return call("gossip", rows.shape, leaf.dtype, *operands, leaks, rows, **sizes).reshape(
        leaf.shape
    )


_laplacian, _mixed = partial(_round, False), partial(_round, True)
