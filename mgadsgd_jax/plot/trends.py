"""A final value or a cost against any column, such as the number of nodes."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, finite
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.plot.axes import add_legend, column_label, lower_on_a_log_axis, tick_labels
from mgadsgd_jax.plot.lines import legend_text
from mgadsgd_jax.plot.quantity import Quantity
from mgadsgd_jax.plot.style import GREY, axes_or_new, line_styles
from mgadsgd_jax.results import Cell, Results, names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TICKS = 8  # up to so many values of x, each gets its own


def against(
    results: Results | Trace | Iterable[Trace],
    x: str,
    y: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    slope: float | None = None,
    ax: "Axes | None" = None,
    legend: bool = True,
    **goal: Any,
) -> "Axes":
    """Draw each cell's final value or cost against a column, with 95% bars. Returns the axes.

    Args:
        x: "n", "beta", "kappa", a setting, an option, or another column of `summary()`.
        y: a recorded metric, for its final mean; or a unit, such as "seconds", for what was spent.
        goal: `target`, `unit`, `relative`, `metric`, `maximize` and `rule`, as for
            `mg.results.cost_to_reach`. With a target, the cost of reaching it is drawn.
        by: the columns that give a method several lines. By default they are the kind of graph,
            and whatever else tells apart its cells at one value of `x`.
        slope: add a guide along this power of `x`, or of 1/(1 − β). A linear speed-up is −1.
    """
    results = Results.of(results)
    quantity, xs = Quantity.of(results, y, goal), _column(results, x)
    lines = _lines(results, x, xs, [by] if isinstance(by, str) else by)
    scale, places = _scale(results, x, xs)
    if slope is not None and (scale == "linear" or not quantity.logarithmic):
        raise InputError(f"a slope needs two logarithmic axes, which {x} does not give here")
    value, low, high = np.array(quantity.estimates).T
    if quantity.logarithmic and quantity.failure == "diverged":
        low = lower_on_a_log_axis(value, high)
    own_figure, ax, titles = ax is None, axes_or_new(ax), names.titles(results)
    methods = [results.cells[rows[0]].trace.method for rows, _ in lines]
    styles = line_styles(methods, [details for _, details in lines])
    for (rows, details), style in zip(lines, styles, strict=True):
        some = np.array(sorted(rows, key=places.__getitem__))
        shown, text = np.isfinite(value[some]), legend_text(titles[rows[0]], details)
        if not shown.all():
            text += f" ({(~shown).sum()} of {len(some)} {quantity.failure})"
        style = {"marker": "o"} | style | {"markevery": None, "label": text}
        ax.plot(places[some], np.where(shown, value[some], np.nan), **style)
        _draw_bars(ax, places[some], low[some], value[some], high[some], style["color"])
    if quantity.logarithmic and np.isfinite(value).any():
        ax.set_yscale("log")
    _set_scale(ax, scale, places, xs)
    if slope is not None and np.isfinite(value).any():
        _draw_guide(ax, scale, places, value, finite("slope", slope))
    ax.set(xlabel=column_label(results, x), ylabel=quantity.label)
    if legend:
        title = f"{quantity.centre} and 95% interval over {names.seeds_of(results)}"
        add_legend(ax, title if np.any(high > low) else None, below=own_figure)
    return ax


def _column(results: Results, name: str) -> list[Any]:
    try:
        values = results.column(name)
    except InputError:
        summary = results.summary()
        values = summary[choose("column", name, summary)].tolist()
    for cell, value in zip(results, values, strict=True):
        if value is None or value != value:
            raise InputError(
                f"{name} is unknown for {cell.trace.label}; select the cells that have it or, "
                "if an earlier release stored them, repeat that sweep, which will run nothing"
            )
    return values


def _lines(
    results: Results, x: str, xs: list[Any], by: Sequence[str] | None
) -> list[tuple[list[int], dict[str, Any]]]:
    """Each line's cells, and the details that tell it from the others of its method."""
    titles = names.titles(results)
    methods = [(cell.trace.method, title) for cell, title in zip(results, titles, strict=True)]
    details: list[dict[str, Any]] = [{} for _ in results]
    for name in by or ():
        for each, value in zip(details, results.column(name), strict=True):
            each[name] = value

    def clashes(rows: list[int], more: Sequence[Any] = xs) -> int:
        return len(rows) - len({repr((xs[row], details[row], more[row])) for row in rows})

    varying, kinds = names.differences(results), list(map(_kind_of_graph, results))
    for rows in _groups(range(len(xs)), methods) if by is None else ():
        spans = [len({xs[row] for row in some}) for some in _groups(rows, kinds)]
        if len(spans) > 1 and min(spans) > 1:
            for row in rows:
                details[row]["graph"] = kinds[row]
        for name in dict.fromkeys(name for row in rows for name in varying[row]):
            values = [each.get(name, "default") for each in varying]
            if clashes(rows, values) < clashes(rows):
                for row in rows:
                    details[row][name] = values[row]
    lines = _groups(range(len(xs)), list(zip(methods, details, strict=True)))
    if any(map(clashes, lines)):
        raise InputError(
            f"several cells of one line share a value of {x}; narrow the results with select(...) "
            "or best(), or name what tells them apart with by="
        )
    return [(rows, details[rows[0]]) for rows in lines]


