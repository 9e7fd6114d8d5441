"""Results: statistics over seeds, tables, and folders of stored traces."""

from mgadsgd_jax.results.collection import Cell, Results
from mgadsgd_jax.results.comparison import Comparison
from mgadsgd_jax.results.goals import cost_to_reach
from mgadsgd_jax.results.paper import paper_table
from mgadsgd_jax.results.store import load
from mgadsgd_jax.results.tables import format_table, write_table

__all__ = [
    "Cell",
    "Comparison",
    "Results",
    "cost_to_reach",
    "format_table",
    "load",
    "paper_table",
    "write_table",
]
