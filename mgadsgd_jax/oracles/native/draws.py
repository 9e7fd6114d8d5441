"""Random numbers on the kernel, which are those of `base/keys.py`."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base import keys as plain
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Array, Real, Whole
from mgadsgd_jax.kernel import serves
from mgadsgd_jax.kernel.dispatch import call, either
from mgadsgd_jax.oracles.base import Batch, Oracle
from mgadsgd_jax.oracles.noise import Gaussian


class NativeKeys(Oracle):
    """An oracle whose keys for an iteration come from the kernel."""

    def at(self, node_keys: Array, k: Whole) -> Self:
        return self.replace(keys=folded_keys(node_keys, k))


def folded_keys(keys: Array, number: Whole) -> jax.Array:
    return either(_folded, plain.fold_in)(keys, jnp.asarray(number, np.uint32))


class NativeGaussian(Gaussian):
    cores: int = static()

    def standard(self, keys: Array) -> jax.Array:
        return either(_standard, Gaussian.standard)(self, keys)


def gaussian_noise(sigma: Real, batch: Batch, d: int, hardware: Hardware) -> Gaussian:
    """That of a batch; for "full", that of one sample."""
    fields = sigma, 1 if batch == "full" else batch, d
    return NativeGaussian(*fields, hardware.cores) if serves(hardware) else Gaussian(*fields)


def _standard(noise: NativeGaussian, keys: jax.Array) -> jax.Array:
    shape = len(keys), noise.d
    return call("gaussians", shape, jnp.result_type(float), keys, cores=noise.cores)


def _folded(keys: jax.Array, number: jax.Array) -> jax.Array:
    return call("fold_in", keys.shape, np.uint32, keys, number)
