"""Gradients and the gap of a quadratic."""

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.pytrees import matmul
from mgadsgd_jax.base.types import Array, Real
from mgadsgd_jax.oracles.base import Meter, Oracle, from_nearer_origin
from mgadsgd_jax.oracles.noise import Gaussian


class QuadraticOracle(Oracle):
    """A_i x − b_i, plus Gaussian noise of total variance σ² a sample."""

    solves = True

    A: Array
    b: Array
    noise: Gaussian
    eigenvalues: Array  # of each A_i
    eigenvectors: Array

    def exact(self, X: jax.Array) -> jax.Array:
        return jax.vmap(matmul)(X, self.A) - self.b  # A is symmetric, and XLA is faster this way

    def sampled(self, X: jax.Array, keys: jax.Array) -> jax.Array:
        return self.noise(self.exact(X), keys)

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
