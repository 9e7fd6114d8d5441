"""The compiled code: a scan between records, under `vmap` over seeds and `shard_map` over devices.

`start` and `advance` take one block: as many seeds as the devices run side by side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.partition import first_of
from mgadsgd_jax.base.pytrees import Struct, matmul, squared_norms, static, where
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows
from mgadsgd_jax.core import Algorithm, State
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.core.measures import Records
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.placement import NODES
from mgadsgd_jax.mixers import is_gossip
from mgadsgd_jax.mixers.public import for_each_public
from mgadsgd_jax.oracles import Meter

# On a CPU, XLA sums rows of these lengths so slowly that a product saves a quarter of a run.
SUMMED_BY_PRODUCT = range(400, 3000)


class Shared(Struct):
    """What all seeds have in common."""

    algorithm: Algorithm
    stops: Array  # the iterations to record, in order
    reach: Real  # an iterate larger than this has diverged
    x0: PyTree  # one row per node, or None for the problem's
    deferred: int = static()  # how many means are kept for `measure`; with 0, none is deferred
    stride: int | None = static()  # the scan's length, where it must be known when compiling
    ends_at_a_record: bool = static()  # whether each scan then ends at a record


class Own(NamedTuple):
    """What tells one seed from another."""

    keys: Keys
    parameters: list[Array | None]  # the method's that a sweep varies; None for the others


class Carry(NamedTuple):
    """What one seed carries. The iteration's number is apart, since all seeds share it."""

    variables: PyTree
    diverged_at: jax.Array  # the first iteration out of bounds, or 0
    records: Records
    means: jax.Array | None


def start_seed(shared: Shared, keys: Keys) -> Carry:
    state = shared.algorithm.start(keys, shared.x0)
    measure = partial(shared.algorithm.records_and_mean, deferred=shared.deferred > 0)
    shapes, mean = jax.eval_shape(measure, state)
    records = jax.tree.map(lambda s: jnp.zeros((len(shared.stops), *s.shape), s.dtype), shapes)
    means = jnp.zeros((shared.deferred, *mean.shape), mean.dtype) if shared.deferred else None
    return Carry(state.variables, jnp.int32(0), records, means)


def advance_seed(shared: Shared, keys: Keys, carry: Carry, span: jax.Array) -> Carry:
    """`span` holds the iteration and the count of records: as they are, and as they shall be."""
    algorithm, stride, (first, taken, last, wanted) = shared.algorithm, shared.stride, span

    def step(k: jax.Array, moving: PyTree) -> PyTree:
        variables = algorithm.step(State(moving[0], k, keys)).variables
        fresh = (moving[1] == 0) & ~_within_reach(shared, variables.x)
        return variables, jnp.where(fresh, k + 1, moving[1])

    @jax.named_scope("record")
    def record(index: jax.Array, notes: PyTree, state: State) -> PyTree:
        (records, means), deferred = notes, shared.deferred
        new, mean = algorithm.records_and_mean(state, deferred > 0)
        put = partial(lax.dynamic_update_index_in_dim, axis=0)
        records = jax.tree.map(lambda all, one: put(all, one, index), records, new)
        return records, put(means, mean, index % deferred) if deferred else None

    def until_record(now: tuple[jax.Array, jax.Array, Carry]) -> tuple[jax.Array, jax.Array, Carry]:
        k, index, carry = now
        end = jnp.minimum(jnp.minimum(shared.stops[index], last), k + stride if stride else last)
        moving = _iterate(step, k, end, carry[:2], stride)
        due, arguments = end == shared.stops[index], (index, carry[2:], State(moving[0], end, keys))
        if shared.ends_at_a_record:
            notes = record(*arguments)
        else:
            notes = lax.cond(due, record, lambda _, same, __: same, *arguments)
        return end, index + due, Carry(*moving, *notes)

    def unfinished(now: tuple[jax.Array, jax.Array, Carry]) -> jax.Array:
        return (now[0] < last) | (now[1] < wanted)

    return lax.while_loop(unfinished, until_record, (first, taken, carry))[2]


