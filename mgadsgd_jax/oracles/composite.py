"""The gap of a composite objective F = f + r, without subtracting nearly equal numbers."""

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.types import Array
from mgadsgd_jax.oracles.base import Meter
from mgadsgd_jax.oracles.regulariser import Regulariser

NONZEROS = "nonzeros"


class CompositeMeter(Meter):
    """With e = x − x*, g = ∇f(x*) and s = sign(x*), F(x) − F* is the sum of three terms:

        f(x) − f(x*) − g·e,    (g + l1 s)·e,    l1 (|x|₁ − s·x)

    The first is what the `smooth` meter gives. A point outside the bounds, where F is infinite,
    is measured at the nearest one inside.
    """

    smooth: Meter
    regulariser: Regulariser
    x_star: Array
    slopes: Array  # g + l1 s

    @staticmethod
    def of(smooth: Meter, r: Regulariser, x_star: np.ndarray, gradient: np.ndarray) -> Meter:
        # In a free entry the slope is 0, and its rounding would hide the gap.
        slopes = np.where(r.free(x_star), 0, gradient + r.l1 * np.sign(x_star))
        return CompositeMeter(smooth, r, x_star, slopes)

    @property
    def together(self) -> bool:  # type: ignore[override]
        return self.smooth.together

    def __call__(self, x: jax.Array) -> dict[str, jax.Array]:
        return {name: values[0] for name, values in self.many(x[None]).items()}

    def many(self, X: jax.Array) -> dict[str, jax.Array]:
        r, x_star = self.regulariser, self.x_star[None]
        X = r.clip(X)
        kinks = r.l1 * (jnp.abs(X) - jnp.sign(x_star) * X)
        rest = jnp.sum(self.slopes[None] * (X - x_star) + kinks, 1)
        gaps = self.smooth.replace(axis=self.axis).many(X)["gap"] + rest
        return {"gap": gaps, NONZEROS: jnp.count_nonzero(X, 1).astype(X.dtype)}
