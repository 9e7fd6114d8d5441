"""A whole comparison: who takes part, each one's search, and the winners' fresh runs."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.units import TIME
from mgadsgd_jax.comparison import batches
from mgadsgd_jax.comparison.journal import Journal
from mgadsgd_jax.comparison.searching import Search
from mgadsgd_jax.comparison.space import Space
from mgadsgd_jax.comparison.trials import Track
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.measures import Requested
from mgadsgd_jax.core.plan import Memo
from mgadsgd_jax.core.stops import Recording, checked
from mgadsgd_jax.driver.api import progress_bar
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.processes import leads
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.results import Cell, Comparison, comparison
from mgadsgd_jax.results.goals import Goal, warn_once
from mgadsgd_jax.results.manifest import short_digest
from mgadsgd_jax.results.store import Store
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.grid import Scenario, Task
from mgadsgd_jax.sweeps.identity import entry_of
from mgadsgd_jax.sweeps.tuning import Tuning

TRIALS, TRIAL_SEEDS = 60, 4
RECORDS = 200
RECORD_FACTOR, EARLIEST_RECORD = 1.01, 1e-5  # for a target; the second is a share of the budget
log = logging.getLogger("mgadsgd_jax")


def records_for(goal: Goal, budget: Budget) -> Recording:
    """The cost of reaching a target is read at a record, and may be any share of the budget."""
    if goal.target is None:
        return RECORDS
    count = math.ceil(math.log(1 / EARLIEST_RECORD, RECORD_FACTOR))
    costs = budget.amount / RECORD_FACTOR ** np.arange(count)
    return (costs if budget.unit == TIME else np.unique(costs.round().astype(int))).tolist()


@dataclasses.dataclass
class Contest:
    """What `mg.compare` and `mgadsgd compare` have in common."""

    scenario: Scenario
    goal: Goal
    seeds: np.ndarray
    key: jax.Array
    how: Running
    trials: int = TRIALS
    trial_seeds: int = TRIAL_SEEDS
    batch: Any = None
    overwrite: bool = False  # another comparison in the folder

    def __post_init__(self) -> None:
        self.trials, self.batch = whole("trials", self.trials), batches.checked(self.batch)
        self.trial_seeds = whole("trial_seeds", self.trial_seeds)
        checked(self.scenario.records, self.scenario.budget)
        self._extras = Extras.of(self.scenario.problem, self.how.x0)
        self._everyone = Mesh(np.array(self.how.devices or jax.local_devices()), ("all",))
        self._out = None if self.how.out is None else Path(self.how.out)
        self._failures: dict[str, Exception] = {}
        self._memo = Memo()

    def run(self, methods: Sequence[Method]) -> Comparison:
        spaces = self.spaces(methods)
        first = next(iter(spaces.values())).start
        Tuning(self.goal).check([Task(first, {})])
        done: dict[str, tuple[Search, Cell, str]] = {}
        total, shown = len(spaces) * (self.trials + 1), self.how.progress
        with self._folder(first), progress_bar("compare", total, shown=shown) as bar:
            journal = Journal(self._out, self._everyone)
            track = Track(
                self.goal,
                self.trial_seeds,
                self.seeds,
                self.key,
                self._extras,
                self.how,
                journal,
                self._everyone,
            )
            for count, (entrant, space) in enumerate(spaces.items(), 1):
                bar.set_description_str(f"tuning {space.method.name}", refresh=False)
                with self._may_fail(entrant):
                    (search := Search(space, track, self.trials)).run(bar.update)
                    done[entrant] = search, *self._on_fresh_seeds(entrant, search.best.plan.method)
                bar.update(count * (self.trials + 1) - bar.n)
            self._require_some(done)
            result = self._result(done)
            if self._out and leads(self._everyone):
                comparison.write(self._out, result, [name for _, _, name in done.values()])
        self._warn(result)
        return result

    def spaces(self, methods: Sequence[Method]) -> dict[str, Space]:
        """Only a method that can run has a say in which gradients the others get."""
        entrants, scenario, problem = _by_label(methods), self.scenario, self.scenario.problem
        paid = batches.samples_are_paid(scenario.budget, self.goal)
        where = problem, scenario.network, scenario.budget
        plan = partial(_plan, where, _what_decides(scenario.requested, self.goal.metric), Memo())

        def with_batch(batch: Any) -> dict[str, Space]:
            found, self._failures = {}, {}
            exact_is_open = paid and bool(problem.rows) and batch != batches.SAMPLED
            for entrant, method in entrants.items():
                with self._may_fail(entrant):
                    terms = batches.for_one(batch, method, paid), exact_is_open
                    context, has_target = Context(*where, method.name), self.goal.target is not None
                    found[entrant] = Space(method, context, plan, *terms, has_target)
            self._require_some(found)
            return found

        able = with_batch(self.batch)
        batch = batches.for_all(self.batch, [entrants[each] for each in able], problem, paid)
        return able if batch == self.batch else with_batch(batch)

    @contextlib.contextmanager
    def _may_fail(self, entrant: str) -> Iterator[None]:
        """A fault in one method, even in its code, is its own. A full disk is everyone's."""
        try:
            yield
        except (OSError, Warning):
            raise
        except Exception as error:
            self._failures[entrant] = error

    def _require_some(self, left: dict[str, Any]) -> None:
        if left:
            return
        first, reasons = next(iter(self._failures.values())), self._reasons()
        if len(set(reasons.values())) == 1:
            raise first
        listed = " ".join(f"{entrant}: {reason}." for entrant, reason in reasons.items())
        raise InputError(f"none of the methods can run here. {listed}") from first

    def _reasons(self) -> dict[str, str]:
        return {
            entrant: str(error) if isinstance(error, InputError) else repr(error)
            for entrant, error in self._failures.items()
        }

    @contextlib.contextmanager
    def _folder(self, plan: Plan) -> Iterator[None]:
        if self._out is None or not leads(self._everyone):
            yield
            return
        store = Store(self._out)
        if not (self._out / comparison.FILE).exists() and (taken := store.outputs()):
            raise InputError(f"{self._out} already holds {taken[0].name}; choose another folder")
        job = Job([plan], self.seeds, self.key, extras=self._extras)
        conditions = entry_of(job, {}, Memo()).conditions | vars(self.goal)
        with store.locked():
            comparison.claim(self._out, conditions, self.overwrite)
            yield

    def _on_fresh_seeds(self, entrant: str, winner: Method) -> tuple[Cell, str]:
        """Its cell, and the name of its folder."""
        plan, labels = self.scenario.plan(winner, self._memo), self.scenario.labels
        recorded = plan.records, plan.requested.names, plan.requested.worst
        name = short_digest([entrant, winner.label, labels, recorded])
        out = self._out and self._out / comparison.WINNERS / name
        how = self.how._replace(out=out, progress=False)
        return execute([Task(plan, labels)], self.seeds, self.key, how).cells[0], name

    def _result(self, done: dict[str, tuple[Search, Cell, str]]) -> Comparison:
        import pandas as pd

        searches = {entrant: search for entrant, (search, _, _) in done.items()}
        rows = [
            {"method": search.space.method.name, "entrant": entrant, **row}
            for entrant, search in searches.items()
            for row in search.rows()
        ]
        notes = {entrant: "; ".join(search.notes()) for entrant, search in searches.items()}
        return Comparison(
            cells=tuple(cell for _, cell, _ in done.values()),
            entrants=tuple(done),
            trials=pd.DataFrame(rows),
            skipped=self._reasons(),
            notes={entrant: note for entrant, note in notes.items() if note},
            winners={entrant: search.best.plan.method for entrant, search in searches.items()},
            goal=self.goal,
        )

    def _warn(self, result: Comparison) -> None:
        for entrant, reason in result.skipped.items():
            log.warning("%s is left out: %s", entrant, reason)
        for doubt in (self.goal.luck, self.goal.disagreement):
            warn_once((doubt(cell.trace) for cell in result), stacklevel=5)


def _by_label(methods: Sequence[Method]) -> dict[str, Method]:
    """Labels can be equal where options are functions."""
    entrants: dict[str, Method] = {}
    for place, method in enumerate(methods, 1):
        if method.label not in entrants:
            entrants[method.label] = method
        elif any(map(callable, method.options.values())) and method is not entrants[method.label]:
            entrants[f"{method.label} #{place}"] = method
    return entrants


def _what_decides(requested: Requested, metric: str | None) -> Requested:
    """Trials record nothing else, since a metric may be costly."""
    lists = requested.built_in, requested.at_the_mean, requested.at_the_nodes
    kept: Any = [tuple(pair for pair in pairs if pair[0] == metric) for pairs in lists]
    return Requested(*kept).including(metric)


def _plan(where: tuple[Any, ...], requested: Requested, memo: Memo, method: Method) -> Plan:
    problem, network, budget = where
    return Plan.of(method, problem, network, budget, requested=requested, memo=memo)
