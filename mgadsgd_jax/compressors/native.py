"""Top-k on the CPU kernel, which keeps the very same entries several times as fast."""

import jax

from mgadsgd_jax import kernel
from mgadsgd_jax.base.types import Array
from mgadsgd_jax.compressors.base import Compressor
from mgadsgd_jax.compressors.sparsifiers import TopK
from mgadsgd_jax.kernel.dispatch import call, either


class NativeTopK(TopK):
    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        return either(_on_the_kernel, TopK.compress)(self, x, key)


def fastest(compressor: Compressor) -> Compressor:
    """For a run only: JAX cannot split the kernel's call among the devices of a user's mesh."""
    if type(compressor) is TopK and jax.default_backend() == "cpu" and not kernel.why_not():
        return NativeTopK(compressor.k)
    return compressor


def _on_the_kernel(compressor: TopK, x: jax.Array, key: Array) -> jax.Array:
    return call("top_k", x.shape, x.dtype, x, cores=1, k=compressor.kept(len(x)))
