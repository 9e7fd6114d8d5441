"""A final value over two swept parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.plot.axes import column_label, tick_labels
from mgadsgd_jax.plot.quantity import Quantity
from mgadsgd_jax.plot.style import axes_or_new
from mgadsgd_jax.results import Results, names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(
    results: Results,
    x: str,
    y: str,
    metric: str | None = None,
    *,
    ax: "Axes | None" = None,
    **goal: Any,
) -> "Axes":
    """Colour each (x, y) configuration by its mean final `metric`, and return the axes.

    `metric` and `goal` are as `y` and `goal` in `against`. Darker is better. A cell that diverged
    or missed the target is grey, with a cross. One that was not run is blank.
    """
    from matplotlib.colors import ListedColormap

    results = Results.of(results)
    quantity = Quantity.of(results, metric, goal)
    places = zip(results.column(y), results.column(x), strict=True)
    cells = dict(zip(places, quantity.estimates, strict=True))
    if len(cells) < len(results):
        raise InputError(
            f"several configurations share a value of {x} and {y}; narrow the results first, "
            "with select(...) or, on the command line, --where"
        )
    ys, xs = (_ordered({place[axis] for place in cells}) for axis in (0, 1))
    values = np.full((len(ys), len(xs)), np.nan)
    for (row, column), (value, _, _) in cells.items():
        values[ys.index(row), xs.index(column)] = value if np.isfinite(value) else np.inf

    ax, diverged = axes_or_new(ax), np.isinf(values)
    layout: dict[str, Any] = {"origin": "lower", "aspect": "auto"}
    ax.imshow(np.where(diverged, 1.0, np.nan), cmap=ListedColormap(["0.85"]), **layout)
    if (finite := values[np.isfinite(values)]).size:
        norm = "log" if quantity.logarithmic and finite.min() > 0 else "linear"
        shades = "viridis_r" if quantity.maximize else "viridis"
        image = ax.imshow(np.ma.masked_invalid(values), cmap=shades, norm=norm, **layout)
        over = f", {quantity.centre} of {names.seeds_of(results)}" * bool(quantity.centre)
        ax.figure.colorbar(image, ax=ax, label=quantity.label + over)
    for row, column in np.argwhere(diverged):
        ax.text(column, row, "×", ha="center", va="center")
    for axis, name, ticks in ((ax.xaxis, x, xs), (ax.yaxis, y, ys)):
        axis.set_ticks(range(len(ticks)), tick_labels(ticks))
        axis.set_label_text(column_label(results, name))
    if diverged.any():
        ax.set_title(f"× {quantity.failure}", loc="right", fontsize="small")
    if sum(len(tick) + 2 for tick in tick_labels(xs)) > 40:
        ax.tick_params(axis="x", labelrotation=90)
    ax.grid(False)
    return ax


def _ordered(values: set[object]) -> list[object]:
    """Numbers by size, then the rest by spelling."""
    return sorted(values, key=lambda v: (0, v) if isinstance(v, int | float) else (1, str(v)))
