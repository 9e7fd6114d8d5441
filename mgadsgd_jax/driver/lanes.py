"""Many seeds in one compiled call: `vmap` within a block, blocks in turn, devices at once."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.partition import first_of
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.core.measures import Records
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.loop import Lane, Loop
from mgadsgd_jax.driver.placement import NODES
from mgadsgd_jax.mixers import is_gossip
from mgadsgd_jax.oracles import Meter
from mgadsgd_jax.parts.recursion import Recursion

Varied = list[Array | None]  # for each parameter: its value by lane, or None if it is shared


def differences(recursions: Sequence[Recursion], seeds: int, varying: Sequence[bool]) -> Varied:
    columns = zip(_columns(recursions), varying, strict=True)
    return [np.repeat(column, seeds) if varies else None for column, varies in columns]


def varying(recursions: Sequence[Recursion]) -> list[bool]:
    """Which of their parameters differ among recursions of one family."""
    return [isinstance(each[0], float) and len(set(each)) > 1 for each in _columns(recursions)]


def lane_keys(key: jax.Array, seeds: np.ndarray, n: int) -> Keys:
    """Seed s's keys depend on `key` and s alone, so its curve is the same in any company."""
    return Keys.of(fold_in(np.asarray(jax.random.key_data(key))[None], seeds), n)


@functools.partial(jax.jit, static_argnames=("mesh",))
def start(mesh: Mesh, loop: Known[Loop], varied: Varied, keys: Keys) -> Lane:
    def one(loop: Loop, _: None, varied: Varied, keys: Keys) -> Lane:
        return _for_lane(loop, varied).start(keys)

    def in_turn(block: Callable[..., Lane], per_lane: PyTree) -> Lane:
        return lax.map(lambda own: block(*own), per_lane)

    return _over_lanes(mesh, one, in_turn, loop.tree, None, varied, keys)


@functools.partial(jax.jit, static_argnames=("mesh",), donate_argnames=("lanes",))
def advance(
    mesh: Mesh, loop: Known[Loop], varied: Varied, keys: Keys, lanes: Lane, span: Array
) -> Lane:
    def one(loop: Loop, span: jax.Array, varied: Varied, keys: Keys, lane: Lane) -> Lane:
        return _for_lane(loop, varied).advance(keys, lane, *span)

    def in_place(block: Callable[..., Lane], per_lane: PyTree) -> Lane:
        """`lax.map` would fill fresh memory with zeros at every call."""
        *fixed, lanes = per_lane

        def turn(index: jax.Array, lanes: Lane) -> Lane:
            moved = block(*jax.tree.map(lambda leaf: leaf[index], (*fixed, lanes)))
            return jax.tree.map(
                lambda leaf, new: lax.dynamic_update_index_in_dim(leaf, new, index, 0), lanes, moved
            )

        return lax.fori_loop(0, len(lanes.diverged_at), turn, lanes)

    return _over_lanes(mesh, one, in_place, loop.tree, span, varied, keys, lanes)


@functools.partial(jax.jit, static_argnames=("mesh",))
def measure(mesh: Mesh, meter: Known[Meter], means: jax.Array) -> Records:
    """The meter's records of the waiting means: all that a device holds, in one pass."""
    (axis,) = mesh.axis_names

    def on_device(meter: Meter, means: jax.Array) -> Records:
        own = first_of(meter) if axis == NODES else meter
        records = own.many(means.reshape(-1, means.shape[-1]))
        return {name: values.reshape(means.shape[:-1]) for name, values in records.items()}

    return _on_each_device(mesh, on_device, P(axis))(meter.tree, means)


def _for_lane(loop: Loop, varied: Varied) -> Loop:
    common, shape = _parameters(loop.algorithm.recursion)
    pairs = zip(common, varied, strict=True)
    recursion = shape.unflatten([same if own is None else own for same, own in pairs])
    return loop.replace(algorithm=loop.algorithm.replace(recursion=recursion))


def _parameters(recursion: Recursion) -> tuple[list[PyTree], PyTree]:
    return jax.tree.flatten(recursion, is_leaf=is_gossip)


def _columns(recursions: Sequence[Recursion]) -> list[tuple[PyTree, ...]]:
    return list(zip(*(_parameters(recursion)[0] for recursion in recursions), strict=True))


def _over_lanes(
    mesh: Mesh,
    one: Callable[..., Lane],
    over_blocks: Callable[..., Lane],
    loop: Loop,
    common: PyTree,
    *per_lane: PyTree,
) -> Lane:
    (axis,) = mesh.axis_names

    def on_device(loop: Loop, common: PyTree, per_lane: PyTree) -> Lane:
        in_lane = functools.partial(one, first_of(loop) if axis == NODES else loop, common)
        return over_blocks(jax.vmap(in_lane), per_lane)

    return _on_each_device(mesh, on_device, P(), P(axis))(loop, common, per_lane)


def _on_each_device(mesh: Mesh, work: Callable[..., PyTree], *specs: P) -> Callable[..., PyTree]:
    """The first argument holds the data: each device's own, where the nodes are spread."""
    (axis,) = mesh.axis_names
    in_specs = (P(axis) if axis == NODES else P(), *specs)
    return jax.shard_map(work, mesh=mesh, in_specs=in_specs, out_specs=P(axis), check_vma=False)
