"""The scale of an axis and its label, and a legend that hides no curve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.plot.style import as_text
from mgadsgd_jax.results import Results, names
from mgadsgd_jax.results.tables import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The kit's own metrics, which fall towards 0.
FORMULAS = {
    "gap": r"$f(\bar x) - f^*$",
    "worst_gap": r"$\max_i f(x_i) - f^*$",
    "node_gap": r"$\frac{1}{n}\sum_i f(x_i) - f^*$",
    "distance": r"$\frac{1}{n}\sum_i \|x_i - x^*\|^2$",
    "gradient_norm": r"$\|\nabla f(\bar x)\|$",
    "consensus": r"$\|\Pi X\|^2 / n$",
}


def label(name: str) -> str:
    """For a metric or a unit."""
    return FORMULAS.get(name) or UNITS.get(name) or as_text(names.words(name))


def column_label(results: Results, column: str) -> str:
    symbols = {"n": "nodes $n$", "β": r"$\beta$", "κ": r"$\kappa$"}
    if column in UNITS:
        return UNITS[column]
    if column.startswith("final_"):
        return "final " + label(column.removeprefix("final_"))
    return symbols.get(names.heading(results, column)) or as_text(names.words(column))


def tick_labels(values: Sequence[object]) -> list[str]:
    """With more digits where three would not tell them apart, or from 1."""
    texts = ["default" if value is None else rounded(value) for value in values]
    if len({*texts, "1"}) < len({*values, 1}):
        texts = [
            f"{v:.7g}" if isinstance(v, float) else t for v, t in zip(values, texts, strict=True)
        ]
    return list(map(as_text, texts))


def is_logarithmic(metric: str, values: Any, maximize: bool = False) -> bool:
    """The kit's errors are. Anything else is, if it should fall and spans more than a decade."""
    values = np.asarray(values, float)
    positive = values[(values > 0) & (values < np.inf)]
    if maximize or "accuracy" in metric or not positive.size:
        return False
    return metric in FORMULAS or not ((values < 0).any() or positive.max() < 10 * positive.min())


def lower_on_a_log_axis(mean: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The lower end of an interval, as many times below the mean as the upper one is above it.

    Student's own may be near 0 or below. This one agrees with it where the interval is narrow.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(mean > 0, mean * (mean / high), np.nan)


def add_legend(ax: "Axes", title: str | None, below: bool) -> None:
    ax.legend(title=title, title_fontsize="small", **(_room_below(ax) if below else {}))


def _room_below(ax: "Axes") -> dict[str, Any]:
    """Make the figure taller, and return the options that put a legend in the new room."""
    from matplotlib import rcParams
    from matplotlib.transforms import offset_copy

    figure, em = cast("Figure", ax.figure), rcParams["font.size"] / 72  # in inches
    texts = ax.get_legend_handles_labels()[1]
    width, height = figure.get_size_inches()
    columns = max(1, int(0.8 * width / (em * (4 + 0.5 * max(map(len, texts), default=0)))))
    figure.set_size_inches(width, height + 1.4 * em * (1 + -(-len(texts) // columns)))
    below_label = offset_copy(ax.transAxes, figure, y=-3.4 * em)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_label}
    return {**place, "ncols": columns}
