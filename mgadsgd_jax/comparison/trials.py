"""Running trials side by side, each only for as long as it matters."""

import dataclasses
import json
from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.comparison.journal import Journal
from mgadsgd_jax.comparison.judging import Outcome, judge
from mgadsgd_jax.comparison.sampler import AT_ONCE, Point
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.stops import evenly_spaced
from mgadsgd_jax.driver.compiling import TILE
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.loop import parameters_of
from mgadsgd_jax.driver.outcome import trace_of
from mgadsgd_jax.driver.processes import agreed_bytes
from mgadsgd_jax.parts.averaging import Averaged
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running

FIRST_SEED = 2**31  # far from those that people use
RECORDS, RECORDS_FOR_A_TARGET = 4 * TILE, 16 * TILE


@dataclasses.dataclass(frozen=True)
class Track:
    """What all the trials of a comparison share."""

    goal: Goal
    seeds_each: int
    fresh_seeds: np.ndarray  # which no trial may see
    key: jax.Array
    extras: Extras
    how: Running
    journal: Journal
    everyone: Mesh

    def agreed(self, points: list[Point]) -> list[Point]:
        """The leading process's, since another machine's rounding may choose others."""
        (text,) = agreed_bytes([json.dumps(points).encode()], self.everyone)
        return list(map(tuple, json.loads(text)))

    def run(
        self, plans: Sequence[Plan], sets: range, leader: Outcome | None, to_the_end: bool = False
    ) -> list[Outcome]:
        """On these sets of seeds, which are the same for every method. `leader` is to be beaten."""
        plans = list(map(_in_the_usual_form, plans))
        first, end = sets.start * self.seeds_each, sets.stop * self.seeds_each
        numbers = FIRST_SEED + np.arange(end + len(self.fresh_seeds))
        seeds = np.setdiff1d(numbers, self.fresh_seeds)[first:end]
        terms = vars(self.goal), seeds.tolist(), leader and leader.score, to_the_end
        names = [self.journal.name(self._job([plan], seeds), terms) for plan in plans]
        families: dict[Hashable, list[int]] = {}
        for place, plan in enumerate(plans):
            if names[place] not in self.journal:
                families.setdefault(plan.family(), []).append(place)
        for places in families.values():
            job = self._job([plans[place] for place in places], seeds)
            # Under noise, a mean that has stayed at the target for a while may still leave it.
            may_arrive = not to_the_end and (self.goal.rule == "first" or not job.plan.random)
            referee = _Referee(job, self.goal, leader, may_arrive)
            self.journal.add(dict(zip((names[p] for p in places), referee.outcomes(), strict=True)))
        return [self.journal[name] for name in names]

    def _job(self, plans: Sequence[Plan], seeds: np.ndarray) -> Job:
        """Shaped so that all batches share a program. On a CPU a block holds as few trials as
        will keep the cores busy, so that each can be stopped alone."""
        varying = [isinstance(value, float) for value in parameters_of(plans[0].recursion)[0]]
        where = self.how.fast_path, self.how.devices, self.how.spread
        job = Job(plans, seeds, self.key, *where, varying=varying, extras=self.extras)
        runs = min(len(job.distinct), self.seeds_each)
        most = dataclasses.replace(job, capacity=AT_ONCE * runs)
        if most.placement.platform != "cpu":
            return most
        return dataclasses.replace(job, capacity=max(runs, most.placement.mesh.size))


class _Referee:
    """Looks at each trial after every few records, at places that follow from the budget alone."""

    def __init__(self, job: Job, goal: Goal, leader: Outcome | None, may_arrive: bool) -> None:
        self._job, self._iterations = job, job.plan.iterations
        self._terms = goal, leader, may_arrive
        self._stops = _stops(self._iterations, goal)
        self._last = int(np.searchsorted(self._stops, self._iterations))
        self._found: list[Outcome | None] = [None] * len(job.plans)

    def outcomes(self) -> list[Outcome]:
        plans = [dataclasses.replace(plan, stops=self._stops) for plan in self._job.plans]
        execution = dataclasses.replace(self._job, plans=plans, referee=self).execute()
        self._look(execution, self._last + 1)  # the job ends by itself once all have diverged
        return [outcome for outcome in self._found if outcome]

    def next_halt(self, recorded: int) -> int:
        return int(self._stops[min((recorded // TILE + 1) * TILE - 1, self._last)])

    def wanted(self, execution: Execution) -> np.ndarray:
        self._look(execution, execution.recorded)
        return np.repeat([found is None for found in self._found], len(self._job.distinct))

    def _look(self, execution: Execution, taken: int) -> None:
        if all(self._found):
            return
        records, lost, seeds = execution.records(), execution.diverged_at(), self._job.distinct
        for place, plan in enumerate(self._job.plans):
            if self._found[place] is None:
                rows = slice(place * len(seeds), (place + 1) * len(seeds))
                curves = {name: values[rows, :taken] for name, values in records.items()}
                so_far = dataclasses.replace(plan, stops=self._stops[:taken])
                trace = trace_of(so_far, seeds, curves, None, lost[rows])
                self._found[place] = judge(trace, self._iterations, *self._terms)


def _in_the_usual_form(plan: Plan) -> Plan:
    """So that trials with noise run side by side however they average: each gets an average, if
    only one that never begins, and its start is a real number."""
    recursion = plan.recursion
    if not plan.context.noisy(recursion.batch):
        return plan
    if not isinstance(recursion, Averaged):
        recursion = Averaged(recursion, plan.iterations, 0.0, batch=recursion.batch)
    return dataclasses.replace(plan, recursion=recursion.replace(start=float(recursion.start)))


def _stops(iterations: int, goal: Goal) -> np.ndarray:
    """Always equally many, for one program's sake. Those beyond the budget are never reached.

    A target may come at any share of the budget, so its records are spaced by a factor.
    """
    count = RECORDS if goal.target is None else RECORDS_FOR_A_TARGET
    if iterations < count:
        return np.arange(count)
    if goal.target is None:
        return evenly_spaced(iterations, count)
    stops = [0, 1]
    for left in range(count - 2, 0, -1):
        stops.append(max(round(stops[-1] * (iterations / stops[-1]) ** (1 / left)), stops[-1] + 1))
    return np.array(stops)
