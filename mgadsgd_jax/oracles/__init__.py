"""Oracles: the only way in which a method sees the problem. Internal."""

from mgadsgd_jax.oracles.base import Batch, Meter, Oracle

__all__ = ["Batch", "Meter", "Oracle"]
