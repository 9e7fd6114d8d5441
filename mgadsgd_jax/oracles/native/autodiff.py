"""The oracles of a loss or a function of the user's, helped by the kernel."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import entries, static, take
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.kernel.dispatch import call, either
from mgadsgd_jax.kernel.users_code import with_the_kernel
from mgadsgd_jax.oracles.autodiff import AutodiffOracle
from mgadsgd_jax.oracles.function import ExactFunctionOracle, FunctionMeter, FunctionOracle
from mgadsgd_jax.oracles.native.draws import NativeKeys
from mgadsgd_jax.oracles.training import TrainingOracle

CACHED_ENTRIES = 2**15


class Replaying(NativeKeys):
    cores: int = static(kw_only=True)

    def exact(self, X: PyTree) -> PyTree:
        return with_the_kernel(self.cores, super().exact, X)

    def sampled(self, X: PyTree, keys: jax.Array) -> PyTree:
        return with_the_kernel(self.cores, super().sampled, X, keys)


class NativeFunctionOracle(Replaying, FunctionOracle):
    pass


class NativeExactFunctionOracle(Replaying, ExactFunctionOracle):
    pass


class NativeFunctionMeter(FunctionMeter):
    cores: int = static()

    def at_each_node(self, one: Callable[..., PyTree], *by_node: Array) -> PyTree:
        """A few at a time, so that their samples stay in the cache."""
        together = max(CACHED_ENTRIES // (self.samples * entries(self.function.x0)), 1)
        helped = partial(with_the_kernel, self.cores, one)
        return jax.lax.map(lambda own: helped(*own), by_node, batch_size=together)


class NativeAutodiffOracle(Replaying, AutodiffOracle):
    def copied(self, table: jax.Array, places: jax.Array) -> jax.Array:
        """XLA copies number by number."""
        if not table.size or table.dtype.kind not in "biuf":
            return take(table, places)
        return either(_copied, take)(table, places.astype(np.uint32))


class NativeTrainingOracle(NativeAutodiffOracle, TrainingOracle):
    pass


def _copied(table: jax.Array, places: jax.Array) -> jax.Array:
    rows = table.reshape(len(table), -1)
    copies = call("rows", (places.size, rows.shape[1]), table.dtype, rows, places.ravel())
    return copies.reshape(*places.shape, *table.shape[1:])
