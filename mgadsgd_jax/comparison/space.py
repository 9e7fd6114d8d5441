"""The settings that are open to one method: an axis for each option, around a start."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.comparison import axes, options
from mgadsgd_jax.comparison.axes import Axis
from mgadsgd_jax.comparison.batches import ITS_OWN, PER_ROUND, SEARCHED, usual
from mgadsgd_jax.comparison.options import HALF_LIFE
from mgadsgd_jax.core import Plan
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.registry import with_options
from mgadsgd_jax.parts.schedules import Decay
from mgadsgd_jax.parts.search import COUNT, FALLING_STEP, STEP, Kind

FIRST_HALF_LIFE, LONGEST_HALF_LIFE = 1 / 8, 1000  # as shares of the run
# From the least averaging to the most. A target may come at any time, so it needs one that is
# always under way.
AVERAGES, AVERAGES_FOR_A_TARGET = [False, 0.1, "weighted", 0.8], [False, "weighted"]
# A count that costs nothing can help without end, so it stops at this many times its start.
MOST_GROWTH = 16
MOST_BATCH = 4096  # where no count of rows limits it
# Each batch and each number of local steps is compiled anew, and so these come further apart.
FINE, COARSE = 2**0.125, 2.0


@dataclasses.dataclass
class Space:
    """It raises if the method cannot run at all.

    Attributes:
        default: the plan of the method's own defaults, or None if they cannot be worked out.
        start: the plan at the origin of the `axes`, of which there may be none.
    """

    method: Method
    context: Context
    plan: Callable[[Method], Plan]
    batch: Any  # what `batches.for_one` gave
    exact_is_open: bool  # whether a searched batch may become "full"
    has_target: bool

    def __post_init__(self) -> None:
        self.notes: list[str] = []
        if "batch" not in self.method.definition.options and self.context.problem.noisy:
            self.notes.append("it has no option batch, so it keeps its own")
        if self.batch not in (SEARCHED, PER_ROUND, ITS_OWN):
            self.method = with_options(self.method, batch=self.batch)
        method, suggest = self.method, self.method.definition.search_from
        suggested = suggest(self.context) if suggest else {}
        suggested = {name: suggested[name] for name in suggested if name not in method.held}
        self.default = self._default()
        settled = options.settled_values(method, self.default.recursion) if self.default else None
        self._kinds = options.kinds_of(method, settled or {})
        self._starts = options.starts_of(method, self.context, self._kinds, settled, suggested)
        self._fixed = {name: suggested[name] for name in suggested if name not in self._kinds}
        steps = (name for name, kind in self._kinds.items() if kind in (STEP, FALLING_STEP))
        self._step = next(steps, "")
        self.axes = self._axes()
        self.start = self._without_what_is_refused()

    def at(self, point: Sequence[float]) -> Method:
        """The setting at these coordinates."""
        pairs = zip(self.axes.items(), point, strict=True)
        values = self._fixed | {name: axis.value(where) for (name, axis), where in pairs}
        share = values.pop(HALF_LIFE, None)
        if self.batch == PER_ROUND:
            depth = {**self._starts, **self.method.options, **values}.get("depth", 1)
            values |= {} if depth == 1 == usual(self.method) else {"batch": depth}
        exact = values.get("batch") == "full" and not self.context.noisy("full")
        if exact:  # what answers noise has no use then
            values.pop("average", None)
            share = share if self._kinds.get(self._step) == FALLING_STEP else None
        method = with_options(self.method, **values)
        if share is None:
            return method
        iterations = self.context.iterations(method.settle(self.context))
        falling = Decay(values[self._step], axes.rounded(share * iterations))
        return with_options(method, **{self._step: falling})

    def _default(self) -> Plan | None:
        """With a sample per round, where its own batch would be exact and may not be."""
        if any(value is options.REQUIRED for value in options.defaults_of(self.method).values()):
            return None
        try:
            plan = self.plan(self.method)
            samples = self.batch in (SEARCHED, PER_ROUND) and not self.exact_is_open
            if samples and plan.recursion.batch == "full":
                depth = plan.recursion.parameters().get("depth", 1)
                return self.plan(with_options(self.method, batch=depth))
        except InputError:
            return None
        return plan

    def _axes(self) -> dict[str, Axis]:
        batch = {**self._starts, **self.method.options}.get("batch", 1)
        noisy = self.context.noisy(1 if self.batch in (SEARCHED, PER_ROUND) else batch)
        noisy = noisy and not self.method.definition.finite_sum  # whose noise dies away
        found = {name: self._axis(name, kind, noisy) for name, kind in self._kinds.items()}
        if self._step and (noisy or self._kinds[self._step] == FALLING_STEP):
            found[HALF_LIFE] = axes.Positive(FIRST_HALF_LIFE, LONGEST_HALF_LIFE, math.log(8))
        if noisy and "average" not in {**self.method.options, **found}:
            averages = AVERAGES_FOR_A_TARGET if self.has_target else AVERAGES
            found["average"] = axes.choice(averages, "weighted", is_ordered=True)
        if self.batch == SEARCHED:
            found["batch"] = self._batch_axis(batch)
        return found

    def _axis(self, name: str, kind: Kind, noisy: bool) -> Axis:
        start = self._starts[name]
        if isinstance(kind, list):
            return axes.choice(kind, start)
        if isinstance(kind, tuple):
            return axes.Between(start, *kind)
        if kind != COUNT:
            return axes.Positive(start or 1.0)
        sets_the_batch = name == "depth" and noisy and self.batch != SEARCHED
        ratio = COARSE if sets_the_batch or name == "local_steps" else FINE
        return axes.count(max(start, 1), MOST_GROWTH * max(start, 2), ratio)

    def _batch_axis(self, start: Any) -> Axis:
        problem = self.context.problem
        rows = math.ceil(problem.rows / problem.n) if problem.rows else MOST_BATCH
        axis = axes.count(1 if start == "full" else start, rows, COARSE, axes.BOLD)
        values = dict(axis.values)
        if self.exact_is_open and not self.method.definition.finite_sum:
            values[axis.high + 0.5] = "full"
        low, high = min(values), max(values)
        return axes.Listed(values, landmarks=(low, (low + high) / 2, high))

    def _without_what_is_refused(self) -> Plan:
        """An option that the user has set can rule out another, and not every step can fall."""
        everything, errors = self.axes, []
        for names in [(), (HALF_LIFE,), *((name,) for name in everything)]:
            dropped = {*names, *[HALF_LIFE] * (self._step in names)}
            self.axes = {name: axis for name, axis in everything.items() if name not in dropped}
            try:
                plan = self.plan(self.at([0.0] * len(self.axes)))
            except Exception as error:  # a rule of the user's may fail in any way on a schedule
                errors.append(error)
                continue
            if names == (HALF_LIFE,):
                self.notes.append(f"its {self._step} takes no schedule, so it could not fall")
            return plan
        if self.default is None:
            raise errors[1]
        self.axes = {}
        return self.default
