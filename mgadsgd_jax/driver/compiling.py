"""A job's program, compiled for the widest blocks that fit in memory. Nothing is allocated yet."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.partition import stack_padded
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.core import Algorithm
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.driver import loop, memory
from mgadsgd_jax.driver.extras import NOT_PURE
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.pace import MOST_STRIDE, best_stride
from mgadsgd_jax.driver.placement import NODES, NodePlacement, Placement, shapes_of
from mgadsgd_jax.driver.processes import agreed

if TYPE_CHECKING:
    from mgadsgd_jax.driver.job import Job

DEFERRED_ENTRIES = 2**20  # of the means that a device keeps for the meter
TILE = 8  # points that a CPU measures at the price of one


class Compiled(NamedTuple):
    placement: Placement
    shared: Known[loop.Shared]  # still on the host
    own: list[loop.Own]  # for each block
    start: Any
    advance: Any
    memory: memory.Memory


def fitted(job: "Job", placement: Placement) -> Compiled:
    kilobytes = min(memory.free_on(placement.mesh.local_devices[0]) / 2**10, 2**31 - 1)
    return within(2**10 * agreed(int(kilobytes), placement.mesh), job, placement)


def within(free: float, job: "Job", placement: Placement) -> Compiled:
    """Narrow the blocks until XLA's own count of the memory is at most `free` bytes."""
    # CPU devices share the host's memory.
    copies = len(placement.mesh.local_devices) if placement.platform == "cpu" else 1
    while True:
        compiled = compile_for(job, placement)
        needed = _with_results(compiled.memory, job, copies, placement.platform)
        if (excess := sum(needed) - free / copies) <= 0:
            return compiled
        if placement.width == 1 or excess >= needed.scratch:
            raise needed.refusal(copies, free)
        most = int(placement.width * (1 - excess / needed.scratch))
        placement = placement.narrowed(job.planned, min(most, placement.width - 1))


def compile_for(job: "Job", placement: Placement, most_stride: int = MOST_STRIDE) -> Compiled:
    mesh, (shared, own) = placement.mesh, arguments_of(job, placement, most_stride)
    arguments = shapes_of(shared, placement.of_data), shapes_of(own[0], placement.split)
    span = shapes_of(np.zeros(4, np.int32), Placement(mesh, 1).of_data)
    with outside_any_mesh():
        traced = loop.start.trace(mesh, *arguments)
        carry = shapes_of(traced.out_info, placement.split)
        later = loop.advance.trace(mesh, *arguments, carry, span)
        if holds_tracer((traced.jaxpr.consts, later.jaxpr.consts)):  # the user's code captured one
            raise InputError(NOT_PURE)
        start, advance = traced.lower().compile(), later.lower().compile()
    needed = memory.Memory.of(start, advance, carry, mesh.size, len(own))
    return Compiled(placement, shared, own, start, advance, needed)


def arguments_of(
    job: "Job", placement: Placement, most_stride: int = MOST_STRIDE
) -> tuple[Known[loop.Shared], list[loop.Own]]:
    program = job.plan.program, jax.tree.structure(job.plan.problem.x0)
    return Known(_shared(job, placement, most_stride), program), _own(job, placement)


def hardware_of(job: "Job", placement: Placement) -> Hardware:
    each = max(cores() // len(placement.mesh.local_devices), 1)
    return Hardware(placement.platform, placement.width, job.fast_path, each)


def seed_keys(key: jax.Array, seeds: np.ndarray, n: int) -> Keys:
    """Seed s's keys depend on `key` and s alone, so its curve is the same in any company."""
    return Keys.of(fold_in(np.asarray(jax.random.key_data(key))[None], seeds), n)


@contextlib.contextmanager
def outside_any_mesh() -> Iterator[None]:
    """A run has a mesh of its own, also inside the user's `jax.set_mesh`."""
    with contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None):
        yield


def _with_results(needed: memory.Memory, job: "Job", copies: int, platform: str) -> memory.Memory:
    """On a CPU the traces share the devices' memory. They have a row for every seed."""
    if platform != "cpu":
        return needed
    problem, number = job.plan.problem, jax.dtypes.canonicalize_dtype(float).itemsize
    iterates = len(job.plans) * len(job.seeds) * problem.n * problem.d * number / copies
    records = needed.records * (2 + len(job.seeds) / len(job.distinct))
    return needed._replace(states=needed.states + iterates, records=records)


def _shared(job: "Job", placement: Placement, most_stride: int) -> loop.Shared:
    plan, extras, hardware = job.plan, job.extras, hardware_of(job, placement)
    problem, batch, stops = plan.problem, plan.recursion.batch, plan.stops.astype(np.int32)
    reach = max(problem.reach() or np.inf, extras.reach()) * problem.d**0.5
    stride = None if hardware.platform == "cpu" else best_stride(stops, most_stride)
    ends_at_a_record = stride is not None and bool(stride >= np.diff(stops).max(initial=0))

    def around(algorithm: Algorithm, nodes: range) -> loop.Shared:
        x0 = jax.tree.map(lambda X: X.mean(0) if algorithm.centralised else X[nodes], extras.x0)
        deferred = _deferred(job, placement) if algorithm.meter.together else 0
        return loop.Shared(algorithm, stops, reach, x0, deferred, stride, ends_at_a_record)

    if not isinstance(placement, NodePlacement):
        seams = problem.oracle(batch, hardware), problem.meter(hardware)
        return around(
            plan.algorithm(*seams, plan.mixer(hardware), problem.n, hardware), range(problem.n)
        )
    partition, by_device = placement.partition, []
    for device, mixer in enumerate(plan.mixers(partition)):
        oracle, meter = problem.part(nodes := partition.nodes(device), batch, hardware)
        algorithm = plan.algorithm(
            oracle, meter.replace(axis=NODES), mixer, partition.size, hardware
        )
        by_device.append(around(algorithm, nodes))
    return stack_padded(by_device)


def _deferred(job: "Job", placement: Placement) -> int:
    """How many of each seed's means fit in `DEFERRED_ENTRIES`."""
    records = len(job.plan.stops) if job.extras.target is None else 1
    records = min(records, TILE) if job.referee else records  # each look measures all the room
    held = placement.blocks(job.planned) * placement.width * job.plan.problem.d
    most = max(DEFERRED_ENTRIES // held, 1)
    return min(records, most if most < TILE else most - most % TILE)


def _own(job: "Job", placement: Placement) -> list[loop.Own]:
    keys = seed_keys(job.key, np.tile(job.distinct, len(job.plans)), job.plan.problem.n)
    nodes, network = placement.in_blocks(keys.nodes, True), placement.in_blocks(keys.network)
    columns = [
        placement.in_blocks(np.repeat(column, len(job.distinct))) if varies else [None] * len(nodes)
        for column, varies in zip(job.columns(), job.varying or job.differing(), strict=True)
    ]
    return [
        loop.Own(Keys(nodes[block], network[block]), [column[block] for column in columns])
        for block in range(len(nodes))
    ]
