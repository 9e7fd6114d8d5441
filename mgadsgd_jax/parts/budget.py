"""What a run may spend, and how many iterations that buys."""

import bisect
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, expect, positive, whole
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.base.units import TIME, UNITS, Timing

MOST_ITERATIONS = 2 * 10**9  # the loop counts in 32 bits
MOST_LISTED = 5 * 10**7  # at 4 bytes each
BEYOND_ANY_RUN = 2**31
LEAP = 2**24  # the search's longest, since the cost of k iterations can take k steps to find
Function = TypeVar("Function", bound=Callable[..., Any])


class UnknownArgument(InputError, TypeError):
    pass


def takes_a_budget(function: Function) -> Function:
    """Show `**budget` in the signature as what it is: an argument for each unit."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    named = list(signature.parameters.values())[:-1]
    first = next(place for place, each in enumerate(named) if each.kind == keyword)
    named[first:first] = [inspect.Parameter(unit, keyword, default=None) for unit in UNITS]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return function


class Budget(NamedTuple):
    unit: str  # one of `UNITS`
    amount: float  # a whole number, except in seconds
    timing: Timing | None = None

    @staticmethod
    def of(
        amounts: Mapping[str, object],
        timing: Timing | None = None,
        caller: Callable[..., Any] | None = None,
    ) -> "Budget":
        unit = Budget.unit_of(amounts, caller)
        if timing is not None:
            expect("timing", timing, Timing, "mg.Timing(sample=1e-6, round=1e-3)")
        if unit == TIME and timing is None:
            raise InputError("a budget in seconds needs timing=mg.Timing(sample=..., round=...)")
        return Budget(unit, (positive if unit == TIME else whole)(unit, amounts[unit]), timing)

    @staticmethod
    def unit_of(amounts: Mapping[str, object], caller: Callable[..., Any] | None = None) -> str:
        """`amounts` are the keyword arguments that `caller` does not name itself."""
        if caller and (unknown := sorted(amounts.keys() - UNITS.keys())):
            valid = inspect.signature(caller).parameters
            try:
                choose(f"argument of {caller.__name__}", unknown[0], valid)
            except InputError as error:
                raise UnknownArgument(error) from None
        given = [unit for unit, amount in amounts.items() if amount is not None]
        if len(given) != 1:
            raise InputError(
                f"give exactly one budget, as one of: {', '.join(UNITS)}; "
                f"got {' and '.join(given) or 'none'}"
            )
        return given[0]

    def described(self) -> list[object]:
        """All of it that can change a run's numbers."""
        prices = vars(self.timing).values() if self.unit == TIME else ()
        return [self.unit, self.amount, *prices]

    def charge(self, spent: Mapping[str, np.ndarray]) -> float:
        """These costs in the budget's unit."""
        if self.timing is None or self.unit != TIME:
            return spent[self.unit].item()
        return float(f"{self.timing.seconds(spent):.14g}")  # or three tenths would exceed 0.3

    def iterations(self, method: str, spent: Callable[[int], float], listed: bool = False) -> int:
        """The most iterations k for which `spent(k)` stays within the budget.

        They are `listed` if each one's first round must be stored.
        """
        unit, amount, most = self.unit, self.amount, MOST_LISTED if listed else MOST_ITERATIONS
        if (first := spent(1)) > amount:
            needed = first if unit == TIME else math.ceil(first)
            raise InputError(
                f"a budget of {amount:,} {unit} is too small for one iteration of {method}, "
                f"which needs {needed}; give at least that many {unit}"
            )
        within = 1
        while within < LEAP and spent(2 * within) <= amount:
            within *= 2
        if within == LEAP:
            with saying("counting the iterations that the budget pays for"):
                within = BEYOND_ANY_RUN if spent(BEYOND_ANY_RUN) <= amount else within
                while within <= most and spent(within + LEAP) <= amount:
                    within += LEAP
        undecided = range(within + 1, within + min(within, LEAP))
        count = within + bisect.bisect_right(undecided, float(amount), key=spent)
        if count > most:
            where = ", which is its limit on a network that changes" * listed
            raise InputError(
                f"a budget of {amount:,} {unit} gives {method} more than {most:,} iterations"
                f"{where}; give a smaller one, or count it in another unit"
            )
        return count
