"""Who gets which gradients. A method must not win by samples that it does not pay for."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import TIME
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.results.goals import Goal

SAMPLED = "sampled"
# Beside a batch that is held, a method can get these.
SEARCHED, PER_ROUND, ITS_OWN = "searched", "one sample per round", "its own"


def checked(batch: object) -> Any:
    if batch is None or (isinstance(batch, str) and batch == SAMPLED):
        return batch
    try:
        return options.batch("batch", batch)
    except InputError:
        raise InputError(
            f"batch must be a whole number, at least 1, 'full' or {SAMPLED!r}; got {batch!r}"
        ) from None


def samples_are_paid(budget: Budget, goal: Goal) -> bool:
    units = {budget.unit, *[goal.unit] * (goal.target is not None)}
    return "samples" in units or bool(TIME in units and budget.timing and budget.timing.sample)


def for_all(batch: Any, methods: Sequence[Method], problem: Problem, paid: bool) -> Any:
    """What the user asked for or, if one method's exact gradients cost it nothing, "full"."""
    if batch is not None:
        return batch
    if not problem.noisy:
        return "full"
    exact = [method for method in methods if usual(method) == "full"]
    if not exact or (paid and problem.rows):
        return None
    if others := [m.name for m in methods if "batch" not in m.options and m not in exact]:
        warnings.warn(
            f"{exact[0].label} takes exact gradients at no extra cost here, so they are given to "
            f"{', '.join(others)} too; to compare under noise, pass batch={SAMPLED!r}",
            RuntimeWarning,
            stacklevel=3,
        )
    return "full"


def for_one(batch: Any, method: Method, paid: bool) -> Any:
    """A batch to hold, or one of the three words above. `batch` is what `for_all` gave."""
    definition = method.definition
    if "batch" in method.options or "batch" not in definition.options:
        return ITS_OWN
    if batch not in (None, SAMPLED):
        return SEARCHED if batch == "full" and definition.finite_sum else batch
    if definition.exact_gradients:
        if batch == SAMPLED:
            raise InputError(f"{method.name} needs exact gradients, not batch={SAMPLED!r}")
        return "full"
    if paid:
        return SEARCHED
    return PER_ROUND if usual(method) in (1, "full") else ITS_OWN


def usual(method: Method) -> Any:
    """The batch that the user set, or the default in the rule's signature."""
    if method.definition.exact_gradients:
        return "full"
    option = inspect.signature(method.definition.rule).parameters.get("batch")
    return method.options.get("batch", option and option.default)
