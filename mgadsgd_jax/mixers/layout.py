"""Where the nodes of a user's arrays lie: on one device, on a mesh, or inside `shard_map`."""

import dataclasses
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding

from mgadsgd_jax.base.errors import InputError, choose, expect, is_traced
from mgadsgd_jax.base.partition import Partition, stack_padded
from mgadsgd_jax.base.pytrees import check_node_axis, take
from mgadsgd_jax.base.types import Array, PyTree, Rows
from mgadsgd_jax.mixers import mixer_for_model, mixers_for_blocks, with_slots
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.halo import Halo
from mgadsgd_jax.mixers.mesh import MeshMixer, of_this_device
from mgadsgd_jax.mixers.neighbours import Links
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.networks import Network

USUAL_AXIS = "nodes"


@dataclasses.dataclass(frozen=True)
class Layout:
    """With an `axis` but neither a `mesh` nor `inside`, a state can be made, but nothing sent."""

    n: int
    rows: int  # that each array has here
    axis: str | None = None
    devices: int = 1  # along that axis
    mesh: Mesh | AbstractMesh | None = None  # where the arrays are whole, and sharded over it
    inside: bool = False  # of `shard_map` or `pmap`
    bare: bool = False  # one node's arrays without the node axis, as `pmap` hands them over

    @staticmethod
    def of(
        name: str,
        tree: PyTree,
        n: int,
        mesh: Mesh | None,
        axis_name: str | None,
        look: bool = False,
    ) -> "Layout":
        """By the arrays' types, which are the same under `jit`, unless asked to `look` closer."""
        leaves = jax.tree.leaves(tree)
        leading = {jnp.shape(leaf)[:1] for leaf in leaves}
        if axis_name is not None and (devices := _bound_size(axis_name)):
            rows = _rows_each(n, devices)
            bare = rows == 1 and bool(leading - {(1,)})
            if not bare and leading - {(rows,)}:
                raise InputError(
                    f"each of the {devices} devices along {axis_name!r} holds {rows} of the {n} "
                    f"nodes; give every array of {name} a leading axis of length {rows} there"
                )
            return Layout(n, rows, axis_name, devices, inside=True, bare=bare)
        if axis_name is not None and mesh is None and (leading - {(n,)} or _manual_sizes()):
            return Layout(n, 1, axis_name, n, bare=bool(leading - {(1,)}))
        _check_whole(name, tree, n)

        on = mesh or _mesh_of(leaves)
        seen = next(filter(None, (_spec(leaf, look)[0] for leaf in leaves)), None)
        axis = _node_axis(on, n, axis_name, seen, given=mesh is not None)
        if on is not None and axis is not None:
            _rows_each(n, on.shape[axis])
            _warn_if_elsewhere(name, leaves, axis)
            return Layout(n, n, axis, on.shape[axis], on)
        if axis_name is not None:
            return Layout(n, n, axis_name, _devices_under(leaves) or n)
        _warn_if_gathered(name, leaves, n, on)
        return Layout(n, n)

    @property
    def partition(self) -> Partition:
        assert self.axis is not None
        return Partition(self.n, self.devices, self.axis)

    @property
    def unbound(self) -> bool:
        return self.axis is not None and self.mesh is None and not self.inside

    def require_devices(self) -> None:
        if self.unbound:
            raise InputError(
                f"no axis is named {self.axis!r} here; gossip inside a shard_map or a pmap over "
                "that axis, or give mesh= too"
            )

    def with_node_axis(self, tree: PyTree) -> PyTree:
        def one(leaf: PyTree) -> PyTree:
            return jnp.asarray(leaf)[None] if hasattr(leaf, "shape") else leaf

        return jax.tree.map(one, tree) if self.bare else tree

    def without_node_axis(self, tree: PyTree) -> PyTree:
        def one(leaf: PyTree) -> PyTree:
            return leaf[0] if getattr(leaf, "shape", ())[:1] == (1,) else leaf

        return jax.tree.map(one, tree) if self.bare else tree

    def nodes(self) -> jax.Array:
        """The number of the node that each row belongs to."""
        first = lax.axis_index(self.partition.axis) * self.rows if self.inside else 0
        return first + jnp.arange(self.rows, dtype=jnp.int32)

    def mixer(self, network: Network, rows: PyTree, by_neighbour: bool = False) -> Mixer:
        """For a model with these rows."""

        def for_blocks(partition: Partition, model: PyTree, buckets: bool) -> list[PyTree]:
            mixers = mixers_for_blocks(network, partition, model, buckets=buckets)
            return with_slots(mixers, network, partition) if by_neighbour else mixers

        if self.axis is None:
            mixer = mixer_for_model(network)
        elif self.unbound:
            heard = Halo.of(Links.of(network), self.partition).nodes
            mixer = Silent(heard if self.rows == self.n else 0 * heard[:1])
        else:
            return self.spread(for_blocks, rows)
        return with_slots([mixer], network)[0] if by_neighbour else mixer

    def spread(self, build: Callable[..., list[PyTree]], rows: PyTree) -> PyTree:
        """One mixer from those that `build(partition, model, buckets=)` makes for the devices."""
        self.require_devices()
        model = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows)
        # To join leaves that it has sharded as it likes, XLA would gather them.
        mesh, axis = self.mesh or jax.sharding.get_abstract_mesh(), self.partition.axis
        hidden = [*mesh.auto_axes, *(mesh.explicit_axes if self.inside else ())]
        buckets = all(name == axis or mesh.shape[name] == 1 for name in hidden)
        devices = stack_padded(build(self.partition, model, buckets=buckets))
        return of_this_device(devices, axis) if self.inside else MeshMixer(devices, mesh, axis)


