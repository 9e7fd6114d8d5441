"""Everything about a run that is decided, and checked, before anything compiles."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from mgadsgd_jax import kernel
from mgadsgd_jax.base.errors import InputError, choose, expect, is_traced
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.partition import Partition
from mgadsgd_jax.base.programs import holds_users_code
from mgadsgd_jax.core.algorithm import Algorithm
from mgadsgd_jax.core.audit import Audit
from mgadsgd_jax.core.clock import Clock
from mgadsgd_jax.core.measures import BUILT_IN, Measures, Requested, refuse_for
from mgadsgd_jax.core.model_state import KeepsModelState
from mgadsgd_jax.core.program import Program
from mgadsgd_jax.core.stops import Recording, checked, stops_for
from mgadsgd_jax.mixers import Mixer, fold_all, is_gossip, mixer_for, mixers_for_blocks, with_slots
from mgadsgd_jax.mixers.native import on_the_kernel
from mgadsgd_jax.mixers.spectral import for_any_depth
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import Computed
from mgadsgd_jax.oracles import Meter, Oracle
from mgadsgd_jax.oracles.training import TrainingOracle
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import Recursion, cost_varies
from mgadsgd_jax.problems import Problem

Found = TypeVar("Found")


class Memo(dict[Hashable, Any]):
    """What the plans of one sweep have in common, found once. They all record the same."""

    def once(self, key: Hashable, find: Callable[[], Found]) -> Found:
        if key not in self:
            self[key] = find()
        return self[key]


@dataclasses.dataclass(frozen=True)
class Plan:
    method: Method
    context: Context
    recursion: Recursion
    records: int | str | list[float]
    stops: np.ndarray  # the iterations that are recorded, from 0 to the last
    clock: Clock
    measures: Measures
    settled_for: Budget  # the budget that the method's defaults follow from
    program: Program | None = None  # None where all the code is the kit's own
    by_neighbour: bool = False  # whether its mixer needs slots

    @staticmethod
    def of(
        method: Method,
        problem: Problem,
        network: Network,
        budget: Budget,
        records: Recording = 2,
        requested: Requested | None = None,
        *,
        settled_for: Budget | None = None,
        memo: Memo | None = None,
    ) -> "Plan":
        expect("method", method, Method, "mg.methods.mgadsgd()")
        expect("problem", problem, Problem, "mg.problems.logistic(...)")
        expect("network", network, Network, "mg.networks.ring(32)")
        if problem.n != network.n:
            raise InputError(
                f"the problem is split over {problem.n} nodes but the network has {network.n}; "
                f"build the problem with nodes={network.n}"
            )
        records, memo = checked(records, budget), Memo() if memo is None else memo
        requested = requested or Requested()
        context = Context(problem, network, budget, method.name)
        settled_for = settled_for or budget
        recursion = method.settle(dataclasses.replace(context, budget=settled_for))
        iterations = context.iterations(recursion)
        if problem.rows and recursion.batch != "full" and recursion.batch >= 2**31:
            raise InputError(
                f"a batch of {recursion.batch:,} rows is too large; use a smaller batch"
            )
        audit = None
        # The tests count what the kit's own methods spend, but slots may not fit in memory.
        if not method.definition.built_in or method.definition.by_neighbour:
            find = partial(Audit.of, recursion, problem, network)
            audit = memo.once((problem, network, _form(recursion)), find)
            if not method.definition.built_in:
                audit.check(method.name, recursion)
        changes = network.changes is not None
        clock = Clock.of(method.name, recursion, iterations, audit) if changes else Clock()
        measures = memo.once((problem, Measures), lambda: Measures.of(problem, requested))
        stops = stops_for(records, iterations, partial(context.charged, recursion))
        parts = recursion, records, stops, clock, measures, settled_for
        plan = Plan(method, context, *parts, by_neighbour=bool(audit and audit.by_neighbour))
        own_code = isinstance(network.changes, Computed) or holds_users_code((recursion, measures))
        if method.definition.built_in and problem.built_in and not own_code:
            return plan
        brief = Clock.of(method.name, recursion, 1, audit) if changes else clock  # for any budget
        key = problem, network, method.definition.centralised, _form(recursion)
        program = memo.once(key, dataclasses.replace(plan, clock=brief)._trace)
        return dataclasses.replace(plan, program=program)

    @property
    def iterations(self) -> int:
        return int(self.stops[-1])

    @property
    def problem(self) -> Problem:
        return self.context.problem

    @property
    def requested(self) -> Requested:
        return self.measures.requested

    @property
    def network(self) -> Network:
        return self.recursion.network(self.context.network)

    @property
    def random(self) -> bool:
        """Whether seeds differ at all."""
        changes = self.context.network.changes
        drawn = self.recursion.draws_random_numbers() or (changes is not None and changes.drawn)
        drawn = drawn or self.problem.random_start is not None
        return drawn or self.context.noisy(self.recursion.batch)

    @property
    def is_opaque(self) -> bool:
        """Whether its code may have changed without a trace, so that no earlier result serves."""
        return bool(self.program and self.program.opaque)

    @property
    def caution(self) -> str:
        """What the method has to say against this run, if anything."""
        caution, context = self.method.definition.caution, self.context.for_defaults()
        return caution(context, self.recursion, self.method.options) if caution else ""

    def mixer(self, hardware: Hardware) -> Mixer:
        """For a device that holds all the nodes."""
        mixer = mixer_for(network := self.network, hardware.platform, hardware.fast_path)
        return with_slots([mixer], network)[0] if self.by_neighbour else mixer

    def mixers(self, partition: Partition) -> Sequence[Mixer]:
        """For each device, where the nodes are spread."""
        mixers = mixers_for_blocks(network := self.network, partition, self.problem.x0, seeds=True)
        return with_slots(mixers, network, partition) if self.by_neighbour else mixers

    def algorithm(
        self, oracle: Oracle, meter: Meter, mixer: Mixer, nodes: int, hardware: Hardware
    ) -> Algorithm:
        """On a device that holds so many of the nodes."""
        recursion, slots = fold_all(mixer, self.recursion), mixer.by_neighbour
        if cost_varies(self.recursion):
            mixer = for_any_depth(mixer, self.network)
        if kernel.serves(hardware) and nodes == self.problem.n:
            mixer = on_the_kernel(mixer, hardware.cores, oracle.stores)
        mixer = mixer.replace(by_neighbour=slots)
        algorithm = self._assemble(recursion, oracle, meter, mixer, nodes)
        return algorithm if hardware.platform == "cpu" else algorithm.with_fixed_counts()

    def check_metric(self, metric: str | None) -> None:
        """Refuse, before the run, a metric that it will not record as one number."""
        if metric in ("gap", "worst_gap"):
            refuse_for(metric, self.problem.why_no_gap)
        if metric is not None:
            algorithm = self._unfolded(Hardware(jax.default_backend(), cores=cores()))
            shapes = jax.eval_shape(lambda a: a.measure(a.init(0)), algorithm)
            numbers = [name for name, each in shapes.items() if not each.shape]
            choose("metric", metric, dict.fromkeys([*numbers, *BUILT_IN]))

    def _trace(self) -> Program:
        """Without the shortcuts that depend on the machine, so that all machines agree on it."""
        return Program.of(self._unfolded(Hardware(jax.default_backend())))

    def _unfolded(self, hardware: Hardware) -> Algorithm:
        problem = self.problem
        oracle, meter = problem.oracle(self.recursion.batch, hardware), problem.meter(hardware)
        return self._assemble(self.recursion, oracle, meter, self.mixer(hardware), problem.n)

    def _assemble(
        self, recursion: Recursion, oracle: Oracle, meter: Meter, mixer: Mixer, nodes: int
    ) -> Algorithm:
        if isinstance(oracle, TrainingOracle):
            recursion = KeepsModelState(recursion, batch=recursion.batch)
        parts = recursion, oracle, meter, self.measures, mixer, self.clock, self.problem.x0
        facts = nodes, self.method.definition.centralised, self.program
        return Algorithm(*parts, *facts, random_start=self.problem.random_start)

    def family(self) -> Hashable:
        """Plans with equal families differ in real-valued parameters only, and run together."""
        gossips = jax.tree.leaves(
            list(filter(is_gossip, jax.tree.leaves(self.recursion, is_gossip)))
        )
        shared = _exactly([*gossips, *jax.tree.leaves(self.clock), self.stops])
        return self.problem, self.context.network, _form(self.recursion), shared, self.program


def _form(recursion: Recursion) -> Hashable:
    """All but its real numbers."""
    leaves, shape = jax.tree.flatten(recursion)
    return shape, _exactly([None if isinstance(leaf, float) else leaf for leaf in leaves])


def _exactly(values: list[Any]) -> Hashable:
    return tuple(None if v is None or is_traced(v) else np.asarray(v).tobytes() for v in values)
