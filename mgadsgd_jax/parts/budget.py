"""What a run may spend, and how many iterations that buys."""

import bisect
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.notices import saying

MOST_ITERATIONS = 2 * 10**9  # the loop counts in 32 bits
MOST_LISTED = 5 * 10**7  # at 4 bytes each
BEYOND_ANY_RUN = 2**31
LEAP = 2**24  # the search's longest, since the cost of k iterations can take k steps to find


class Budget(NamedTuple):
    unit: str  # one of `UNITS`
    amount: int

    @staticmethod
    def one_of(**amounts: object) -> "Budget":
        unit = Budget.unit_of(amounts)
        return Budget(unit, whole(unit, amounts[unit]))

    @staticmethod
    def unit_of(amounts: Mapping[str, object]) -> str:
        given = [unit for unit, amount in amounts.items() if amount is not None]
        if len(given) != 1:
            raise InputError(
                f"give exactly one budget, as one of: {', '.join(amounts)}; "
                f"got {' and '.join(given) or 'none'}"
            )
        return given[0]

    def iterations(self, method: str, spent: Callable[[int], float], listed: bool = False) -> int:
        """The most iterations k for which `spent(k)` stays within the budget.

        They are `listed` if each one's first round must be stored.
        """
        (unit, amount), most = self, MOST_LISTED if listed else MOST_ITERATIONS
        if (first := spent(1)) > amount:
            raise InputError(
                f"a budget of {amount:,} {unit} is too small for one iteration of {method}, "
                f"which needs {np.ceil(first):.0f}; give at least that many {unit}"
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
