"""Random numbers on the kernel, which are those of `base/keys.py`."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base import keys as plain
from mgadsgd_jax.base.types import Array, Whole
from mgadsgd_jax.oracles.base import Oracle
from mgadsgd_jax.oracles.native.dispatch import call, either


class NativeKeys(Oracle):
    """An oracle whose keys for an iteration come from the kernel."""

    def at(self, node_keys: Array, k: Whole) -> Self:
        return self.replace(keys=folded_keys(node_keys, k))


def folded_keys(keys: Array, number: Whole) -> jax.Array:
    return either(_folded, plain.fold_in)(keys, jnp.asarray(number, np.uint32))


def _folded(keys: jax.Array, number: jax.Array) -> jax.Array:
    return call("fold_in", keys.shape, np.uint32, keys, number)
