"""What to run: some configurations that share a program, with their seeds and their devices."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Protocol

import jax
import numpy as np

from mgadsgd_jax import kernel
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver import compiling, memory, pace
from mgadsgd_jax.driver.execution import Execution, Progress
from mgadsgd_jax.driver.extras import NOT_PURE, Extras
from mgadsgd_jax.driver.loop import parameters_of
from mgadsgd_jax.driver.outcome import trace_of, with_its_cause
from mgadsgd_jax.driver.placement import SEEDS, Placement, placement_for
from mgadsgd_jax.driver.processes import agreed, spans_processes
from mgadsgd_jax.driver.saving import Checkpoint, saving
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.networks.traced import TracedNetwork

Report = Callable[[int], object]  # hears how many iterations are done


class Referee(Protocol):
    """Ends runs early. A block goes on for as long as one of its runs is wanted."""

    def next_halt(self, recorded: int) -> int:
        """The iteration at which it wants to look next, once so many records are taken."""

    def wanted(self, execution: Execution) -> np.ndarray:
        """For each run, whether it should go on."""


@dataclasses.dataclass(frozen=True)
class Job:
    """Jobs of one family with the same `capacity` and `varying` share their compiled program."""

    plans: Sequence[Plan]
    seeds: np.ndarray
    key: jax.Array
    fast_path: bool = True
    devices: Sequence[jax.Device] | None = None
    spread: str = SEEDS
    capacity: int | None = None  # the runs to lay the blocks out for
    varying: Sequence[bool] | None = None  # the parameters that get a value per run
    extras: Extras = dataclasses.field(default_factory=Extras)
    earlier: Progress | None = None  # to go on from
    referee: Referee | None = None

    def __post_init__(self) -> None:
        traced_network = isinstance(self.plan.context.network, TracedNetwork)
        if traced_network or holds_tracer((self.key, self.plan.recursion)):
            raise InputError(NOT_PURE)

    @property
    def plan(self) -> Plan:
        return self.plans[0]

    @property
    def distinct(self) -> np.ndarray:
        """The seeds to run. Without randomness they all give one curve."""
        return self.seeds if self.plan.random else self.seeds[:1]

    @property
    def count(self) -> int:
        return len(self.plans) * len(self.distinct)

    @property
    def planned(self) -> int:
        return self.capacity or self.count

    @cached_property
    def placement(self) -> Placement:
        """Before memory has had its say."""
        problem, hardware = self.plan.problem, Hardware(jax.default_backend(), cores=cores())
        workload = problem.workload(self.plan.recursion.batch, hardware)
        where = problem.n, problem.d, self.devices, self.fast_path, workload
        return placement_for(self.spread, self.planned, *where)

    def columns(self) -> list[tuple[PyTree, ...]]:
        """Each parameter's value in each plan."""
        return list(zip(*(parameters_of(plan.recursion)[0] for plan in self.plans), strict=True))

    def differing(self) -> list[bool]:
        return [isinstance(each[0], float) and len(set(each)) > 1 for each in self.columns()]

    def gradients_by(self) -> str:
        """In words, for a report."""
        hardware = compiling.hardware_of(self, self.placement)
        return self.plan.problem.gradients_by(self.plan.recursion.batch, hardware)

    def run(
        self, report: Report = lambda done: None, checkpoint: Checkpoint | None = None
    ) -> list[Trace]:
        """A trace for each plan."""
        return self.traces(self.execute(report, checkpoint))

    def execute(
        self, report: Report = lambda done: None, checkpoint: Checkpoint | None = None
    ) -> Execution:
        """If a device runs out of memory after all, the job starts again in narrower blocks."""
        placement = self.placement
        workload = self.plan.problem.workload(self.plan.recursion.batch, Hardware())
        if workload.needs_kernel and self.fast_path and placement.platform == "cpu":
            kernel.warn_if_missing()
        while True:
            try:
                compiled = compiling.fitted(self, placement)
                placement = compiled.placement
                return self._in_slices(compiled, report, checkpoint)
            except Exception as error:
                # Other processes would not know of it, and would wait for this one.
                if not memory.ran_out(error) or spans_processes(placement.mesh):
                    raise
                if placement.width == 1:
                    remedy = "use a smaller batch or model, or fewer seeds"
                    raise memory.TooLarge(f"the device ran out of memory; {remedy}") from error
            placement = placement.narrowed(self.planned, placement.width // 2)

    def traces(self, execution: Execution) -> list[Trace]:
        def by_plan(by_run: np.ndarray) -> np.ndarray:
            values = by_run.reshape(len(self.plans), -1, *by_run.shape[1:])
            return np.repeat(values, len(self.seeds) // len(self.distinct), axis=1)

        # The curves of a run that is lost go on to the end, at infinity.
        diverged_at = execution.diverged_at()
        kept = slice(None if diverged_at.all() else execution.recorded)
        records = {name: values[:, kept] for name, values in execution.records().items()}
        results = jax.tree.map(by_plan, (records, execution.x(), diverged_at))
        traces = []
        for place, plan in enumerate(self.plans):
            so_far = dataclasses.replace(plan, stops=plan.stops[kept])
            trace = trace_of(so_far, self.seeds, *jax.tree.map(itemgetter(place), results))
            traces.append(with_its_cause(trace, plan, self.key))
        return traces

    def _in_slices(
        self, compiled: compiling.Compiled, report: Report, checkpoint: Checkpoint | None
    ) -> Execution:
        execution, stops = self._begun(compiled, checkpoint), self.plan.stops
        slices = pace.Pace(min(pace.SLICE_SECONDS, checkpoint.every if checkpoint else np.inf))
        with saving(execution, checkpoint) as save_if_due:
            while not self._has_ended(execution):
                if execution.recorded:
                    report(execution.k)
                    save_if_due()
                k, recorded, began = execution.k, execution.recorded, time.perf_counter()
                halt = execution.next_halt() if self.extras.target is None else stops[recorded]
                verdict_at = self.referee.next_halt(recorded) if self.referee else np.inf
                halt = min(halt, verdict_at)
                last = min(slices.next_end(k, stops, execution.stride), int(halt))
                execution.advance(agreed(last, execution.mesh))
                if execution.diverged_at().all():
                    break
                if self.referee and execution.k == verdict_at:
                    execution.wanted = self.referee.wanted(execution)
                    if not execution.wanted.any():
                        break
                seconds, iterations = time.perf_counter() - began, execution.k - k
                slices.took(seconds, iterations, execution.recorded - recorded)
                if stride := execution.stride:
                    most = agreed(pace.shorter_stride(stride, seconds, iterations), execution.mesh)
                    if most < stride and execution.recorded < len(stops):
                        execution.go_on_with(compiling.compile_for(self, compiled.placement, most))
        report(self.plan.iterations)
        return execution

    def _begun(self, compiled: compiling.Compiled, checkpoint: Checkpoint | None) -> Execution:
        execution = Execution(compiled, self.plan.stops, self.count)
        saved = checkpoint.load() if checkpoint else None
        if saved and not execution.began_like(saved):
            message = "a checkpoint's first records are not this run's, so the run starts again"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            saved = None
        if progress := saved or self.earlier:
            execution.take_up(progress)
        return execution

    def _has_ended(self, execution: Execution) -> bool:
        """At the last record, or at one by which every seed has reached the target."""
        taken, stops = execution.recorded, self.plan.stops
        if self.extras.target is None or taken == 0 or stops[taken - 1] != execution.k:
            return taken == len(stops)
        records = {name: values[:, :taken] for name, values in execution.records().items()}
        return taken == len(stops) or self.extras.all_have_arrived(records)
