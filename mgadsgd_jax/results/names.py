"""The words for cells and columns in tables and figures. A user's own are kept as typed."""

from typing import Any

from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.driver.trace import Trace, main_metric
from mgadsgd_jax.results.collection import CONSTANTS, Results
from mgadsgd_jax.results.comparison import Comparison
from mgadsgd_jax.results.goals import Goal

SYMBOLS = {"n": "n", "beta": "β", "kappa": "κ"}
_WORDS = {
    "stepsize": "step size",
    "worst_gap": "worst node's gap",
    "consensus": "consensus error",
    **{name: name.replace("_", " ") for name in ("node_gap", "gradient_norm", "worst_loss")},
    **{name: name.replace("_", " ") for name in ("test_loss", "test_accuracy", "local_steps")},
    **{name: name.replace("_", " ") for name in ("link_loss", "node_loss", "half_life")},
}
_CAPITALISED = {"graph", "problem", "data", "split", "budget", "depth", "batch", "momentum"}
_CAPITALISED |= {
    "average",
    "method",
    "setting",
    "trials",
    "seeds",
    "diverged",
    "status",
    *UNITS,
    *_WORDS,
}


def words(name: str) -> str:
    """For a metric or an option, within a sentence."""
    return _WORDS.get(name, name)


def heading(results: Results, column: str) -> str:
    """For any column of the summary."""
    constants = {longer: name for name, longer in CONSTANTS.items()} | results.constants()
    if not any(column in cell.options for cell in results):
        if column in constants or column == "kappa":  # also the command line's setting
            return SYMBOLS[constants.get(column, column)]
        if column.startswith("final_"):
            return "Final " + words(column.removeprefix("final_"))
    return words(column).capitalize() if column in _CAPITALISED else column


def metric_of(results: Results, goal: Goal) -> str:
    return goal.metric or main_metric(results.cells[0].trace.metrics)


def target_of(results: Results, goal: Goal) -> str:
    """Such as "gap ≤ 0.001"."""
    level = f"{goal.target:g}" + " of its start" * bool(goal.relative)
    return f"{words(metric_of(results, goal))} {'≥' if goal.maximize else '≤'} {level}"


def seeds_of(results: Results) -> str:
    """Such as "8 seeds"."""
    counts = sorted({len(cell.trace.seeds) for cell in results})
    span = f"{counts[0]} to " * (len(counts) > 1)
    return f"{span}{counts[-1]} seed{'s' * (counts[-1] > 1)}"


def titles(results: Results) -> list[str]:
    """Of each cell's method; in a comparison, with the options that were held."""
    traces = [cell.trace for cell in results]
    held = [""] * len(traces)
    if isinstance(results, Comparison):
        pairs = zip(results.entrants, traces, strict=True)
        held = [entrant.removeprefix(trace.method).strip(": ") for entrant, trace in pairs]
    return [
        _title(trace)
        + f" ({options.replace(',', ', ')})" * bool(options)
        + " (ideal)" * trace.centralised
        for trace, options in zip(traces, held, strict=True)
    ]


def places(results: Results) -> list[dict[str, Any]]:
    """For each cell, the settings that are not the same in all."""
    if any(cell.setting for cell in results):
        names = results.varying()
        return [{name: cell.setting.get(name) for name in names} for cell in results]
    # Separate runs have no settings, but they know where they ran.
    found = {"graph": [cell.trace.origin.graph for cell in results]}
    for name, constant in results.constants().items():
        if constant == "kappa" or (constant == "n" and len(set(found["graph"])) == 1):
            found[name] = results.column(name)
    found = {name: values for name, values in found.items() if len(set(values)) > 1}
    return [{name: values[i] for name, values in found.items()} for i in range(len(results))]


def differences(results: Results) -> list[dict[str, Any]]:
    """For each cell, as much of its configuration as tells it from the others of its method."""
    if isinstance(results, Comparison):
        return [{} for _ in results]
    fellows: dict[str, list[dict[str, Any]]] = {}
    for cell in results:
        fellows.setdefault(cell.trace.method, []).append(cell.options)
    return [
        place
        | {
            name: value
            for name, value in cell.options.items()
            if any(other.get(name) != value for other in fellows[cell.trace.method])
        }
        for cell, place in zip(results, places(results), strict=True)
    ]


def _title(trace: Trace) -> str:
    """The first release stored this one method's title with a remark."""
    return trace.title.removesuffix(" (ours)") if trace.method == "tracked" else trace.title
