"""A run's memory, as the compiler reports it, against what the devices have free."""

from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.memory import free_bytes
from mgadsgd_jax.base.types import PyTree

USABLE = 0.9  # of the free memory: an allocator cannot hand out every byte
REMEDIES = {
    "data": "use fewer rows, fewer devices or a sparse matrix",
    "states": "use fewer seeds or nodes, float32, or a method with no table; a sweep runs seeds "
    "in turn",
    "records": "use fewer records or seeds",
    "scratch": "use a smaller batch or model",
}


class TooLarge(InputError):
    pass


class Memory(NamedTuple):
    """Bytes on one device, by what they are for."""

    data: float
    states: float  # of every block, since they take turns
    records: float
    scratch: float  # within one block's step: minibatches, activations and copies

    @staticmethod
    def of(start: Any, advance: Any, carry: PyTree, devices: int, blocks: int) -> "Memory":
        """From the two compiled programs, and the shapes that a block carries."""
        first, later = start.memory_analysis(), advance.memory_analysis()
        states, records = _size(carry[:2]) / devices, _size(carry[2:]) / devices
        if first is None or later is None:  # not every back end reports it
            return Memory(0, blocks * states, blocks * records, states)
        data = max(first.argument_size_in_bytes, later.argument_size_in_bytes - states - records)
        scratch = max(map(peak_bytes, (first, later))) - data - states - records
        return Memory(data, blocks * states, blocks * records, max(scratch, 0))

    def refusal(self, copies: int, free: float) -> TooLarge:
        largest = self._fields[int(np.argmax(self))]
        return TooLarge(
            f"this run needs about {copies * sum(self) / 1e9:,.1f} GB of memory, mostly for its "
            f"{largest}, and {free / 1e9:,.1f} GB is free; {REMEDIES[largest]}"
        )


def peak_bytes(analysis: Any) -> int:
    """What XLA says that one call of a program holds on a device."""
    held = analysis.argument_size_in_bytes + analysis.output_size_in_bytes
    return held - analysis.alias_size_in_bytes + analysis.temp_size_in_bytes


def free_on(device: jax.Device) -> float:
    if (stats := device.memory_stats()) and "bytes_limit" in stats:
        return USABLE * (stats["bytes_limit"] - stats.get("bytes_in_use", 0))
    return USABLE * free_bytes()


def ran_out(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def _size(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
