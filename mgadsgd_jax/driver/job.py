"""Plans of one family, with their seeds, placed on the devices and run."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.partition import Partition, stack_padded
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.core import Algorithm, Plan
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.driver import footprint, lanes
from mgadsgd_jax.driver.execution import Arguments, Execution, Progress
from mgadsgd_jax.driver.extras import NOT_PURE, Extras
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.loop import Loop
from mgadsgd_jax.driver.outcome import trace_of
from mgadsgd_jax.driver.placement import NODES, SEEDS, NodePlacement, Placement, placement_for
from mgadsgd_jax.driver.saving import Checkpoint, saving
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.mixers import mixer_for, mixers_for_blocks
from mgadsgd_jax.networks.traced import TracedNetwork
from mgadsgd_jax.oracles import Site

SLICE_SECONDS = 1.0
WAITING_ENTRIES = 2**20  # of the means that a device holds for the meter
TILE = 8  # points that a CPU measures at the price of one


@dataclasses.dataclass(frozen=True)
class Job:
    """One compiled program, run for every seed of every plan.

    Jobs with the same `capacity` and `varying` share their program, whatever they hold.
    """

    plans: Sequence[Plan]
    seeds: np.ndarray
    key: jax.Array
    tuned: bool = True
    devices: Sequence[jax.Device] | None = None
    spread: str = SEEDS
    capacity: int | None = None  # lanes to compile for
    varying: Sequence[bool] | None = None  # the parameters that get a value per lane
    extras: Extras = dataclasses.field(default_factory=Extras)
    earlier: Progress | None = None  # to go on from

    def __post_init__(self) -> None:
        plan = self.plan
        if holds_tracer((self.key, plan.recursion)) or isinstance(
            plan.context.network, TracedNetwork
        ):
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

    @cached_property
    def placement(self) -> Placement:
        problem, count = self.plan.problem, self.capacity or self.count
        site = Site(jax.default_backend(), 1, self.tuned, cores())
        threaded = problem.workload(self.plan.recursion.batch, site).threaded
        return placement_for(
            self.spread, count, problem.n, problem.d, self.devices, self.tuned, threaded
        )

    @cached_property
    def work(self) -> int:
        """About how many multiplications each device has to do."""
        per_lane, placement = footprint.work(self.plan, self.plan.requested.worst), self.placement
        return int(per_lane * placement.blocks * placement.width * placement.share)

    @cached_property
    def memory(self) -> footprint.Memory:
        return footprint.memory(self.plan, self.placement, len(self.plans) * len(self.seeds))

    def run(
        self,
        report: Callable[[int], object] = lambda iterations: None,
        checkpoint: Checkpoint | None = None,
    ) -> list[Trace]:
        """A trace for each plan. `report` hears how many more iterations are done."""
        return self.traces(self.execute(report, checkpoint))

    def execute(
        self,
        report: Callable[[int], object] = lambda iterations: None,
        checkpoint: Checkpoint | None = None,
    ) -> Execution:
        self.memory.check()
        execution = Execution(self.arguments(), self.placement, self.plan.stops, self.count)
        saved = checkpoint.load() if checkpoint else None
        if saved and not execution.began_like(saved):
            message = "a checkpoint's first records are not this run's, so the run starts again"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            saved = None
        if progress := saved or self.earlier:
            execution.take_up(progress)
            report(progress.k)
            if self._has_arrived(execution):
                return execution
        seconds = min(SLICE_SECONDS, checkpoint.every) if checkpoint else SLICE_SECONDS
        with saving(execution, checkpoint) as save_if_due:
            for last in self._slices(execution, seconds):
                first = execution.k
                execution.advance(last)
                ended = execution.diverged_at().all() or self._has_arrived(execution)
                report((self.plan.iterations if ended else last) - first)
                if ended or last == self.plan.iterations:
                    break
                save_if_due()
        return execution

    def gradients_by(self) -> str:
        """In words, for a report."""
        return self.plan.problem.gradients_by(self.plan.recursion.batch, self._site)

    def arguments(self) -> Arguments:
        """What the compiled functions take, on the devices."""
        placement, recursions = self.placement, [plan.recursion for plan in self.plans]
        if isinstance(placement, NodePlacement):
            loop = placement.one_to_each(stack_padded(self._loops_by_device(placement.partition)))
        else:
            loop = placement.copy_to_all(self._loop_for_all_nodes())
        varying = self.varying or lanes.varying(recursions)
        varied = lanes.differences(recursions, len(self.distinct), varying)
        seeds = np.tile(self.distinct, len(self.plans))
        keys = lanes.lane_keys(self.key, seeds, self.plan.problem.n)
        keys = Keys(placement.place_rows(keys.nodes), placement.place(keys.network))
        known = Known(loop, (self.plan.program, jax.tree.structure(self.plan.problem.x0)))
        return placement.mesh, known, jax.tree.map(placement.place, varied), keys

    def _loop_for_all_nodes(self) -> Loop:
        problem, site = self.plan.problem, self._site
        oracle = problem.oracle(self.plan.recursion.batch, site)
        mixer = mixer_for(self.plan.network, site.platform, self.tuned)
        algorithm = self.plan.algorithm(oracle, problem.meter(site), mixer, problem.n)
        return self._loop(algorithm, range(problem.n))

    def _loops_by_device(self, partition: Partition) -> list[Loop]:
        plan, loops = self.plan, []
        for device, mixer in enumerate(mixers_for_blocks(plan.network, partition)):
            nodes = partition.nodes(device)
            oracle, meter = plan.problem.part(nodes, plan.recursion.batch, self._site)
            algorithm = plan.algorithm(oracle, meter.replace(axis=NODES), mixer, partition.size)
            loops.append(self._loop(algorithm, nodes))
        return loops

    def _loop(self, algorithm: Algorithm, nodes: range) -> Loop:
        problem, extras = self.plan.problem, self.extras
        reach = max(problem.reach() or np.inf, extras.reach()) * problem.d**0.5
        x0 = jax.tree.map(lambda X: X.mean(0) if algorithm.centralised else X[nodes], extras.x0)
        waiting = self._waiting() if algorithm.meter.together else 0
        stops = self.plan.stops.astype(np.int32)
        return Loop(algorithm, stops, reach, x0, waiting)

    def _waiting(self) -> int:
        """How many records of each lane fit in `WAITING_ENTRIES`."""
        records, placement = (
            1 if self.extras.target is not None else len(self.plan.stops),
            self.placement,
        )
        most = max(WAITING_ENTRIES // (placement.blocks * placement.width * self.plan.problem.d), 1)
        return min(records, most if most < TILE else most - most % TILE)

    @property
    def _site(self) -> Site:
        placement = self.placement
        each = max(cores() // len(placement.mesh.local_devices), 1)
        return Site(placement.platform, placement.width, self.tuned, each)

    def _slices(self, execution: Execution, seconds: float) -> Iterator[int]:
        """Their last iterations. Compiled code cannot be interrupted, so it is called often."""
        whole = footprint.seconds(self.work, self.placement.platform)
        size, first = max(int(self.plan.iterations * seconds / whole), 1), execution.k
        for end in (
            self.plan.stops.tolist() if self.extras.target is not None else execution.halts()
        ):
            if end >= first:
                yield from range(first + size, end, size)
                yield (first := end)

    def _has_arrived(self, execution: Execution) -> bool:
        """Whether it stands at a record by which every seed has reached the target."""
        if self.extras.target is None or execution.k not in self.plan.stops:
            return False
        taken = {name: each[:, : execution.recorded] for name, each in execution.records().items()}
        return self.extras.all_have_arrived(taken)

    def traces(self, execution: Execution) -> list[Trace]:
        def by_plan(by_lane: np.ndarray) -> np.ndarray:
            values = by_lane.reshape(len(self.plans), -1, *by_lane.shape[1:])
            return np.repeat(values, len(self.seeds) // len(self.distinct), axis=1)

        # The curves of a run that is lost go on to the end, at infinity.
        kept = slice(None if execution.diverged_at().all() else execution.recorded)
        records = {name: values[:, kept] for name, values in execution.records().items()}
        results = jax.tree.map(by_plan, (records, execution.x(), execution.diverged_at()))
        return [
            trace_of(
                dataclasses.replace(plan, stops=plan.stops[kept]),
                self.seeds,
                *jax.tree.map(itemgetter(place), results),
            )
            for place, plan in enumerate(self.plans)
        ]
