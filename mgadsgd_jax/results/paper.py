"""`paper_table`: results as a table that needs no hand work."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.results import digits, names
from mgadsgd_jax.results.collection import Results
from mgadsgd_jax.results.comparison import Comparison
from mgadsgd_jax.results.estimates import Estimate, cost_to_target, final_value, goal_of
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.results.tables import Column, Entry, Table, rounded

if TYPE_CHECKING:
    import pandas as pd

ABSENT = Entry("–")


def paper_table(
    results: Results | Trace | Iterable[Trace],
    columns: Sequence[str] = (),
    *,
    extra: Mapping[str, Sequence[Any]] | None = None,
    **goal: Any,
) -> Table:
    """A row for each cell, with titles, one number format in a column, ± and the best in bold.

    It shows what varies, and the final value. Cells compete with those of the same problem,
    network and budget, if there are any. A comparison gives its ranking.

    Args:
        columns: more columns of `summary()`, such as "n", "beta", "kappa" or "final_consensus";
            or of a comparison's `ranking()`, such as "setting".
        extra: columns of your own, by name, each with a value for every cell.
        goal: `metric`, `maximize`, `target`, `unit`, `relative` and `rule`, as for
            `cost_to_reach`. A target adds the cost of reaching it.
    """
    results = Results.of(results)
    deciding = goal_of(results, goal)
    summary = results.summary(**vars(deciding))
    if extra:
        if any(np.ndim(values) != 1 or len(values) != len(results) for values in extra.values()):
            raise InputError(f"each extra column needs a value for each of {len(results)} cells")
        summary = summary.assign(**{name: list(values) for name, values in extra.items()})
        summary = summary[sorted(summary, key=results.constants().__contains__)]  # those stay last
    if isinstance(results, Comparison):
        layout = _Layout.of_a_ranking(results, deciding, summary)
    else:
        layout = _Layout.of_cells(results, deciding, summary)
    if summary["diverged"].any():
        layout.add("diverged")
    for name in [*([columns] if isinstance(columns, str) else columns), *(extra or {})]:
        layout.add(choose("column", name, layout.numbers))
    return layout.table()


class _Layout:
    """Columns are collected in the cells' order, by the name that the summary has for them."""

    def __init__(self, results: Results, goal: Goal, numbers: "pd.DataFrame") -> None:
        self.results, self.goal, self.numbers = results, goal, numbers
        self.metric = names.metric_of(results, goal)
        self.groups = [list(range(len(results)))]
        self.columns: dict[str, Column] = {}
        self.notes, self.bold = [f"Over {names.seeds_of(results)}."], ""

    @staticmethod
    def of_cells(results: Results, goal: Goal, summary: "pd.DataFrame") -> "_Layout":
        layout, places = _Layout(results, goal, summary), names.places(results)
        groups: dict[str, list[int]] = {}
        for row, place in enumerate(places):
            groups.setdefault(repr(place), []).append(row)
        if len(groups) < len(results):
            layout.groups = list(groups.values())
        for name in places[0]:
            layout.add_setting(name, [place[name] for place in places])
        layout.columns["method"] = Column("Method", _texts(names.titles(results)))
        for name in dict.fromkeys(key for each in names.differences(results) for key in each):
            if name not in places[0]:
                layout.add_setting(name, results.column(name))
        finals = layout.finals(layout.metric)
        layout.add_final(layout.metric, layout.least(finals, goal.maximize))
        if goal.target is not None:
            costs = [cost_to_target(cell.trace, goal) for cell in results]
            layout.add_cost(costs, layout.least(costs), "median")
            if goal.rule == "first":
                counts = zip(summary["reached"], summary["seeds"], strict=True)
                reached = _texts(f"{some} of {seeds}" for some, seeds in counts)
                layout.columns["reached"] = Column("Reached", reached, right=True)
        layout.bold = "The best is in bold" + " in each group" * (len(layout.groups) > 1) + "."
        return layout

    @staticmethod
    def of_a_ranking(results: Comparison, goal: Goal, summary: "pd.DataFrame") -> "_Layout":
        ranking = dataclasses.replace(results, goal=goal).ranking()
        order = [results.entrants.index(entrant) for entrant in ranking["entrant"]]
        ranking = ranking.set_axis(order).sort_index()
        numbers = ranking.join(summary[[name for name in summary if name not in ranking]])
        layout, ranks = _Layout(results, goal, numbers), ranking["rank"].tolist()
        layout.groups = [order]
        shared = [f"{rank}{'=' * (ranks.count(rank) > 1)}" for rank in ranks]
        layout.columns["rank"] = Column("Rank", _texts(shared))
        layout.columns["method"] = Column("Method", _texts(names.titles(results)))
        best = [rank == 1 for rank in ranks]
        if goal.target is not None:
            costs = list(
                map(Estimate._make, ranking[["score", "ci_low", "ci_high"]].to_numpy().tolist())
            )
            layout.add_cost(costs, best, "mean")
            if any(math.isfinite(cost.value) for cost in costs):
                best = [False] * len(results)
        layout.add_final(layout.metric, best)
        layout.bold = "In bold: no other method is clearly better."
        layout.notes += ["A rank with = is shared."] * (len(set(ranks)) < len(ranks))
        layout.notes += [f"Left out: {', '.join(results.skipped)}."] * bool(results.skipped)
        return layout

    def finals(self, metric: str) -> list[Estimate]:
        return [
            final_value(cell.trace, metric)
            if metric == self.metric or metric in cell.trace.scalars
            else Estimate(math.nan)
            for cell in self.results
        ]

    def least(self, estimates: Sequence[Estimate], maximize: bool = False) -> list[bool]:
        """Whether each is the best of its group, or looks just like it."""
        best = [False] * len(estimates)
        for rows in self.groups:
            finite = [estimates[row] for row in rows if math.isfinite(estimates[row].value)]
            if finite and len(rows) > 1:
                leader = (max if maximize else min)(finite, key=lambda each: each.value)
                for row in rows:
                    best[row] = digits.looks_like(estimates[row].value, leader)
        return best

    def add(self, name: str) -> None:
        metric = name.removeprefix("final_")
        if name in self.columns:
            return
        if metric != name and any(metric in cell.trace.scalars for cell in self.results):
            self.add_final(metric, [False] * len(self.results))
        else:
            self.add_setting(name, self.numbers[name].tolist())

    def add_setting(self, name: str, values: Sequence[Any]) -> None:
        """Or any other column whose values have no interval."""
        values = [None if value != value else value for value in values]
        present = [value for value in values if value is not None]
        numeric = bool(present) and all(type(value) in (int, float) for value in present)
        form = self._format(name, present) if numeric else rounded
        entries = [ABSENT if value is None else Entry(form(value), numeric) for value in values]
        heading = rounded(names.heading(self.results, name))
        self.columns[name] = Column(heading, entries, numeric, symbol=heading == "n")

    def _format(self, name: str, values: Sequence[float]) -> digits.Format:
        if self.results.constants().get(name) == "beta":
            return digits.for_beta(values)
        if name in self.results.constants() or any(name in cell.config for cell in self.results):
            return digits.for_settings(values)
        return digits.for_results(list(map(Estimate, values)), [False] * len(values))

    def add_final(self, metric: str, best: Sequence[bool]) -> None:
        finals, entries = self.finals(metric), []
        form, spread = digits.for_results(finals, best), any(map(digits.has_width, finals))
        for cell, (value, _, high), bold in zip(self.results, finals, best, strict=True):
            if not math.isfinite(value):
                entries.append(Entry("diverged") if cell.trace.diverged.any() else ABSENT)
            else:
                error = f" ± {form(high - value)}" if spread and math.isfinite(high) else ""
                entries.append(Entry(form(value) + error, True, bold))
        heading = rounded("Final " + names.words(metric))
        self.columns[f"final_{metric}"] = Column(heading, entries, right=True)
        self.notes += ["A final value is the mean ± its 95% interval."] * spread

    def add_cost(self, costs: Sequence[Estimate], best: Sequence[bool], centre: str) -> None:
        form, spread = digits.for_results(costs, best), any(map(digits.has_width, costs))
        entries = [
            Entry(form(value) + f" [{form(low)}, {form(high)}]" * (spread and low >= 0), True, bold)
            if math.isfinite(value)
            else Entry("not reached")
            for (value, low, high), bold in zip(costs, best, strict=True)
        ]
        unit, target = self.goal.unit, names.target_of(self.results, self.goal)
        self.columns[f"{unit}_to_target"] = Column(f"{unit.title()} to target", entries, right=True)
        when = "the seeds' mean stays there"
        if self.goal.rule == "first":
            when = f"a seed first gets there, and this is the seeds' {centre}"
        interval = ", with its 95% interval" * spread
        self.notes += [f"The target is {target}. The cost counts until {when}{interval}."]

    def table(self) -> Table:
        order = [row for rows in self.groups for row in rows]
        columns = [
            column._replace(entries=[column.entries[row] for row in order])
            for column in self.columns.values()
        ]
        breaks = np.cumsum([len(rows) for rows in self.groups[:-1]]).tolist()
        note = rounded(" ".join(dict.fromkeys(self.notes)))
        bold = self.bold * any(entry.bold for column in columns for entry in column.entries)
        return Table(self.numbers.iloc[order], columns, note, bold, breaks)


def _texts(texts: Iterable[str]) -> list[Entry]:
    return [Entry(rounded(text)) for text in texts]
