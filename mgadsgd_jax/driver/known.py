"""An argument of `jit` that is known by what it computes, and not by which objects it holds."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

import jax

from mgadsgd_jax.base.programs import outline
from mgadsgd_jax.base.types import PyTree

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class _Structure:
    key: Hashable
    shape: PyTree = dataclasses.field(compare=False)


@jax.tree_util.register_pytree_node_class
class Known(Generic[Tree]):
    """`program` must change whenever the user's code in `tree` computes something else.

    A function that is written anew for each call then compiles once.
    """

    def __init__(self, tree: Tree, program: Hashable) -> None:
        self.tree = tree
        self._structure = _Structure((outline(tree), program), jax.tree.structure(tree))

    def tree_flatten(self) -> tuple[list[PyTree], _Structure]:
        return self._structure.shape.flatten_up_to(self.tree), self._structure

    @classmethod
    def tree_unflatten(cls, structure: _Structure, leaves: Iterable[PyTree]) -> "Known[Tree]":
        known = cls.__new__(cls)
        known.tree, known._structure = structure.shape.unflatten(leaves), structure
        return known