def _iterate(
    step: Callable[..., PyTree], first: jax.Array, end: jax.Array, state: PyTree, stride: int | None
) -> PyTree:
    """An accelerator waits for the host at each branch, and at each turn of an open-ended loop.

    There the scan has a fixed length, and the steps beyond the end are computed and dropped. A CPU
    leaves the length open, since skipping a step would cost it a copy of the state.
    """
    if stride is None:
        return lax.fori_loop(first, end, step, state)

    def masked(state: PyTree, turn: jax.Array) -> tuple[PyTree, None]:
        return where(first + turn < end, step(first + turn, state), state), None

    return lax.scan(masked, state, jnp.arange(stride, dtype=first.dtype))[0]


def _within_reach(shared: Shared, X: Rows) -> jax.Array:
    """Whether all nodes on this device are; false for NaN too."""
    if isinstance(X, jax.Array) and X.ndim == 2 and X.shape[1] in SUMMED_BY_PRODUCT:
        X = X.astype(jnp.promote_types(X.dtype, jnp.float32))  # float16 overflows at 256²
        squares = matmul(X * X, jnp.ones(X.shape[1], X.dtype))
    else:
        squares = squared_norms(X)
    return jnp.all(shared.algorithm.mixer.without_padding(squares, 0) < shared.reach**2)


@partial(jax.jit, static_argnames="mesh")
def start(mesh: Mesh, shared: Known[Shared], own: Own) -> Carry:
    return _for_each_seed(mesh, start_seed, shared.tree, own)


@partial(jax.jit, static_argnames="mesh", donate_argnames="carry")
def advance(mesh: Mesh, shared: Known[Shared], own: Own, carry: Carry, span: Array) -> Carry:
    return _for_each_seed(mesh, advance_seed, shared.tree, own, (carry,), (span,))


@partial(jax.jit, static_argnames="mesh")
def with_copies(mesh: Mesh, shared: Known[Shared], variables: PyTree) -> PyTree:
    """A saved state, with each device's copies of what its nodes know of their neighbours."""

    def on_device(shared: Shared, variables: PyTree) -> PyTree:
        publish = jax.vmap(shared.algorithm.mixer.publish)
        return for_each_public(lambda H: publish(H.own), variables)

    return _on_each_device(mesh, on_device, P(*mesh.axis_names))(shared.tree, variables)


@partial(jax.jit, static_argnames="mesh")
def measure(mesh: Mesh, meter: Known[Meter], means: Sequence[jax.Array]) -> list[Records]:
    """The meter's records of some blocks' deferred means, in one pass over the data."""

    def on_device(meter: Meter, means: Sequence[jax.Array]) -> list[Records]:
        points = jnp.stack(means)
        records = meter.many(points.reshape(-1, points.shape[-1]))
        by_block = {name: values.reshape(points.shape[:-1]) for name, values in records.items()}
        return [{name: by_block[name][block] for name in records} for block in range(len(means))]

    return _on_each_device(mesh, on_device, P(*mesh.axis_names))(meter.tree, means)


def parameters_of(recursion: PyTree) -> tuple[list[PyTree], PyTree]:
    """Those that `Own.parameters` lists, and how to put them together."""
    return jax.tree.flatten(recursion, is_leaf=is_gossip)


def _for_each_seed(
    mesh: Mesh,
    function: Callable[..., Carry],
    shared: Shared,
    own: Own,
    by_seed: tuple[PyTree, ...] = (),
    common: tuple[PyTree, ...] = (),
) -> Carry:
    def one_seed(shared: Shared, common: PyTree, own: Own, by_seed: PyTree) -> Carry:
        usual, shape = parameters_of(shared.algorithm.recursion)
        values = [a if b is None else b for a, b in zip(usual, own.parameters, strict=True)]
        algorithm = shared.algorithm.replace(recursion=shape.unflatten(values))
        return function(shared.replace(algorithm=algorithm), own.keys, *by_seed, *common)

    block, split = jax.vmap(one_seed, (None, None, 0, 0)), P(*mesh.axis_names)
    return _on_each_device(mesh, block, P(), split, split)(shared, common, own, by_seed)


def _on_each_device(mesh: Mesh, work: Callable[..., PyTree], *specs: P) -> Callable[..., PyTree]:
    """The first argument holds the data: each device's own, where the nodes are spread."""
    (axis,) = mesh.axis_names

    def on_device(data: PyTree, *rest: PyTree) -> PyTree:
        return work(first_of(data) if axis == NODES else data, *rest)

    in_specs = (P(axis) if axis == NODES else P(), *specs)
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=in_specs, out_specs=P(axis), check_vma=False
    )
