"""Minibatches for a loss of the user's, copied out by the kernel. XLA copies number by number."""

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import take
from mgadsgd_jax.oracles.autodiff import AutodiffOracle
from mgadsgd_jax.oracles.native.dispatch import call, either
from mgadsgd_jax.oracles.native.draws import NativeKeys
from mgadsgd_jax.oracles.training import TrainingOracle

LEAST_COPIED_ROW = 4


class NativeAutodiffOracle(NativeKeys, AutodiffOracle):
    def copied(self, table: jax.Array, places: jax.Array) -> jax.Array:
        if table.size < LEAST_COPIED_ROW * len(table) or table.dtype.kind not in "biuf":
            return take(table, places)
        return either(_copied, take)(table, places.astype(np.uint32))


class NativeTrainingOracle(NativeAutodiffOracle, TrainingOracle):
    pass


def _copied(table: jax.Array, places: jax.Array) -> jax.Array:
    rows = table.reshape(len(table), -1)
    copies = call("rows", (places.size, rows.shape[1]), table.dtype, rows, places.ravel())
    return copies.reshape(*places.shape, *table.shape[1:])