def _groups(rows: Iterable[int], keys: Sequence[object]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for row in rows:
        groups.setdefault(repr(keys[row]), []).append(row)
    return list(groups.values())


def _kind_of_graph(cell: Cell) -> str:
    """Its name without its size, such as "torus" for "torus:4x4"."""
    name = str(cell.setting.get("graph", cell.trace.origin.graph))
    return re.sub(r"[:\s_-]*\d+(x\d+)?", "", name, count=1)


def _scale(results: Results, x: str, xs: list[Any]) -> tuple[str, np.ndarray]:
    """The kind of axis, and where each cell lies on it."""
    if not all(type(value) in (int, float) for value in xs):
        order = list(dict.fromkeys(xs))
        return "linear", np.array([order.index(value) for value in xs], float)
    places = np.array(xs, float)
    if names.heading(results, x) == "β" and places.max() < 1:
        return "beta", places
    wide = places.max() >= 4 * places.min() or names.heading(results, x) in ("n", "κ")
    return "log" if places.min() > 0 and wide else "linear", places


def _set_scale(ax: "Axes", scale: str, places: np.ndarray, xs: list[Any]) -> None:
    ticks = dict(zip(places.tolist(), xs, strict=True))
    if scale == "beta":  # so that 0.9, 0.99 and 0.999 are evenly spaced
        stretch = (lambda b: -np.log10(np.maximum(1 - b, 1e-16)), lambda t: 1 - 10.0**-t)
        ax.set_xscale("function", functions=stretch)
        nines = 1 - 10.0 ** -np.arange(16)
        if (inside := nines[(nines >= places.min()) & (nines <= places.max())]).size > 1:
            ticks = {tick: tick for tick in inside.tolist()}
    else:
        ax.set_xscale(scale)
    along = np.sort(ax.xaxis.get_transform().transform(np.array(list(ticks))))
    crowded = len(ticks) > 1 and MOST_TICKS * np.diff(along).min() < np.ptp(along)
    if not crowded or list(ticks) != list(ticks.values()):
        ax.set_xticks(list(ticks), texts := tick_labels(list(ticks.values())))
        ax.set_xticks([], minor=True)
        if sum(len(text) + 2 for text in texts) > 50:
            ax.tick_params(axis="x", labelrotation=90)
    ax.update_datalim(np.column_stack([places, places]), updatey=False)  # also those that failed
    ax.autoscale_view()


def _draw_bars(
    ax: "Axes", x: np.ndarray, low: np.ndarray, value: np.ndarray, high: np.ndarray, colour: str
) -> None:
    """One with no upper end is drawn up to an arrowhead."""
    endless, shown = np.isinf(high) & np.isfinite(value), np.isfinite(value + low)
    high = np.where(endless, 2 * value, high)
    ax.vlines(x[shown], low[shown], high[shown], colors=colour, linewidth=0.9)
    if endless.any():
        ax.scatter(x[endless], high[endless], 20, colour, marker="2", linewidths=0.9)


def _draw_guide(
    ax: "Axes", scale: str, places: np.ndarray, values: np.ndarray, slope: float
) -> None:
    """It starts a little below the lowest of the first points."""
    ends, shown = np.array([places.min(), places.max()]), np.isfinite(values)
    first = min(zip(places[shown], values[shown], strict=True))
    ratios = (1 - first[0]) / (1 - ends) if scale == "beta" else ends / first[0]
    text = f"slope {slope:g}".replace("-", "−")
    guide = 0.7 * first[1] * ratios**slope
    ax.plot(ends, guide, color=GREY, linewidth=0.8, linestyle=(0, (2, 3)), label=text)
