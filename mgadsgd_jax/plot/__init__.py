"""Figures from results. Nothing here starts a run, or changes a matplotlib setting."""

from mgadsgd_jax.plot.heatmaps import heatmap
from mgadsgd_jax.plot.lines import comparison, curves
from mgadsgd_jax.plot.saving import save
from mgadsgd_jax.plot.searches import trials
from mgadsgd_jax.plot.style import line_style, paper_style
from mgadsgd_jax.plot.trends import against

__all__ = [
    "against",
    "comparison",
    "curves",
    "heatmap",
    "line_style",
    "paper_style",
    "save",
    "trials",
]
