"""The iterations at which a run takes its records. The start and the end are always among them."""

import bisect
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from mgadsgd_jax.base.errors import InputError, positive, whole
from mgadsgd_jax.base.units import TIME
from mgadsgd_jax.parts.budget import Budget

Recording: TypeAlias = (
    int | str | Sequence[float] | np.ndarray
)  # a count, "log", or a list of costs

LOG_RECORDS = 200
MOST_RECORDS = 10**7


def checked(records: Recording, budget: Budget) -> int | str | list[float]:
    """In the form in which stored results hold it."""
    if isinstance(records, str) and records == "log":
        return records
    if isinstance(records, str):
        raise InputError(f"records must be a whole number, 'log' or a list; got {records!r}")
    if not isinstance(records, Iterable) or np.ndim(records) == 0:
        return whole("records", records, least=2)
    check = partial(positive, zero=True) if budget.unit == TIME else partial(whole, least=0)
    costs = sorted({check("each of records", cost) for cost in records})
    if costs and costs[-1] > budget.amount:
        raise InputError(
            f"records lists {costs[-1]:,}, beyond the budget of {budget.amount:,} {budget.unit}; "
            f"list {budget.unit} within it"
        )
    return costs


def stops_for(
    records: int | str | list[float], iterations: int, spent: Callable[[int], float]
) -> np.ndarray:
    """`spent(k)` is the cost of k iterations in the budget's unit."""
    if isinstance(records, int):
        return evenly_spaced(iterations, records)
    if isinstance(records, str):
        inner = np.geomspace(1, iterations, LOG_RECORDS - 1).round().tolist()
    else:
        counts = range(iterations + 1)
        inner = [bisect.bisect_right(counts, float(cost), key=spent) - 1 for cost in records]
    return np.unique([0, *inner, iterations]).astype(np.int64)


def evenly_spaced(iterations: int, records: int) -> np.ndarray:
    """At most one per iteration."""
    if (count := min(records, iterations + 1)) > MOST_RECORDS:
        raise InputError(f"records is {records:,}, and the limit is {MOST_RECORDS:,}; use fewer")
    return np.linspace(0, iterations, count).round().astype(np.int64)
