"""The checks on an l1 term and bounds."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError, positive, refuse_traced
from mgadsgd_jax.oracles.regulariser import Regulariser

Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]


def regulariser_of(l1: float, bounds: Bounds | None, d: int) -> Regulariser | None:
    """None if the objective is smooth after all."""
    l1 = positive("l1", l1, zero=True)
    if bounds is None and not l1:
        return None
    bounds = (None, None) if bounds is None else bounds
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds must be a pair (low, high), such as (0, None); got {bounds!r}")
    low, high = _bound(bounds[0], -np.inf, d), _bound(bounds[1], np.inf, d)
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        j = empty.argmax()
        raise InputError(
            f"the bounds are empty: entry {j} must be at least {low[j]:g} and at most "
            f"{high[j]:g}; give bounds=(low, high) with low ≤ high"
        )
    bounded = np.isfinite(low).any() or np.isfinite(high).any()
    return Regulariser(l1, low, high) if l1 or bounded else None


def _bound(given: Any, absent: float, d: int) -> np.ndarray:
    refuse_traced("bounds", given)
    try:
        bound = np.array(absent if given is None else given, float)
    except (TypeError, ValueError):
        bound = np.array(np.nan)
    if np.isnan(bound).any() or (bound.ndim and bound.size != d):
        raise InputError(
            f"each bound must be None, a number, or {d:,} numbers, one for each entry of x, with "
            "inf for an entry that has none"
        )
    return np.broadcast_to(bound.ravel(), d)
