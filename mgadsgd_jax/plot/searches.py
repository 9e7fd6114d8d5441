"""What a comparison's search saw: each method's result against its step size."""

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import expect
from mgadsgd_jax.plot.axes import is_logarithmic
from mgadsgd_jax.plot.quantity import Quantity
from mgadsgd_jax.plot.style import BLACK, GREY, as_text, line_styles
from mgadsgd_jax.results import Comparison, names

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_IN_A_ROW = 3
HEADROOM = 0.14  # of the axes, above the results: the failures go there
_NOT_A_STEP = ("half_life", "momentum", "depth", "local_steps", "batch")
_MARKS: dict[str, dict[str, Any]] = {
    "trial": {"marker": "o", "alpha": 0.7, "markeredgewidth": 0},
    "stopped early": {"marker": "o", "fillstyle": "none", "markeredgewidth": 0.6},
    "missed the target": {"marker": "^", "fillstyle": "none", "markeredgewidth": 0.6},
    "off the scale": {"marker": "d", "fillstyle": "none", "markeredgewidth": 0.6},
    "diverged": {"marker": "x"},
    "chosen": {"marker": "*", "markersize": 10, "markeredgecolor": BLACK, "markeredgewidth": 0.6},
}


def trials(results: Comparison, *, figure: "Figure | None" = None) -> list["Axes"]:
    """A panel for each method of `mg.compare`, with every trial's result against its step size.

    The other options vary from trial to trial too. A method whose step was not searched is drawn
    against another option. Trials that have no result lie along the top. Returns the axes.
    """
    from matplotlib import lines, pyplot

    expect("results", results, Comparison, "what mg.compare returns")
    if results.goal.target is not None and not np.isfinite(results.trials["score"]).any():
        goal = dataclasses.replace(results.goal, target=None)  # then show how near they came
        tried = results.trials.assign(score=results.trials["last"])
        results = dataclasses.replace(results, goal=goal, trials=tried)
    figure, count = figure or pyplot.figure(), len(results)
    columns = min(count, PANELS_IN_A_ROW)
    rows = -(-count // columns)
    figure.set_size_inches(max(2.4 * columns, 4.0), 0.5 + 1.8 * rows)
    figure.set_layout_engine("constrained")
    grid = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for spare in grid[count:]:
        spare.remove()
    axes, goal, metric = grid[:count], results.goal, names.metric_of(results, results.goal)
    log = goal.target is not None or is_logarithmic(metric, results.trials["score"], goal.maximize)
    table = _with_kinds(results, log)
    if log:
        _set_scale(axes[0], "y", table["height"])
    if table["height"].isna().all():
        axes[0].set_yticks([])
    styles = line_styles([cell.trace.method for cell in results], [{}] * count)
    panels = zip(axes, results.entrants, names.titles(results), styles, strict=True)
    for ax, entrant, title, style in panels:
        _draw(ax, table[table["entrant"] == entrant], style["color"])
        ax.set_title(as_text(textwrap.fill(title, 36)))
    low, high = axes[0].yaxis.get_transform().transform(np.array(axes[0].get_ylim()))
    ends = np.array([low, high + HEADROOM * (high - low)])
    axes[0].set_ylim(*axes[0].yaxis.get_transform().inverted().transform(ends))
    figure.supylabel(Quantity.of(results, None, {}).label, fontsize="medium")
    kinds = [kind for kind in _MARKS if kind == "chosen" or (table["kind"] == kind).any()]
    marks = [lines.Line2D([], [], linestyle="", color=GREY, **_MARKS[kind]) for kind in kinds]
    figure.legend(marks, kinds, loc="outside lower center", ncols=2 + columns, handlelength=1)
    return axes


def _with_kinds(results: Comparison, logarithmic: bool) -> "pd.DataFrame":
    """The trials, each with its kind of mark, and its height or else NaN."""
    table, goal = results.trials, results.goal
    score, status = table["score"].to_numpy(float), table["status"].to_numpy()
    shown = np.isfinite(score)
    if goal.target is None:  # one that is about to diverge would flatten all the rest
        start = max(abs(cell.trace.curve(goal.metric)[:, 0].mean()) for cell in results)
        shown &= np.abs(score) <= 10 * max(start, *np.abs(score[shown & table["winner"]]), 0)
    if logarithmic and (positive := score[shown & (score > 0)]).size:
        score = np.maximum(score, positive.min())  # a result of 0 lies with the least that is not
    cases = {
        "diverged": status == "diverged",
        "off the scale" if goal.target is None else "missed the target": ~shown,
        "stopped early": status == "stopped",
    }
    kind = np.select(list(cases.values()), list(cases), "trial")
    return table.assign(kind=kind, height=np.where(shown, score, np.nan))


def _option(table: "pd.DataFrame") -> str:
    """The step or, if that did not vary, another number that did."""
    options = table.loc[:, "winner":"kind"].iloc[:, 1:-1]
    varied = [name for name in options if _numbers(options[name]).nunique() > 1]
    return min(varied, key=lambda name: (name != "stepsize", name in _NOT_A_STEP), default="trial")


def _numbers(column: "pd.Series") -> "pd.Series":
    import pandas as pd

    return pd.to_numeric(column, errors="coerce").astype(float)


def _set_scale(ax: "Axes", which: str, values: "pd.Series") -> None:
    """Logarithmic if they span a decade."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    axis = getattr(ax, f"{which}axis")
    if not 0 < values.min() < values.max() / 10:
        axis.set_major_locator(MaxNLocator(4, integer=values.name == "trial", min_n_ticks=1))
        return
    ax.set(**{f"{which}scale": "log"})
    narrow = values.max() / 100 < values.min()
    axis.set_major_locator(LogLocator(subs=(1, 3) if narrow else (1,), numticks=6))
    if narrow:
        axis.set_major_formatter("{x:g}")
    axis.minorticks_off()  # they take half the time of drawing


def _draw(ax: "Axes", table: "pd.DataFrame", colour: str) -> None:
    _set_scale(ax, "x", x := _numbers(table[option := _option(table)]))
    has_height, along_the_top = table["height"].notna(), ax.get_xaxis_transform()
    for kind, mark in _MARKS.items():
        some = table["winner"] if kind == "chosen" else table["kind"] == kind
        style = {"linestyle": "", "color": colour, "label": kind, **mark}
        if (inside := some & has_height).any():
            ax.plot(x[inside], table["height"][inside], **style)
        if (above := some & ~has_height).any():
            ax.plot(x[above], [0.95] * above.sum(), transform=along_the_top, **style)
    ax.set_xlabel(as_text(names.words(option)))
