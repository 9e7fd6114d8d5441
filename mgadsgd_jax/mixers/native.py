"""Gossip on the CPU kernel."""

from functools import partial
from typing import Any, Self

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import holds_tracer, static
from mgadsgd_jax.base.types import Array, Real, Rows, Whole
from mgadsgd_jax.kernel.dispatch import call, either, stored
from mgadsgd_jax.mixers.base import Mixer, Wrapper
from mgadsgd_jax.mixers.changing import Failing
from mgadsgd_jax.mixers.directed import PushMixer
from mgadsgd_jax.mixers.fixed import DenseMixer, ListMixer, PlainMixer, SparseMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.oracles.native.draws import folded_keys

BY_LISTS, BY_MATRIX = (ListMixer, SparseMixer), (DenseMixer, PlainMixer, PushMixer)
LEAST_DEGREE = 5


class NativeMixer(Wrapper):
    inner: Mixer  # the same round in JAX
    lists: Neighbours
    cores: int = static()

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return either(_laplacian, _laplacian_in_jax)(self, leaf)

    def add_laplacian(self, base: Real, factor: Real, leaf: jax.Array, round: Whole) -> jax.Array:
        """XLA's one pass beats the kernel's two, unless it has many links to scatter."""
        if isinstance(self.inner, ListMixer) and self.lists.targets.size < len(leaf):
            return self.inner.add_laplacian(base, factor, leaf, round)
        return super().add_laplacian(base, factor, leaf, round)

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        if gossip is None:
            return jax.tree.map(partial(either(_mixed, _mixed_in_jax), self), V)
        return super().__call__(V, gossip, offset=offset)

    def weighed(self, values: jax.Array) -> Self:
        assert isinstance(self.inner, ListMixer)
        inner = self.inner.weighed(values)
        return self.replace(inner=inner, lists=inner.lists)

    def wrapped(self) -> Mixer:
        return self.inner


class StoringMixer(ListMixer):
    """XLA gathers a few neighbours well, but would compute each row anew for each of them."""

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return super().__call__(V if gossip else jax.tree.map(stored, V), gossip, offset=offset)


class NativeFailing(Failing):
    def folded(self, own_keys: Array, turn: jax.Array) -> jax.Array:
        return super().folded(own_keys, turn) if turn.ndim else folded_keys(own_keys, turn)


def on_the_kernel(mixer: Mixer, cores: int) -> Mixer:
    """With each part that works within one device on the kernel, where that is faster."""

    def is_part(node: object) -> bool:
        return type(node) in (*BY_LISTS, *BY_MATRIX, Failing)

    def fastest(part: Any) -> Any:
        if isinstance(part, Failing):
            return NativeFailing(**vars(part))
        if not is_part(part) or holds_tracer(part):
            return part
        if not _pays(part):
            is_list = isinstance(part, ListMixer)
            return StoringMixer(part.lists, most_rounds=part.most_rounds) if is_list else part
        lists = part.lists if isinstance(part, ListMixer) else _lists_of(part)
        return NativeMixer(part, lists, cores, most_rounds=part.most_rounds)

    return jax.tree.map(fastest, mixer, is_leaf=is_part)


def _pays(mixer: ListMixer | PlainMixer) -> bool:
    """As measured: XLA fuses a few neighbours into the step, and multiplies dense matrices well."""
    if isinstance(mixer, ListMixer):
        slots, n = mixer.lists.slot_sources.shape
        return slots + mixer.lists.targets.size / n >= LEAST_DEGREE
    n = len(mixer.matrix)
    return LEAST_DEGREE <= int(np.count_nonzero(mixer.matrix)) / n - 1 <= 32 + n / 10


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
    lists, rows = mixer.lists, leaf.reshape(len(leaf), -1)
    leaks = np.zeros(0, leaf.dtype) if lists.leaks is None else lists.leaks
    operands = lists.slot_sources, lists.slot_weights, lists.targets, lists.sources, lists.weights
    sizes = {"cores": mixer.cores, "mixes": mixes}
    return call("gossip", rows.shape, leaf.dtype, *operands, leaks, rows, **sizes).reshape(
        leaf.shape
    )


_laplacian, _mixed = partial(_round, False), partial(_round, True)
