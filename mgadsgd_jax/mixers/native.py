"""Gossip on the CPU kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import holds_tracer, static
from mgadsgd_jax.base.types import Array, Real, Rows, Whole
from mgadsgd_jax.kernel.dispatch import call, either
from mgadsgd_jax.mixers.base import Mixer, Wrapper
from mgadsgd_jax.mixers.changing import Failing
from mgadsgd_jax.mixers.directed import PushMixer
from mgadsgd_jax.mixers.fixed import DenseMixer, ListMixer, PlainMixer, SparseMixer
from mgadsgd_jax.mixers.neighbours import Links, Neighbours
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.oracles.native.draws import folded_keys

REPLACED = ListMixer, SparseMixer, DenseMixer, PlainMixer, PushMixer
FEW_SLOTS = 4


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


class NativeFailing(Failing):
    def folded(self, own_keys: Array, turn: jax.Array) -> jax.Array:
        return super().folded(own_keys, turn) if turn.ndim else folded_keys(own_keys, turn)


def on_the_kernel(mixer: Mixer, cores: int, stored_gradients: bool = False) -> Mixer:
    """With each part that works within one device on the kernel, where that is faster."""
    gossiping = partial(_gossiping, cores, stored_gradients)
    forms: dict[type, Callable[[Any], Any]] = dict.fromkeys(REPLACED, gossiping)
    forms[Failing] = lambda failing: NativeFailing(**vars(failing))
    return jax.tree.map(
        lambda part: forms[type(part)](part) if type(part) in forms else part,
        mixer,
        is_leaf=lambda part: type(part) in forms,
    )


def _gossiping(cores: int, stored_gradients: bool, mixer: ListMixer | PlainMixer) -> Mixer:
    if holds_tracer(mixer) or _is_faster_in_xla(mixer, stored_gradients):
        return mixer
    lists = mixer.lists if isinstance(mixer, ListMixer) else _lists_of(mixer)
    return NativeMixer(mixer, lists, cores, most_rounds=mixer.most_rounds)


def _is_faster_in_xla(mixer: ListMixer | PlainMixer, stored_gradients: bool) -> bool:
    """As measured. XLA multiplies full matrices well, and gathers a few slots within the step.

    It then computes the step anew for each slot, gradients included unless they are stored.
    """
    if isinstance(mixer, ListMixer):
        lists = mixer.lists
        return stored_gradients and len(lists.slot_sources) <= FEW_SLOTS and not lists.targets.size
    n = len(mixer.matrix)
    return int(np.count_nonzero(mixer.matrix)) / n - 1 > 32 + n / 10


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
