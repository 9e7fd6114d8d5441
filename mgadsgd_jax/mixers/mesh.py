"""Gossip on arrays whose node axis is sharded over a mesh, from outside `shard_map`."""

from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.errors import is_traced
from mgadsgd_jax.base.pytrees import static, take
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.mixers.public import Code, Public, for_each_public


class MeshMixer(Mixer):
    """Each call is one `shard_map`, in which every device's own mixer makes the same call."""

    devices: Mixer  # every device's, stacked
    mesh: Mesh | AbstractMesh = static()
    axis: str = static()
    moment: tuple[Array, Whole] | None = None  # the arguments of `at`

    def gossip_at(self, key: Array, clock: Whole) -> Self:
        return self.replace(moment=(key, clock))

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return self._alike("__call__", (V,), gossip=gossip, offset=offset)

    def residual(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return self._alike("residual", (V,), gossip=gossip, offset=offset)

    def pull_and_push(self, U: Rows, V: Rows, **offset: Whole) -> tuple[Rows, Rows]:
        return self._alike("pull_and_push", (U, V), **offset)

    def mean(self, V: Rows) -> Rows:
        return self._alike("mean", (V,))

    def largest(self, values: jax.Array, rounds: Whole) -> jax.Array:
        return self._alike("largest", (values,), rounds=rounds)

    def self_weights(self) -> jax.Array:
        return self._call("self_weights", (), (), P(self.axis))

    @property
    def slots(self) -> int:
        return self.devices.slots

    def neighbours(self, V: Rows, *, offset: Whole = 0) -> tuple[Rows, jax.Array]:
        specs = self._specs(V)
        heard = jax.tree.map(self._with_a_second_axis, specs)
        return self._call("neighbours", (V,), (specs,), (heard, P(self.axis)), offset=offset)

    def exchange(self, messages: PyTree, *, offset: Whole = 0) -> PyTree:
        return self._alike("exchange", (messages,), offset=offset)

    def own_weights(self, *, offset: Whole = 0) -> jax.Array:
        return self._call("own_weights", (), (), P(self.axis), offset=offset)

    def publish(self, V: Rows) -> Public:
        return self._call("publish", (V,), (self._specs(V),), self._public_specs(V))

    def send(self, V: Rows, keys: Array, code: Code) -> Public:
        """A compressor takes a node's whole row, even if that is itself sharded."""
        whole = jax.tree.map(lambda _: P(self.axis), (V, keys))
        sent = self._call("send", (V, keys), whole, P(self.axis), everywhere=True, code=code)
        return self._moved(sent, self._public_specs(V))

    def public_residual(self, H: PyTree) -> PyTree:
        specs = for_each_public(lambda each: self._public_specs(each.own), H)
        results = for_each_public(lambda each: self._specs(each.own), H)
        return self._call("public_residual", (H,), (specs,), results)

    def _alike(self, name: str, rows: tuple, **rest: PyTree) -> PyTree:
        """A call whose result is laid out like its rows."""
        specs = self._specs(rows)
        return self._call(name, rows, specs, specs if len(rows) > 1 else specs[0], **rest)

    def _call(
        self,
        name: str,
        rows: tuple,
        specs: tuple,
        results: PyTree,
        everywhere: bool = False,
        **rest: PyTree,
    ) -> PyTree:
        """Unless it is manual `everywhere`, the mesh's other automatic axes stay so."""
        # Traced values must be arguments. The others, such as a depth, stay readable.
        leaves, shape = jax.tree.flatten((self.devices, self.moment, rest))
        traced = {place: leaf for place, leaf in enumerate(leaves) if is_traced(leaf)}

        def on_device(traced: dict[int, jax.Array], *rows: PyTree) -> PyTree:
            devices, moment, rest = jax.tree.unflatten(
                shape, [traced.get(*pair) for pair in enumerate(leaves)]
            )
            mixer = of_this_device(devices, self.axis)
            return getattr(mixer if moment is None else mixer.at(*moment), name)(*rows, **rest)

        manual = {self.axis, *(self.mesh.axis_names if everywhere else self.mesh.explicit_axes)}
        how: dict[str, Any] = {"in_specs": (P(), *specs), "out_specs": results, "check_vma": False}
        mapped = jax.shard_map(on_device, mesh=self.mesh, axis_names=manual, **how)
        return jax.jit(mapped)(traced, *self._moved(rows, specs))

    def _specs(self, V: PyTree) -> PyTree:
        return jax.tree.map(partial(rows_spec, self.axis), V)

    def _public_specs(self, V: Rows) -> Public:
        own = self._specs(V)
        if self.mesh.shape[self.axis] == 1:
            return Public(own)
        return Public(own, jax.tree.map(self._with_a_second_axis, own))

    def _with_a_second_axis(self, spec: P) -> P:
        return P(self.axis, None, *spec[1:])

    def _moved(self, tree: PyTree, specs: PyTree) -> PyTree:
        """Along explicit axes, JAX moves nothing unless it is asked to."""
        return jax.tree.map(partial(resharded, self.mesh), tree, specs)


def of_this_device(devices: PyTree, axis: str) -> PyTree:
    """Inside `shard_map`, this device's part of what `stack_padded` made."""
    return jax.tree.map(lambda stacked: take(stacked, lax.axis_index(axis)), devices)


def rows_spec(axis: str, leaf: Array, seen: NamedSharding | None = None) -> P:
    """The node axis along `axis`, and the others as `seen`, or as the leaf's type has them."""
    rest = (*(seen or jax.typeof(leaf).sharding).spec, *[None] * leaf.ndim)[1 : leaf.ndim]
    return P(axis, *(None if axis in _names(part) else part for part in rest))


def resharded(mesh: Mesh | AbstractMesh, leaf: Array, spec: P) -> Array:
    if not mesh.explicit_axes:
        return leaf
    spec = P(*(part if set(_names(part)) <= set(mesh.explicit_axes) else None for part in spec))
    return jax.sharding.reshard(jnp.asarray(leaf), NamedSharding(mesh, spec))


def _names(part: str | tuple[str, ...] | None) -> tuple[str | None, ...]:
    return part if isinstance(part, tuple) else (part,)
