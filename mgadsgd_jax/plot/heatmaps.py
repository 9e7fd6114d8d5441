"""A final value over two swept parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.driver.trace import main_metric
from mgadsgd_jax.plot.lines import AXIS_LABELS
from mgadsgd_jax.plot.style import as_text, axes_or_new
from mgadsgd_jax.results import Results
from mgadsgd_jax.results.tables import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(
    results: Results, x: str, y: str, metric: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Colour each (x, y) configuration by its mean final `metric`, and return the axes.

    A cell in which any seed diverged is grey, with a cross. One that was not run is blank.
    """
    from matplotlib.colors import ListedColormap

    columns = dict.fromkeys(name for cell in results for name in cell.config)
    x, y = choose("column", x, columns), choose("column", y, columns)
    cells = {(cell.config.get(y), cell.config.get(x)): cell.trace for cell in results}
    if len(cells) < len(results):
        raise InputError(
            f"several configurations share a value of {x} and {y}; narrow the results first, "
            "with select(...) or, on the command line, --where"
        )
    ys, xs = (_ordered({place[axis] for place in cells}) for axis in (0, 1))
    metric = metric or main_metric(results.cells[0].trace.metrics)
    values = np.full((len(ys), len(xs)), np.nan)
    for (row, column), trace in cells.items():
        values[ys.index(row), xs.index(column)] = trace.curve(metric)[:, -1].mean()

    ax, diverged = axes_or_new(ax), np.isinf(values)
    layout: dict[str, Any] = {"origin": "lower", "aspect": "auto"}
    ax.imshow(np.where(diverged, 1.0, np.nan), cmap=ListedColormap(["0.85"]), **layout)
    if (finite := values[np.isfinite(values)]).size:
        norm = "log" if finite.min() > 0 and "accuracy" not in metric else "linear"
        image = ax.imshow(np.ma.masked_invalid(values), cmap="viridis", norm=norm, **layout)
        seeds = min(len(trace.seeds) for trace in cells.values())
        name = AXIS_LABELS.get(metric) or as_text(metric)
        ax.figure.colorbar(image, ax=ax, label=f"final {name}, mean of {seeds} seeds")
    for row, column in np.argwhere(diverged):
        ax.text(column, row, "×", ha="center", va="center")
    for axis, name, ticks in ((ax.xaxis, x, xs), (ax.yaxis, y, ys)):
        axis.set_ticks(range(len(ticks)), [as_text(_tick(tick)) for tick in ticks])
        axis.set_label_text(as_text(name))
    if diverged.any():
        ax.set_title("× diverged", loc="right", fontsize="small")
    if sum(len(_tick(tick)) + 2 for tick in xs) > 40:
        ax.tick_params(axis="x", labelrotation=90)
    ax.grid(False)
    return ax


def _ordered(values: set[object]) -> list[object]:
    """Numbers by size, then the rest by spelling."""
    return sorted(values, key=lambda v: (0, v) if isinstance(v, int | float) else (1, str(v)))


def _tick(value: object) -> str:
    return "default" if value is None else rounded(value)
