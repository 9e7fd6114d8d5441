"""Rough estimates of a run's time and memory, made before anything is allocated."""

from typing import NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.memory import free_bytes
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver.placement import Placement
from mgadsgd_jax.oracles import Site

CPU_SPEED = 2e9  # multiplications a second on one core, on the slow side
ACCELERATOR_SPEED = 100 * CPU_SPEED
ITERATION_WORK = 2_000  # what an iteration costs however small it is
RECORD_WORK = 50  # of a row's logarithm and exponential
STATE_COPIES = 6  # iterates that a method keeps, at most
TABLE_COPIES = 3  # the table, the one being made, and the one kept for resuming
SCRATCH_COPIES = 8  # and those that it needs within a step


def work(plan: Plan, worst: bool) -> int:
    """About how many multiplications one seed takes."""
    problem, network = plan.problem, plan.context.network
    row_work = problem.workload(plan.recursion.batch, Site()).row_work
    spent = plan.context.spent(plan.recursion, np.array(plan.iterations))
    gradients = 2 * float(spent["samples"]) * problem.n * row_work
    at_each_node = worst + ("node_gap" in dict(plan.requested.built_in).values())
    points = len(plan.stops) * (1 + at_each_node * problem.n)
    records = points * (problem.rows or problem.n) * (row_work + RECORD_WORK)
    gossip = float(spent["vectors"]) * network.sparse.nnz * problem.d
    overhead = plan.iterations * (ITERATION_WORK + SCRATCH_COPIES * problem.n * problem.d)
    return int(gradients + records + gossip + overhead)


def seconds(work: float, platform: str) -> float:
    return work / (CPU_SPEED if platform == "cpu" else ACCELERATOR_SPEED)


class Memory(NamedTuple):
    """Bytes, by what they are for, and the bytes that are free."""

    data: float
    iterates: float
    minibatches: float
    records: float
    tables: float
    free: float

    @property
    def needed(self) -> float:
        return sum(self[:-1])

    def check(self) -> None:
        remedies = {
            "data": "use fewer rows, fewer devices or a sparse matrix",
            "iterates": "use fewer seeds or nodes, or float32; a sweep runs seeds in turn",
            "minibatches": "use a smaller batch",
            "records": "use fewer records or seeds",
            "tables": "use fewer seeds at once, or gt-svrg, which stores no table",
        }
        if self.needed > self.free:
            largest = max(remedies, key=lambda name: getattr(self, name))
            raise InputError(
                f"this run needs about {self.needed / 1e9:,.1f} GB of memory, mostly for its "
                f"{largest}, and {self.free / 1e9:,.1f} GB is free; {remedies[largest]}"
            )


def memory(plan: Plan, placement: Placement, results: int) -> Memory:
    """For the host, whose memory all CPU devices share, or for one accelerator."""
    problem, batch = plan.problem, plan.recursion.batch
    on_host, number = placement.platform == "cpu", jax.dtypes.canonicalize_dtype(float).itemsize
    copies = len(placement.mesh.local_devices) if on_host else 1
    active, held = copies * placement.width, copies * placement.width * placement.blocks
    iterates = (STATE_COPIES * held + SCRATCH_COPIES * active) * placement.share + results * on_host
    workload = problem.workload(batch, Site(placement.platform))
    return Memory(
        data=number * copies * placement.share * workload.data,
        iterates=number * iterates * problem.n * problem.d,
        minibatches=number * active * placement.share * workload.scratch,
        records=number * 3 * (2 + plan.measures.entries) * max(held, results) * len(plan.stops),
        tables=number * TABLE_COPIES * held * problem.n * plan.recursion.table_entries(),
        free=_free_bytes(placement.mesh.local_devices[0]),
    )


def _free_bytes(device: jax.Device) -> float:
    if (stats := device.memory_stats()) and "bytes_limit" in stats:
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    return free_bytes()
