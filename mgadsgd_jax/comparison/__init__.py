"""A fair comparison: the same search for every method, and its winners on fresh seeds."""

from mgadsgd_jax.comparison.api import compare

__all__ = ["compare"]
