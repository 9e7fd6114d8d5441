"""One method's search, from its first trial to its winner."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.comparison.judging import ARRIVED, DIVERGED, LOST, Outcome
from mgadsgd_jax.comparison.options import defaults_of, settled_values
from mgadsgd_jax.comparison.sampler import REFUSED, Point, Sampler
from mgadsgd_jax.comparison.space import Space
from mgadsgd_jax.comparison.trials import Track
from mgadsgd_jax.core import Plan
from mgadsgd_jax.parts.schedules import describe

MOST_REFUSALS, MOST_LENGTHENING = 200, 8
TRIALS_PER_FINALIST, SETS_IN_THE_FINAL = 12, 4


@dataclasses.dataclass(eq=False)
class Trial:
    plan: Plan
    outcome: Outcome
    confirmed: Outcome | None = None  # a finalist's, on more seeds


class Search:
    """With randomness each batch gets new seeds, since a search soon learns the luck of a few."""

    def __init__(self, space: Space, track: Track, count: int) -> None:
        self.space, self._track, self._count = space, track, count
        self.trials: list[Trial] = []
        self._sets = 0  # of seeds, used so far

    @property
    def best(self) -> Trial:
        finalists = [trial for trial in self.trials if trial.confirmed]
        return min(finalists or self.trials, key=lambda t: (t.confirmed or t.outcome).order)

    def run(self, report: Callable[[int], object]) -> None:
        """`report` hears how many more trials are done."""
        space = self.space
        first = [space.default or space.start] if space.default or not space.axes else []
        report(len(finalists := self._try(first)))
        if space.axes and len(self.trials) < self._count:
            finalists = list(dict.fromkeys(finalists + self._explore(report)))
        if len(finalists) > 1 and any(trial.plan.random for trial in finalists):
            sets = range(self._sets, self._sets + SETS_IN_THE_FINAL)
            to_the_end = self._track.goal.rule == "mean"
            outcomes = self._track.run([trial.plan for trial in finalists], sets, None, to_the_end)
            if any(outcome.order[0] < LOST for outcome in outcomes):
                for trial, outcome in zip(finalists, outcomes, strict=True):
                    trial.confirmed = outcome
        # One that was stopped at the target may yet leave it, or diverge.
        while not (best := self.best).confirmed and best.outcome.status == ARRIVED:
            (best.outcome,) = self._track.run([best.plan], range(1), None, to_the_end=True)

    def _explore(self, report: Callable[[int], object]) -> list[Trial]:
        """Returns the most promising."""
        axes, left = list(self.space.axes.values()), self._count - len(self.trials)
        sampler = Sampler(axes, left, self._label, self.space.start.random)
        tried: dict[Point, Trial] = {}
        if self.trials and _alike(self.trials[0].plan, self.space.start):
            tried[origin := (0.0,) * len(axes)] = self.trials[0]
            sampler.tell({origin: self.trials[0].outcome.order})
        refusals, batches = 0, sampler.batches()
        while batch := self._track.agreed(next(batches, [])):
            points = batch[: self._count - len(self.trials)]
            plans = {point: plan for point in points if (plan := self._plan(point))}
            tried |= dict(zip(plans, self._try(list(plans.values())), strict=True))
            sampler.tell({p: tried[p].outcome.order if p in plans else REFUSED for p in points})
            report(len(plans))
            refusals += len(points) - len(plans)
            if len(self.trials) == self._count or refusals > MOST_REFUSALS:
                break
        count = max(self._count // TRIALS_PER_FINALIST, 2)
        return [tried[point] for point in self._track.agreed(sampler.leaders(count))]

    def rows(self) -> Iterator[dict[str, Any]]:
        """For the table of trials."""
        best = self.best
        for number, trial in enumerate(self.trials, 1):
            outcome = trial.outcome._asdict()
            yield (
                {"trial": number, "setting": trial.plan.method.label}
                | {name: outcome[name] for name in ("score", "last", "status", "spent")}
                | {"confirmed": trial.confirmed.score if trial.confirmed else math.nan}
                | {"winner": trial is best, **self._options(trial.plan)}
            )

    def notes(self) -> Iterator[str]:
        yield from self.space.notes
        if not self.space.axes:
            yield "it has nothing to search"
        elif len(self.trials) < self._count:
            yield f"it has only {len(self.trials)} settings to try"
        if all(trial.outcome.status == DIVERGED for trial in self.trials):
            yield "every trial diverged"
        elif all(trial.outcome.score == math.inf for trial in self.trials):
            yield "no trial reached the target"

    def _options(self, plan: Plan) -> dict[str, Any]:
        """Those that are held or searched; as numbers, also where the defaults settled them."""
        method, problem = plan.method, plan.problem
        settled = settled_values(method, plan.recursion)
        given = {name: value for name, value in method.options.items() if not callable(value)}
        known = defaults_of(method) | method.described_options | settled | given
        values = {}
        for name in [*self.space.axes, *self.space.method.options]:
            value, axis = known.get(name, math.nan), self.space.axes.get(name)
            if name == "average":
                value = str(given.get(name, "default")).lower()
            elif name == "batch" and value == "full":
                value = (problem.rows or problem.n) / problem.n
            elif axis and not axis.is_ordered:
                stated = (defaults_of(method) | method.described_options).get(name)
                value = value if stated is None else stated
            elif axis and not isinstance(value, int | float):
                value = math.nan
            values[name] = math.nan if value is None else describe(value)
        return values

    def _label(self, point: Point) -> str | None:
        with contextlib.suppress(InputError):
            return self.space.at(point).label
        return None

    def _plan(self, point: Point) -> Plan | None:
        """A setting that the method refuses, such as too great a depth, is no trial.

        Nor is one that gossips so rarely that a budget in rounds would take very long to spend.
        """
        with contextlib.suppress(InputError):
            plan = self.space.plan(self.space.at(point))
            rounds = plan.context.spent(plan.recursion, plan.stops[-1:])["rounds"][0]
            if plan.iterations <= MOST_LENGTHENING * max(self.space.start.iterations, rounds):
                return plan
        return None

    def _try(self, plans: list[Plan]) -> list[Trial]:
        leader, sets = self.best.outcome if self.trials else None, range(self._sets, self._sets + 1)
        self.trials += (new := list(map(Trial, plans, self._track.run(plans, sets, leader))))
        self._sets += 1
        return new


def _alike(one: Plan, other: Plan) -> bool:
    """Whether they differ only by the rounding of an option."""
    pairs = zip(*(jax.tree.leaves(plan.recursion) for plan in (one, other)), strict=False)
    return one.family() == other.family() and all(np.allclose(a, b, 0.01, 0) for a, b in pairs)
