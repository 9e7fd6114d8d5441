"""Consecutive blocks of nodes, one per device, and their arrays stacked for `shard_map`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.types import Array, PyTree


@dataclasses.dataclass(frozen=True)
class Partition:
    n: int
    devices: int
    axis: str  # the mesh axis that they lie along
    each: int = 1  # rows for each node, which are then numbered in place of the nodes

    @property
    def size(self) -> int:
        """The largest block. The others have one node fewer at most."""
        return -(-self.n // self.devices) * self.each

    def nodes(self, device: int) -> range:
        return range(*self._bounds()[device : device + 2])

    def locate(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's device, and its row there."""
        devices = np.searchsorted(self._bounds(), nodes, side="right") - 1
        return devices, nodes - self._bounds()[devices]

    def _bounds(self) -> np.ndarray:
        return np.arange(self.devices + 1) * self.n // self.devices * self.each


def stack_padded(trees: Sequence[PyTree]) -> PyTree:
    """Stack the devices' pytrees, with zeros where one's array is shorter than another's.

    An array that the trees hold twice is stacked once.
    """
    stacked: dict[tuple[int, ...], np.ndarray] = {}

    def stack(*leaves: Array) -> np.ndarray:
        if (identity := tuple(map(id, leaves))) not in stacked:
            arrays = [np.asarray(leaf) for leaf in leaves]
            shape = map(max, zip(*(array.shape for array in arrays), strict=True))
            whole: Any = np.zeros((len(arrays), *shape), arrays[0].dtype)
            for device, array in enumerate(arrays):
                whole[device, *(slice(0, size) for size in array.shape)] = array
            stacked[identity] = whole
        return stacked[identity]

    return jax.tree.map(stack, *trees)


def first_of(tree: PyTree) -> PyTree:
    """Inside `shard_map`, this device's part of what `stack_padded` made."""
    return jax.tree.map(lambda leaf: leaf[0], tree)
