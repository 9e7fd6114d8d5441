"""Curves over seeds, with their bands."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, expect
from mgadsgd_jax.base.units import COSTS, UNITS
from mgadsgd_jax.driver.trace import Trace, main_metric, plain_bits
from mgadsgd_jax.plot.style import GREY, as_text, axes_or_new, line_style
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.results import Cell, Results, statistics
from mgadsgd_jax.theory import statistical_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AXIS_LABELS = {
    **UNITS,
    "gap": r"$f(\bar x) - f^*$",
    "worst_gap": r"$\max_i f(x_i) - f^*$",
    "node_gap": r"$\frac{1}{n}\sum_i f(x_i) - f^*$",
    "distance": r"$\frac{1}{n}\sum_i \|x_i - x^*\|^2$",
    "gradient_norm": r"$\|\nabla f(\bar x)\|$",
    "consensus": r"$\|\Pi X\|^2 / n$",
}
BANDS = {"ci": "mean and 95% confidence band", "quantiles": "median and 10–90% band"}
MARKERS = "os^vDPX<>*"
DEPTH = 1e-20  # of the largest value: the axis stops there, since rounding lies below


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
) -> "Axes":
    """Draw a curve for each trace, and return the axes.

    Args:
        x: "rounds", "vectors", "samples", "bits", "iterations" or "seconds".
        y: a recorded metric, such as "gap" (the default), "worst_gap" or "consensus".
        band: "ci" for the mean with its 95% confidence band; "quantiles" for the median with
            the 10% to 90% range; None for the mean alone.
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
    own_figure = ax is None
    ax, y = axes_or_new(ax), y or main_metric(results.cells[0].trace.metrics)
    names = labels or _names(results)
    for cell, name, style in zip(results, names, _styles(results), strict=True):
        _draw(ax, cell.trace, x, y, band, as_text(name), style)
    if limit is not None:
        _draw_limit(ax, results, x, y, limit)
    if "accuracy" not in y:
        _log_scale(ax)
    ax.set(xlabel=AXIS_LABELS[x], ylabel=AXIS_LABELS.get(y) or as_text(y))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    if legend:
        place = _room_below(ax) if own_figure else {}
        ax.legend(title=caption(results, band), title_fontsize="small", **place)
    return ax


def comparison(
    results: Results | Trace | Iterable[Trace],
    x: Sequence[str] = (),
    y: str | None = None,
    *,
    band: str | None = "ci",
    title: str | None = None,
    figure: "Figure | None" = None,
) -> list["Axes"]:
    """The same curves against each cost, side by side above one legend. Returns the axes.

    Unless `x` lists the costs, they are rounds, vectors and samples, with bits beside them if
    any method compresses its messages.
    """
    results = Results.of(results)
    compressed = any(cell.trace.bits[-1] < plain_bits(cell.trace)[-1] for cell in results)
    x = x or [unit for unit in COSTS if compressed or unit != "bits"]
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    axes = list(figure.subplots(1, len(x), sharey=True, squeeze=False)[0])
    for ax, unit in zip(axes, x, strict=True):
        totals = [getattr(cell.trace, choose("x axis", unit, UNITS)) for cell in results]
        # On a linear axis the methods that spend least would shrink to a sliver.
        if max(total[-1] for total in totals) > 8 * min(total[-1] for total in totals):
            ax.set_xscale("log", nonpositive="mask")
        curves(results, unit, y, ax=ax, band=band, legend=False)
        ax.label_outer()
    handles, names = axes[0].get_legend_handles_labels()
    width = max(2.4 * len(x), 4.0)
    columns = int(np.clip(width // (0.62 + 0.06 * max(map(len, names))), 1, len(names)))
    figure.set_size_inches(width, 2.8 + 0.16 * -(-len(names) // columns))
    figure.set_layout_engine("constrained")
    note = {"title": caption(results, band), "title_fontsize": "small"}
    figure.legend(handles, names, loc="outside lower center", ncols=columns, **note)
    if title:
        figure.suptitle(as_text(title), fontsize="medium", wrap=True)
    return axes


def caption(results: Results, band: str | None) -> str | None:
    counts = sorted({len(cell.trace.seeds) for cell in results})
    if counts == [1]:
        return None
    seeds = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    return f"{BANDS.get(band or '', 'mean')} over {seeds} seeds"


def _draw(
    ax: "Axes", trace: Trace, x: str, y: str, band: str | None, name: str, style: dict[str, Any]
) -> None:
    costs, values = getattr(trace, x), trace.curve(y)
    if band == "quantiles":
        centre, low, high = (statistics.quantile(values, share) for share in (0.5, 0.1, 0.9))
    else:
        centre, low, high = statistics.mean_and_interval(values).values()
        low = np.where(low > 0, low, values.min(0))  # a log axis has no place for the rest
    if trace.centralised:
        name += " (ideal)"
    if trace.diverged.any():
        name += f" ({trace.diverged.sum()} of {len(trace.seeds)} diverged)"
    shown = np.isfinite(centre)
    ax.plot(costs[shown], centre[shown], label=name, **style)
    if band:
        shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
        ax.fill_between(costs, low, high, where=np.isfinite(high), **shade)
    if trace.diverged.any() and not shown[-1] and shown.any():
        ax.plot(costs[shown][-1], centre[shown][-1], "x", color=style["color"])


def _room_below(ax: "Axes") -> dict[str, Any]:
    """Make the figure taller, and return the options that put a legend in the new room."""
    from matplotlib import rcParams
    from matplotlib.transforms import offset_copy

    figure, em = cast("Figure", ax.figure), rcParams["font.size"] / 72  # in inches
    names = ax.get_legend_handles_labels()[1]
    width, height = figure.get_size_inches()
    columns = max(1, int(0.8 * width / (em * (4 + 0.5 * max(map(len, names), default=0)))))
    figure.set_size_inches(width, height + 1.4 * em * (1 + -(-len(names) // columns)))
    below_label = offset_copy(ax.transAxes, figure, y=-3.4 * em)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_label}
    return {**place, "ncols": columns}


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
    trace = max(noisy, key=lambda trace: trace.samples[-1] / max(getattr(trace, x)[-1], 1))
    gaps = statistical_limit(problem, trace.samples[1:])
    ax.plot(getattr(trace, x)[1:], gaps, color=GREY, linestyle=":", label="statistical limit")


def _names(results: Results) -> list[str]:
    """Each method's title, with as much of its configuration as tells it from its fellows."""
    settings = results.varying()

    def name(cell: Cell) -> str:
        fellows = [other for other in results if other.trace.method == cell.trace.method]
        details = {key: cell.setting.get(key) for key in settings}
        for key, value in cell.options.items():
            if any(other.options.get(key) != value for other in fellows):
                details[key] = value
        spelled = (
            f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in details.items()
        )
        title = cell.trace.title.removesuffix(" (ours)")  # which older stored results have
        return ", ".join([title, *spelled])

    return [name(cell) for cell in results]


def _styles(results: Results) -> list[dict[str, Any]]:
    """A method keeps its colour and dashes; markers tell its configurations apart."""
    totals, seen, styles = Counter(cell.trace.method for cell in results), Counter[str](), []
    for cell in results:
        method, style = cell.trace.method, line_style(cell.trace.method)
        if totals[method] > 1:
            marker, offset = (
                MARKERS[seen[method] % len(MARKERS)],
                0.2 * seen[method] / totals[method],
            )
            fill = "full" if seen[method] < len(MARKERS) else "none"
            style |= {"marker": marker, "markevery": (offset, 0.2), "fillstyle": fill}
        seen[method] += 1
        styles.append(style)
    return styles
