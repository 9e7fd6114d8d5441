"""Which of the user's leaves are trained, and in what precision."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.pytrees import Vector, static, widened
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows, Whole
from mgadsgd_jax.oracles import Batch, Oracle


class Leaves(Vector):
    """A `Vector` that a scalar cannot promote: a float64 step leaves float32 in float32."""

    def _combine(self, op: Callable[..., Array], other: Vector | Real) -> Vector:
        if isinstance(other, Vector):
            return jax.tree.map(op, self, other)
        return jax.tree.map(lambda leaf: op(leaf, jnp.asarray(other, leaf.dtype)), self)


class Gradients(Oracle):
    """An oracle that hands over the gradients which the user has already taken."""

    G: Rows
    batch: Batch = static(default=1, kw_only=True)

    def __call__(self, X: Rows, draw: Whole | None = None) -> Rows:
        return self.G


def working(tree: PyTree) -> Leaves:
    """In the precision in which a recursion computes: float32 at the least."""
    return Leaves(jax.tree.map(lambda leaf: widened(jnp.asarray(leaf)), tree))


def is_array(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic)


def is_trained(leaf: PyTree) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.inexact) if is_array(leaf) else isinstance(leaf, float)


def is_none(node: object) -> bool:
    return node is None


def trained(params: PyTree) -> PyTree:
    """The floating leaves, with None in place of the others."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if is_trained(leaf) else None, params)


def filled(X: PyTree, params: PyTree) -> PyTree:
    """Undo `trained`, with the other leaves taken from `params`."""
    return jax.tree.map(lambda new, old: old if new is None else new, X, params, is_leaf=is_none)


def gradients_of(X: PyTree, grads: PyTree) -> PyTree:
    """Those of the `trained` leaves X, in the leaves' dtypes."""

    def gradient(path: PyTree, leaf: PyTree, grad: PyTree) -> PyTree:
        if leaf is None:
            return None
        if getattr(grad, "shape", None) != leaf.shape:
            got = f"has shape {grad.shape}" if is_array(grad) else f"is {type(grad).__name__}"
            raise InputError(
                f"grads{jax.tree_util.keystr(path)} {got}, but its parameter has shape "
                f"{leaf.shape}; give each node's gradient, as mg.optim.node_value_and_grad does"
            )
        return jnp.asarray(grad, leaf.dtype)

    try:
        jax.tree.map(lambda *_: None, X, grads, is_leaf=is_none)
    except ValueError:
        raise InputError(
            "the gradients must be shaped like the parameters, with no loss beside them; got "
            f"{jax.tree.structure(grads)}"
        ) from None
    return jax.tree.map_with_path(gradient, X, grads, is_leaf=is_none)


def updates_towards(target: PyTree, params: PyTree, grads: PyTree) -> PyTree:
    """What `optax.apply_updates` must add to reach `target`. Other leaves stay as they are."""

    def update(new: PyTree, leaf: PyTree, grad: PyTree) -> PyTree:
        if new is not None:
            return (new - leaf).astype(jnp.result_type(leaf))
        return None if leaf is None or grad is None else jnp.zeros_like(leaf)

    if not jax.tree.leaves(grads):  # they came from a function
        grads = jax.tree.map(lambda leaf: leaf if is_array(leaf) else None, params)
    return jax.tree.map(update, target, params, grads, is_leaf=is_none)
