"""The part of a composite objective that is not smooth: an l1 term, and bounds."""

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import Struct
from mgadsgd_jax.base.types import Array, Real


class Regulariser(Struct):
    """r(x) = l1 |x|₁ where low ≤ x ≤ high, and infinity elsewhere."""

    l1: float
    low: np.ndarray  # for each entry of x
    high: np.ndarray

    def prox(self, Z: Array, stepsize: Real) -> Array:
        threshold = stepsize * self.l1
        return self.clip(Z - jnp.clip(Z, -threshold, threshold))

    def clip(self, X: Array) -> jax.Array:
        """The nearest points within the bounds."""
        return jnp.clip(X, *(jnp.broadcast_to(bound, X.shape) for bound in (self.low, self.high)))

    def free(self, x: np.ndarray) -> np.ndarray:
        """The entries that lie on neither a bound nor a kink."""
        return (self.low < x) & (x < self.high) & ((x != 0) | (self.l1 == 0))

    def value(self, x: np.ndarray) -> float:
        """A point may lie outside by as much as a mean of points on a bound does, from rounding."""
        inside = np.clip(x, self.low, self.high)
        return float(self.l1 * np.abs(x).sum()) if np.allclose(x, inside, 1e-6, 0) else np.inf

    def __str__(self) -> str:
        bounded = np.isfinite([self.low, self.high]).any()
        return ", ".join([f"l1 = {self.l1:.4g}"] * (self.l1 > 0) + ["with bounds"] * int(bounded))
