"""Laying an optimizer's state out like the parameters."""

import contextlib
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.mixers.layout import Layout, sharding_of
from mgadsgd_jax.mixers.mesh import resharded, rows_spec

MISFIT = (
    "this state does not fit these parameters; make it with this optimizer's init, from "
    "parameters of the same shapes that lie on the devices in the same way"
)


def placed(layout: Layout, tree: PyTree, params: PyTree, beside: PyTree = None) -> PyTree:
    """Each leaf sharded like the parameter that it belongs to, or else along its node axis.

    Args:
        beside: the parameters as traced values. Under `jit`, XLA then sees what belongs to each.
    """
    if layout.inside:
        return jax.tree.map(lambda leaf: _varying(leaf, layout.partition.axis), tree)
    if (mesh := layout.mesh) is None:
        return tree
    axis = layout.partition.axis
    owners, traced = (dict(jax.tree.leaves_with_path(each)) for each in (params, beside))

    def one(path: jax.tree_util.KeyPath, leaf: Array) -> Array:
        shape, free = jnp.shape(leaf), P.UNCONSTRAINED if mesh.auto_axes else None
        ends = (path[start:] for start in range(len(path) + 1))
        name = next((end for end in ends if end in owners and _holds_rows(leaf, owners[end])), None)
        if name is None or shape[0] not in (layout.n, layout.devices):
            spec = P(axis) if shape[:1] == (layout.n,) else P()
            leaf = tied(leaf, _anchor(mesh, beside)) if traced else leaf
        else:
            seen = sharding_of(owners[name])
            rest = rows_spec(axis, owners[name], seen)[1:]
            rest = rest if seen else [part or free for part in rest]
            spec = P(axis, *[None] * (len(shape) - 1 - len(rest)), *rest)
            if name in traced and shape == traced[name].shape:
                leaf = tied(resharded(mesh, leaf, spec), traced[name])
        leaf = resharded(mesh, leaf, spec)
        automatic = (part if part is free or part in mesh.auto_axes else None for part in spec)
        if not mesh.auto_axes:
            return leaf
        return lax.with_sharding_constraint(leaf, NamedSharding(mesh, P(*automatic)))

    return jax.tree.map_with_path(one, tree)


def tied(leaf: Array, other: Array) -> Array:
    """`leaf`, which JAX and XLA take to be laid out like `other`."""
    return leaf if is_key(leaf) else jnp.where(True, leaf, other.astype(leaf.dtype))


def on_mesh(layout: Layout) -> contextlib.AbstractContextManager:
    """Outside `jit`, new arrays need to be told of a mesh with explicit axes."""
    if not isinstance(layout.mesh, Mesh) or not layout.mesh.explicit_axes:
        return contextlib.nullcontext()
    try:
        return jax.set_mesh(layout.mesh)
    except ValueError:  # something is being traced
        return contextlib.nullcontext()


def dealt(layout: Layout, state: PyTree) -> PyTree:
    """With a copy of each counter for each node."""
    return jax.tree.map(lambda a: a if jnp.ndim(a) else jnp.broadcast_to(a, (layout.rows,)), state)


def undealt(state: PyTree, start: Callable[[], PyTree]) -> PyTree:
    """Undo `dealt` and `without_node_axis`, by the shapes of a first state."""

    def one(leaf: Array, like: jax.ShapeDtypeStruct) -> Array:
        return jnp.reshape(leaf, like.shape) if like.ndim else jnp.ravel(leaf)[0]

    like = jax.eval_shape(start)
    try:
        return jax.tree.map(one, state, like)
    except (TypeError, ValueError):
        raise InputError(MISFIT) from None


def _anchor(mesh: Mesh | AbstractMesh, params: PyTree) -> jax.Array:
    """A number on the mesh. `jit` finds its devices only in what the results depend on."""
    number = jax.tree.leaves(params)[0].real.sum()
    return jax.shard_map(jnp.negative, mesh=mesh, in_specs=P(), out_specs=P())(number)


def _holds_rows(leaf: Array, param: Array) -> bool:
    extra = jnp.ndim(leaf) - param.ndim
    return extra >= 0 and jnp.shape(leaf)[extra + 1 :] == param.shape[1:]


def _varying(leaf: Array, axis: str) -> Array:
    """Or a scan inside `shard_map` would find that the state's type changes."""
    leaf = jnp.asarray(leaf)
    known = axis in jax.typeof(leaf).manual_axis_type.varying
    mapped = axis in jax.sharding.get_abstract_mesh().manual_axes
    return lax.pcast(leaf, axis, to="varying") if mapped and not known else leaf
