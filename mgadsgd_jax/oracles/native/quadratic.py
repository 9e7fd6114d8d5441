"""A quadratic's oracle on the kernel."""

import jax

from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.kernel.dispatch import call, either
from mgadsgd_jax.oracles.native.draws import NativeKeys
from mgadsgd_jax.oracles.quadratic import QuadraticOracle


class NativeQuadraticOracle(NativeKeys, QuadraticOracle):
    cores: int = static()

    def exact(self, X: jax.Array) -> jax.Array:
        return either(_exact, QuadraticOracle.exact)(self, X)


def _exact(oracle: NativeQuadraticOracle, X: jax.Array) -> jax.Array:
    return call("products", X.shape, X.dtype, oracle.A, X, cores=oracle.cores) - oracle.b
