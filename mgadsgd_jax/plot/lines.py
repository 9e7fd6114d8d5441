"""Curves over seeds, with their bands."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, expect
from mgadsgd_jax.base.units import COSTS, TIME, UNITS
from mgadsgd_jax.driver.trace import Trace, plain_bits
from mgadsgd_jax.plot.axes import add_legend, is_logarithmic, label, lower_on_a_log_axis
from mgadsgd_jax.plot.style import GREY, as_text, axes_or_new, line_style, line_styles
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.results import Results, names, statistics
from mgadsgd_jax.results.estimates import goal_of
from mgadsgd_jax.theory import statistical_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BANDS = {"ci": "mean and 95% confidence band", "quantiles": "median and 10–90% band"}
DEPTH = 1e-20  # of the largest value: the axis stops there, since rounding lies below
NEAR = 1e3  # a target that is further below the curves would flatten them
SLIVER = 8  # on a linear axis, what takes less than this fraction of it cannot be read


def curves(
    results: Results | Trace | Iterable[Trace],
    x: str = "rounds",
    y: str | None = None,
    *,
    ax: "Axes | None" = None,
    band: str | None = "ci",
    labels: Sequence[str] | None = None,
    legend: bool = True,
    limit: Problem | None = None,
    maximize: bool | None = None,
) -> "Axes":
    """Draw a curve for each trace, and return the axes.

    Args:
        x: "rounds", "vectors", "samples", "bits", "iterations" or "seconds".
        y: a recorded metric, such as "worst_gap" or "consensus". By default it is the gap, or
            what decided a comparison.
        maximize: `y` should rise, as an accuracy should, and so gets a linear axis.
        band: "ci" for the mean with its 95% confidence band; "quantiles" for the median with
            the 10% to 90% range; None for the mean alone. On a log axis the confidence band
            reaches as far below the mean as above it.
        ax: the axes to draw on. By default a new figure is made, with its legend below the curves.
        labels: in place of the methods' names.
        limit: the problem, to show its statistical limit. Of the methods that draw minibatches,
            the line is for the one that draws the most samples per unit of `x`.

    A mean ends where its first seed diverges, at a cross, and the legend counts those seeds.
    """
    results = Results.of(results)
    choose("x axis", x, UNITS)
    if band is not None:
        choose("band", band, BANDS)
    if not len(results) or (labels is not None and len(labels) != len(results)):
        raise InputError("give at least one trace to draw, and one label for each if any")
    goal = goal_of(results, {"metric": y, "maximize": maximize})
    y, traces = names.metric_of(results, goal), [cell.trace for cell in results]
    costs, values = [trace.cost(x) for trace in traces], [trace.curve(y) for trace in traces]
    log_y = is_logarithmic(y, np.concatenate([each.mean(0) for each in values]), goal.maximize)
    details = names.differences(results)
    if labels is None:
        texts = list(map(legend_text, names.titles(results), details))
    else:
        pairs = zip(labels, traces, strict=True)
        texts = [as_text(text) + " (ideal)" * trace.centralised for text, trace in pairs]
    own_figure, ax = ax is None, axes_or_new(ax)
    if any(map(_has_log_records, traces)) and all(cost[-1] > 0 for cost in costs):
        ax.set_xscale("log", nonpositive="mask")
    styles = line_styles([trace.method for trace in traces], details)
    for trace, cost, each, text, style in zip(traces, costs, values, texts, styles, strict=True):
        _draw(ax, trace, cost, _band(each, band, log_y), style | {"label": text})
    if limit is not None:
        _draw_limit(ax, results, x, y, limit)
    if goal.target is not None:
        level = goal.target * (values[0][:, 0].mean() if goal.relative else 1)
        if not log_y or NEAR * level > min(each.min() for each in values):
            ax.axhline(level, label="target", color=GREY, linewidth=0.6)
    if log_y:
        _log_scale(ax)
    ax.set(xlabel=label(x), ylabel=label(y))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    if legend:
        add_legend(ax, caption(results, band), below=own_figure)
    return ax


def comparison(
    results: Results | Trace | Iterable[Trace],
    x: Sequence[str] = (),
    y: str | None = None,
    *,
    band: str | None = "ci",
    maximize: bool | None = None,
    title: str | None = None,
    figure: "Figure | None" = None,
) -> list["Axes"]:
    """The same curves against each cost, side by side above one legend. Returns the axes.

    Unless `x` lists the costs, they are rounds, vectors and samples, with bits beside them if
    any method compresses its messages, and seconds if there is a timing.
    """
    results = Results.of(results)
    x = [x] if isinstance(x, str) else x or usual_costs(results)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    axes = list(figure.subplots(1, len(x), sharey=True, squeeze=False)[0])
    for ax, unit in zip(axes, x, strict=True):
        totals = [cell.trace.cost(choose("x axis", unit, UNITS))[-1] for cell in results]
        if max(totals, default=0) > SLIVER * min(totals, default=0):
            ax.set_xscale("log", nonpositive="mask")
        curves(results, unit, y, ax=ax, band=band, legend=False, maximize=maximize)
        ax.label_outer()
    handles, texts = axes[0].get_legend_handles_labels()
    width = max(2.4 * len(x), 4.0)
    columns = int(np.clip(width // (0.62 + 0.06 * max(map(len, texts))), 1, len(texts)))
    figure.set_size_inches(width, 2.8 + 0.16 * -(-len(texts) // columns))
    figure.set_layout_engine("constrained")
    note = {"title": caption(results, band), "title_fontsize": "small"}
    figure.legend(handles, texts, loc="outside lower center", ncols=columns, **note)
    if title:
        figure.suptitle(as_text(title), fontsize="medium", wrap=True)
    return axes


def usual_costs(results: Results) -> list[str]:
    """With the one that decided a comparison."""
    compressed = any(cell.trace.bits[-1] < plain_bits(cell.trace)[-1] for cell in results)
    timed = all(cell.trace.timing for cell in results)
    costs = [unit for unit in COSTS if compressed or unit != "bits"] + [TIME] * timed
    return list(dict.fromkeys([*costs, goal_of(results, {}).unit]))


def caption(results: Results, band: str | None) -> str | None:
    if all(len(cell.trace.seeds) == 1 for cell in results):
        return None
    return f"{BANDS.get(band or '', 'mean')} over {names.seeds_of(results)}"


def legend_text(title: str, details: Mapping[str, Any]) -> str:
    spelled = (f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in details.items())
    return as_text(", ".join([title, *spelled]))


def _has_log_records(trace: Trace) -> bool:
    """By `records="log"`, or by a list that crowds its records near the start."""
    taken = trace.iterations
    return trace.origin.log_records or (len(taken) > 3 and SLIVER * np.median(taken) < taken[-1])


def _band(values: np.ndarray, band: str | None, log: bool) -> list[np.ndarray]:
    """The centre and, if there is a band, its two edges."""
    if band == "quantiles":
        return [statistics.quantile(values, share) for share in (0.5, 0.1, 0.9)]
    mean, low, high = statistics.mean_and_interval(values).values()
    return [mean, lower_on_a_log_axis(mean, high) if log else low, high] if band else [mean]


def _draw(
    ax: "Axes", trace: Trace, costs: np.ndarray, band: list[np.ndarray], style: dict[str, Any]
) -> None:
    centre, *edges = band
    if trace.diverged.any():
        style["label"] += f" ({trace.diverged.sum()} of {len(trace.seeds)} diverged)"
    shown = np.isfinite(centre)
    if not costs[shown].any():  # a log axis shows none of it, which matplotlib cannot draw
        style["markevery"], edges = None, []
    ax.plot(costs[shown], centre[shown], **style)
    if edges:
        shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
        ax.fill_between(costs, edges[0], edges[1], where=np.isfinite(edges[1]), **shade)
    if trace.diverged.any() and not shown[-1] and shown.any():
        ax.plot(costs[shown][-1], centre[shown][-1], "x", color=style["color"])


def _log_scale(ax: "Axes") -> None:
    values = [np.asarray(line.get_ydata(), float) for line in ax.get_lines()]
    positive = np.concatenate([each[each > 0] for each in values])
    if positive.size:
        ax.set_yscale("log")
        if positive.min() < DEPTH * (start := max(each[0] for each in values if each.size)):
            ax.set_ylim(DEPTH * start, 3 * positive.max())


def _draw_limit(ax: "Axes", results: Results, x: str, y: str, problem: Problem) -> None:
    expect("limit", problem, Problem, "the one that these methods ran on")
    noisy = [cell.trace for cell in results if cell.trace.parameters.get("batch") != "full"]
    if y != "gap" or not noisy or not problem.noisy:
        raise InputError("the statistical limit bounds the gap of a noisy run; leave limit out")
    trace = max(noisy, key=lambda trace: trace.samples[-1] / (trace.cost(x)[-1] or 1))
    gaps, name = statistical_limit(problem, trace.samples[1:]), "statistical limit"
    ax.plot(trace.cost(x)[1:], gaps, label=name, linewidth=0.8, **line_style(name))
