"""The units in which a node's cost is counted. Budgets, records, tables and flags follow these."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mgadsgd_jax.base.errors import InputError, positive

# Each with the words for an axis.
UNITS = {
    "rounds": "gossip rounds",
    "vectors": "vectors sent per node",
    "samples": "samples per node",
    "bits": "bits sent per node",
    "iterations": "iterations",
    "seconds": "simulated seconds",
}
TIME = "seconds"  # it follows from the others, by a `Timing`
COUNTED = ("iterations", *(unit for unit in UNITS if unit not in ("iterations", TIME)))
COSTS = COUNTED[1:]
NUMBER_BITS = 32  # what sending a number costs, whatever the precision of the run
MOST_COUNTED_ROUNDS = 2 * 10**9  # compiled code counts rounds in 32 bits


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timing:
    """Simulated time: the seconds that a node takes for each sample, round and bit, added up.

    Attributes:
        sample: for the gradient of one row.
        round: for one gossip round, however much is sent in it. This is the latency.
        bit: for each bit that it sends. This is one over the bandwidth.
    """

    sample: float = 0.0
    round: float = 0.0
    bit: float = 0.0

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            vars(self)[name] = positive(f"Timing's {name}", value, zero=True)
        if not any(vars(self).values()):
            raise InputError("a Timing needs some seconds, as in Timing(sample=1e-6, round=1e-3)")

    def seconds(self, spent: Mapping[str, Any]) -> Any:
        """The time for these costs."""
        prices = {"samples": self.sample, "rounds": self.round, "bits": self.bit}
        return sum(price * spent[unit] for unit, price in prices.items())
