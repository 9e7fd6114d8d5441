"""Frozen dataclasses that JAX can trace, and arithmetic on parameter pytrees."""

import dataclasses
import operator
from collections.abc import Callable, Iterable
from typing import Any, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows


def static(**kwargs: Any) -> Any:
    """Mark a field that shapes the compiled program, so that a new value compiles again."""
    return dataclasses.field(metadata={"static": True}, **kwargs)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Struct:
    """Subclasses are frozen dataclasses whose fields enter compiled code as arguments."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        _register(cls)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def _register(cls: type) -> None:
    """As `register_dataclass`, but with the class in the static part.

    JAX's own registration gives two classes with the same fields equal tree structures, and
    `jit` may then run one's program for the other. Types are kept too, since 1 == 1.0 == True.
    """
    fields = dataclasses.fields(cls)
    fixed = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in fixed]
    paths = [jax.tree_util.GetAttrKey(name) for name in traced]

    def flatten(struct: object) -> tuple[list[PyTree], tuple[object, ...]]:
        values = tuple(getattr(struct, name) for name in fixed)
        return [getattr(struct, name) for name in traced], (cls, values, tuple(map(type, values)))

    def flatten_with_paths(struct: object) -> tuple[list[PyTree], tuple[object, ...]]:
        children, statics = flatten(struct)
        return list(zip(paths, children, strict=True)), statics

    def unflatten(statics: PyTree, children: Iterable[PyTree]) -> object:
        return cls(**dict(zip(fixed + traced, (*statics[1], *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_paths, unflatten, flatten)


class Vector(Struct):
    """A pytree that adds and scales like an array, so that one recursion serves both."""

    tree: PyTree

    __array_ufunc__ = None  # a NumPy scalar on the left defers to the methods below

    def _combine(self, op: Callable[..., Array], other: "Vector | Real") -> "Vector":
        if isinstance(other, Vector):
            return jax.tree.map(op, self, other)
        return jax.tree.map(lambda leaf: op(leaf, other), self)

    def __add__(self, other: "Vector | Real") -> "Vector":
        return self._combine(operator.add, other)

    def __sub__(self, other: "Vector | Real") -> "Vector":
        return self._combine(operator.sub, other)

    def __mul__(self, other: "Vector | Real") -> "Vector":
        return self._combine(operator.mul, other)

    def __truediv__(self, other: "Vector | Real") -> "Vector":
        return self._combine(operator.truediv, other)

    def __neg__(self) -> "Vector":
        return jax.tree.map(operator.neg, self)

    __radd__ = __add__
    __rmul__ = __mul__


def wrap(tree: PyTree) -> Rows:
    """An array as it is, and any other pytree as a `Vector`."""
    return tree if jax.tree_util.all_leaves([tree]) else Vector(tree)


def unwrap(rows: Rows) -> PyTree:
    return rows.tree if isinstance(rows, Vector) else rows


def holds_tracer(tree: PyTree) -> bool:
    return any(map(is_traced, jax.tree.leaves(tree)))


def on_device(tree: PyTree, put: Callable[[Any], Array] = jax.device_put) -> PyTree:
    """Each array is copied once, however often the tree holds it."""
    leaves = {id(leaf): leaf for leaf in jax.tree.leaves(tree)}
    with jax.ensure_compile_time_eval():
        copies = {identity: put(leaf) for identity, leaf in leaves.items()}
    return jax.tree.map(lambda leaf: copies[id(leaf)], tree)


def entries(tree: PyTree) -> int:
    return sum(np.size(leaf) for leaf in jax.tree.leaves(tree))


def zeros_like(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.zeros_like, tree)


def where(condition: bool | Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def cast_like(tree: PyTree, model: PyTree) -> PyTree:
    """Give each leaf the dtype of its counterpart in `model`."""
    return jax.tree.map(lambda leaf, like: jnp.asarray(leaf, jnp.result_type(like)), tree, model)


def widened(tree: PyTree) -> PyTree:
    """Half precision is only stored: long sums and large factors need float32."""
    return jax.tree.map(lambda leaf: leaf.astype(jnp.promote_types(leaf.dtype, jnp.float32)), tree)


def per_node(values: Array, leaf: Array) -> jax.Array:
    """Line `values` up with the leading axes of `leaf`, for broadcasting."""
    return jnp.reshape(values, values.shape + (1,) * (leaf.ndim - values.ndim))


def scaled(factors: Real, V: Rows) -> Rows:
    """Each node's row times that node's factor, or times one factor for all."""
    if not np.ndim(factors):
        return factors * V  # by V's own arithmetic, which may guard its precision
    return jax.tree.map(lambda leaf: per_node(jnp.asarray(factors), leaf) * leaf, V)


def take(array: Array, indices: Array | tuple[Array, ...]) -> jax.Array:
    """Rows at indices that are known to be in range, which spares the check."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def squared_norms(V: Rows) -> jax.Array:
    """One for each node."""
    return inner_products(V, V)


def inner_products(U: Rows, V: Rows) -> jax.Array:
    """One for each node."""
    pairs = zip(*(jax.tree.leaves(widened(each)) for each in (U, V)), strict=True)
    first, *rest = (jnp.sum(u * v, range(1, u.ndim)) for u, v in pairs)
    return sum(rest, first)


def matmul(a: Array, b: Array) -> jax.Array:
    """Contract a's last axis with b's first, at full precision.

    GPUs and TPUs round a product's inputs by default, which would move the network mean.
    """
    return jnp.tensordot(a, b, 1, precision=jax.lax.Precision.HIGHEST)


def check_node_axis(name: str, tree: PyTree, n: int) -> None:
    for path, leaf in jax.tree.leaves_with_path(tree):
        if jnp.shape(leaf)[:1] != (n,):
            raise InputError(
                f"{name}{jax.tree_util.keystr(path)} has shape {jnp.shape(leaf)}, but the network "
                f"has {n} nodes; give every array a leading axis of length {n}, one row per node"
            )
