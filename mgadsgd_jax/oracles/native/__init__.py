"""A C++ kernel for the CPU. It is optional, and changes only speed and rounding."""

from mgadsgd_jax.oracles.base import Site
from mgadsgd_jax.oracles.native.library import warn_if_missing, why_not

__all__ = ["serves", "warn_if_missing", "why_not"]


def serves(site: Site) -> bool:
    return site.platform == "cpu" and site.tuned and site.cores > 0 and not why_not()
