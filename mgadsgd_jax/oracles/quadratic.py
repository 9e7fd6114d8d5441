"""Gradients and the gap of a quadratic."""

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.keys import normal
from mgadsgd_jax.base.loops import cheap_cond
from mgadsgd_jax.base.pytrees import matmul
from mgadsgd_jax.base.types import Array, Real
from mgadsgd_jax.oracles.base import Meter, Oracle, from_nearer_origin


class QuadraticOracle(Oracle):
    """A_i x − b_i, plus Gaussian noise of total variance σ² a sample."""

    solves = True

    A: Array
    b: Array
    sigma: Real
    eigenvalues: Array  # of each A_i
    eigenvectors: Array

    def exact(self, X: jax.Array) -> jax.Array:
        return jax.vmap(matmul)(self.A, X) - self.b

    def sampled(self, X: jax.Array, keys: jax.Array) -> jax.Array:
        spread = self.sigma / (X.shape[1] * int(self.batch)) ** 0.5  # B Gaussians' mean is one
        return self.exact(X) + spread * self.gaussians(X, keys)

    def gaussians(self, X: jax.Array, keys: jax.Array) -> jax.Array:
        """Standard ones, shaped like X."""
        # A branch makes XLA store them, where it would draw them anew for each use.
        drawn = cheap_cond(
            self.sigma > 0, lambda _: normal(keys, X.shape[1]), jnp.zeros_like(X, float)
        )
        return drawn.astype(X.dtype)

    def solve(self, R: jax.Array, shift: Real) -> jax.Array:
        along = jax.vmap(matmul)(R, self.eigenvectors)
        shifted = self.eigenvalues + jnp.reshape(shift, (-1, 1))
        return jax.vmap(matmul)(self.eigenvectors, along / shifted)


class QuadraticMeter(Meter):
    """|R (x − x*)|² / 2, where RᵀR is the Hessian. As a sum of squares it is never negative."""

    root: Array
    x_star: Array
    z_star: Array  # R x*

    def __call__(self, x: jax.Array) -> dict[str, jax.Array]:
        (point,), (far,) = from_nearer_origin(x[None], self.x_star)
        return {"gap": jnp.sum((matmul(self.root, point) - far * self.z_star) ** 2) / 2}
