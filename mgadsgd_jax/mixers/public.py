"""What nodes tell their neighbours in compressed messages, and what both then know."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax

from mgadsgd_jax.base.types import Array, PyTree, Rows


class Public(NamedTuple):
    """Rows that each node's neighbours know too. So they know any sum or multiple of such rows.

    A device keeps copies of the rows that it hears from other devices. Their running weighted
    sum would take less memory, but its rounding would move the nodes' mean a little in every round.
    """

    own: Rows
    copies: Rows = None  # devices × rows heard × …; None where all nodes lie on one device

    def __add__(self, other: Any) -> "Public":
        return self._both(operator.add, *other)

    def __sub__(self, other: Any) -> "Public":
        return self._both(operator.sub, *other)

    def __mul__(self, factor: Any) -> "Public":
        return self._both(operator.mul, factor, factor)

    def __rmul__(self, factor: Any) -> "Public":
        return self * factor

    def _both(self, op: Callable[..., Rows], own: Any, copies: Any) -> "Public":
        return Public(op(self.own, own), None if self.copies is None else op(self.copies, copies))


# A NumPy scalar on the left then defers to `__rmul__`.
Public.__array_ufunc__ = None  # type: ignore[attr-defined]


class Code(Protocol):
    """A compressor, as a mixer sees it."""

    def __call__(self, V: Rows, keys: Array) -> Rows:
        """What `decode` would make of `encode`."""

    def encode(self, V: Rows, keys: Array) -> PyTree:
        """Each node's message, in as few bytes as it takes."""

    def decode(self, messages: PyTree, like: Rows) -> Rows:
        """A row for each message."""


def is_public(node: object) -> bool:
    return isinstance(node, Public)


def for_each_public(function: Callable[[Public], PyTree], tree: PyTree) -> PyTree:
    return jax.tree.map(
        lambda node: function(node) if is_public(node) else node, tree, is_leaf=is_public
    )


def without_copies(tree: PyTree) -> PyTree:
    """The same state in a form that is the same on any number of devices."""
    return for_each_public(lambda H: Public(H.own), tree)
