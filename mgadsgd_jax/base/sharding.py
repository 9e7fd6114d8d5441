"""What a run must do so that users can spread it over a mesh, as over their seeds."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import jax
from jax.sharding import PartitionSpec

from mgadsgd_jax.base.types import PyTree

Arguments = ParamSpec("Arguments")


def on_any_mesh(function: Callable[Arguments, PyTree]) -> Callable[Arguments, PyTree]:
    """On explicit axes JAX would ask where the result of each gather shall lie. XLA can decide."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **static: Arguments.kwargs) -> PyTree:
        meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments))
        if (mesh := next((each for each in meshes if each.explicit_axes), None)) is None:
            return function(*arguments, **static)
        with jax.sharding.use_abstract_mesh(mesh):
            automatic = jax.sharding.auto_axes(
                functools.partial(function, **static),
                axes=mesh.explicit_axes,
                out_sharding=PartitionSpec(),
            )
            return automatic(*arguments)

    return wrapped


def varying_like(tree: PyTree, sources: PyTree) -> PyTree:
    """Inside `shard_map`, a loop's state must differ among the devices from its very start."""
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(sources)))

    def cast(leaf: jax.Array) -> jax.Array:
        missing = tuple(sorted(axes - _varying_axes(leaf)))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(cast, tree)


def _varying_axes(leaf: Any) -> frozenset[str]:
    return jax.typeof(leaf).manual_axis_type.varying
