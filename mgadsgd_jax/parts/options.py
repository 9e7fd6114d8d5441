"""Checks on a method's options, made when the method is built."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from mgadsgd_jax.base.errors import (
    InputError,
    choose,
    is_traced,
    positive,
    real,
    refuse_traced,
    whole,
)
from mgadsgd_jax.base.pytrees import Struct
from mgadsgd_jax.base.types import Real
from mgadsgd_jax.base.units import MOST_COUNTED_ROUNDS
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.schedules import Given, Schedule

Check = Callable[[str, Any], object]
Average = bool | float | str
AUTHORS = "authors"


def schedule(name: str, value: Schedule, *, zero: bool = False, most: float = math.inf) -> Schedule:
    """A positive number, or a function of the iteration."""
    if not callable(value):
        return real(name, value, zero=zero, most=most)
    return value if isinstance(value, Struct) else Given(value)


def step_or_authors(name: str, value: Schedule | str) -> Schedule | str:
    """For a method whose default step is not the one that its authors use."""
    return choose(name, value, [AUTHORS]) if isinstance(value, str) else schedule(name, value)


def theta(name: str, value: Schedule) -> Schedule:
    """A momentum that is the weight θ of a second sequence, so that 0 would stop the method."""
    return schedule(name, value, most=1)


def theta_as_momentum(name: str, value: Schedule) -> Schedule:
    """θ under its other name, for which habit gives 0.9."""
    value = theta(name, value)
    if isinstance(value, float) and value > 0.5:
        warnings.warn(
            f"{name} is the paper's θ here, so {value:g} gives almost no momentum; for the usual "
            f"meaning give theta={max(1 - value, 0.01):.3g}, and to keep it give theta={value:g}",
            RuntimeWarning,
            stacklevel=4,
        )
    return value


def one_theta(theta: Schedule | None, momentum: Schedule | None) -> Schedule | None:
    if theta is not None and momentum is not None:
        raise InputError("theta and momentum are two names for θ; give only theta")
    return momentum if theta is None else theta


def batch(name: str, value: object) -> Batch:
    refuse_traced(name, value)
    if isinstance(value, str) and value == "full":
        return "full"
    try:
        return whole(name, value)
    except InputError:
        raise InputError(
            f"{name} must be a whole number, at least 1, or 'full'; got {value!r}"
        ) from None


def below_one(name: str, value: object) -> Real:
    number = real(name, value, zero=True)
    if not is_traced(number) and number >= 1:
        raise InputError(f"{name} must be at least 0 and below 1; got {value!r}")
    return number


def average(name: str, value: object) -> Average:
    refuse_traced(name, value)
    if isinstance(value, bool) or (isinstance(value, str) and value == "weighted"):
        return value
    try:
        return positive(name, value, most=1)
    except InputError:
        raise InputError(
            f"{name} must be true, false, 'weighted', or the share of the run to average, "
            f"above 0 and at most 1; got {value!r}"
        ) from None


THETAS: dict[str, Check] = {"theta": theta, "momentum": theta_as_momentum}
# Options that mean the same in every method that has them.
SHARED: dict[str, Check] = {
    "stepsize": schedule,
    "momentum": partial(schedule, zero=True, most=1),
    "depth": partial(whole, most=MOST_COUNTED_ROUNDS),
    "batch": batch,
    "eta": below_one,
    "average": average,
}