class Silent(Mixer):
    """For making a state outside the `shard_map` in which it will be used."""

    heard: Array  # devices × rows: the nodes of which each device keeps copies

    def publish(self, V: Rows) -> Public:
        copies = jax.tree.map(lambda leaf: take(leaf, self.heard), V)
        return Public(V, copies if self.heard.size else None)


def check_arguments(n: int, mesh: Mesh | None, axis_name: str | None) -> None:
    """What can be said of them before any array is seen."""
    if axis_name is not None:
        expect("axis_name", axis_name, str, '"nodes"')
    if mesh is not None:
        expect("mesh", mesh, Mesh, 'jax.sharding.Mesh(jax.devices(), ("nodes",))')
        if axis_name is not None or len(mesh.axis_names) == 1:
            _rows_each(n, mesh.shape[_node_axis(mesh, n, axis_name, None, given=True)])


def _node_axis(
    mesh: Mesh | AbstractMesh | None, n: int, name: str | None, seen: object, given: bool
) -> str | None:
    """`seen` is what the arrays' first axis is known to be sharded along."""
    if mesh is None:
        return None
    if name is not None:
        return choose("axis_name", name, mesh.axis_names) if given or name in mesh.shape else None
    if isinstance(seen, str) and seen in mesh.shape and (given or mesh.shape[seen] > 1):
        return seen
    if given:
        return USUAL_AXIS if USUAL_AXIS in mesh.shape else mesh.axis_names[0]
    size = mesh.shape[USUAL_AXIS] if USUAL_AXIS in mesh.auto_axes else 1
    return USUAL_AXIS if size > 1 and n % size == 0 else None


def _rows_each(n: int, devices: int) -> int:
    if n % devices:
        raise InputError(
            f"{n} nodes do not divide among {devices} devices, as JAX needs of a "
            "sharded axis; use a number of devices that divides the number of nodes"
        )
    return n // devices


def _bound_size(axis_name: str) -> int | None:
    try:
        return lax.axis_size(axis_name)
    except NameError:
        return None


def _manual_sizes() -> list[int]:
    mesh = jax.sharding.get_abstract_mesh()
    return [mesh.shape[name] for name in mesh.manual_axes]


def sharding_of(leaf: Array) -> NamedSharding | None:
    """Where it can be seen. A tracer's type shows only explicit axes."""
    sharding = None if is_traced(leaf) else getattr(leaf, "sharding", None)
    return sharding if isinstance(sharding, NamedSharding) else None


def _spec(leaf: Array, look: bool) -> tuple[object, ...]:
    sharding = (sharding_of(leaf) if look else None) or jax.typeof(leaf).sharding
    return (*sharding.spec, None)


def _mesh_of(leaves: list[Array]) -> Mesh | AbstractMesh | None:
    meshes = ((sharding_of(leaf) or jax.typeof(leaf).sharding).mesh for leaf in leaves)
    return next((mesh for mesh in meshes if mesh.auto_axes or mesh.explicit_axes), None)


def _devices_under(leaves: list[Array]) -> int | None:
    sharded = ((leaf, sharding_of(leaf)) for leaf in leaves if _spec(leaf, True)[0])
    return next((len(a) // on.shard_shape(a.shape)[0] for a, on in sharded if on), None)


def _check_whole(name: str, tree: PyTree, n: int) -> None:
    remedy = (
        "if the nodes lie along the axis of this shard_map or pmap, give its name as axis_name="
    )
    try:
        check_node_axis(name, tree, n)
    except InputError as error:
        if not _manual_sizes():
            raise
        raise InputError(f"{str(error).partition(';')[0]}; {remedy}") from None
    if n > 1 and n in _manual_sizes() and jax.tree.leaves(tree):
        _warn(f"each device is gossiping alone, among the {n} rows of its own {name}; {remedy}")


def _warn_if_elsewhere(name: str, leaves: list[Array], axis: str) -> None:
    if others := {_spec(leaf, True)[0] for leaf in leaves} - {axis, None}:
        _warn(
            f"the node axis of {name} is sharded along {others.pop()!r}, and gossip would move it "
            f"to {axis!r} in every step; shard it along one axis, and give that as axis_name="
        )


def _warn_if_gathered(
    name: str, leaves: list[Array], n: int, mesh: Mesh | AbstractMesh | None
) -> None:
    if mesh is None:
        return
    unseen = np.array([mesh.shape[axis] for axis in mesh.auto_axes if any(map(is_traced, leaves))])
    seen = any(_spec(leaf, True)[0] for leaf in leaves) and mesh.size > 1
    if seen or any((unseen > 1) & (n % unseen == 0)):
        _warn(
            f"if the node axis of {name} is sharded, XLA will gather all nodes on every device; "
            f"give the mesh axis that holds the nodes, one of {mesh.axis_names}, as axis_name="
        )


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)
