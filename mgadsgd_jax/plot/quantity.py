"""The one number that a plot shows of each cell: a final value, or a cost."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.plot.axes import is_logarithmic, label
from mgadsgd_jax.plot.style import as_text
from mgadsgd_jax.results import Results, names
from mgadsgd_jax.results.estimates import Estimate, cost_to_target, final_value, goal_of
from mgadsgd_jax.results.goals import warn_once


class Quantity(NamedTuple):
    estimates: list[Estimate]
    label: str
    logarithmic: bool = True
    centre: str = ""  # "mean" or "median", if seeds can differ in it
    failure: str = "diverged"  # what a value that is not finite means
    maximize: bool = False

    @staticmethod
    def of(results: Results, name: str | None, given: Mapping[str, Any]) -> "Quantity":
        """`name` is a metric or a unit, and `given` holds the arguments of `cost_to_reach`."""
        traces = [cell.trace for cell in results]
        is_unit = name in UNITS and not any(name in trace.metrics for trace in traces)
        argument = "unit" if is_unit else "metric"
        if name and given.get(argument) not in (None, name):
            raise InputError(f"the {argument} is given twice, as {name!r} and {given[argument]!r}")
        goal = goal_of(results, {**given, argument: name or given.get(argument)})
        if goal.target is not None:
            warn_once(map(goal.luck, traces), stacklevel=4)
            costs = [cost_to_target(trace, goal) for trace in traces]
            text = f"{label(goal.unit)} to {as_text(names.target_of(results, goal))}"
            centre = "median" if goal.rule == "first" else "mean"
            return Quantity(costs, text, _is_positive(costs), centre, "missed the target")
        if is_unit:
            spent = [Estimate(float(trace.cost(goal.unit)[-1])) for trace in traces]
            return Quantity(spent, label(goal.unit), _is_positive(spent))
        metric = names.metric_of(results, goal)
        finals = [final_value(trace, metric) for trace in traces]
        log = is_logarithmic(metric, [each.value for each in finals], goal.maximize)
        return Quantity(finals, f"final {label(metric)}", log, "mean", maximize=goal.maximize)


def _is_positive(estimates: list[Estimate]) -> bool:
    return all(each.value > 0 for each in estimates)
