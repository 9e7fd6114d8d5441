"""Losses of a linear model's prediction z, for NumPy and JAX arrays alike.

z holds a number per row (ridge, logistic) or a number per row and class (softmax).
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.oracles.series import exp_above_tangent, log_below_tangent

LINEAR_BEYOND = 40.0  # log(1 + exp(w)) is w from here on, to the last digit


class Anchor(NamedTuple):
    """What `excess` knows of each row at x*, worked out in float64.

    A chance may underflow. Its logarithm, which is `offset` plus a prediction, does not.
    """

    z: Any
    chances: Any
    offset: Any  # one number per row


@dataclasses.dataclass(frozen=True)
class Loss:
    name: ClassVar[str]
    most_curvature: ClassVar[float]
    least_curvature: ClassVar[float] = 0.0

    def targets(self, codes: np.ndarray, classes: int) -> np.ndarray:
        """The y of rows whose classes are numbered from 0."""
        raise NotImplementedError

    def value(self, z: Any, y: Any) -> Any:
        raise NotImplementedError

    def slope(self, z: Any, y: Any) -> Any:
        """The derivative of `value` in z."""
        raise NotImplementedError

    def curvature(self, z: np.ndarray) -> np.ndarray:
        """The second derivative in z: rows × outputs × outputs."""
        raise NotImplementedError

    def anchor(self, z_star: np.ndarray) -> Anchor:
        raise NotImplementedError

    def excess(self, product: jax.Array, far: jax.Array, anchor: Anchor) -> jax.Array:
        """How far the loss at z lies above its tangent at z*.

        The tangents cancel over the data, so these sum to the gap, and f(x) − f* is found
        without subtracting two nearly equal numbers. `product` is z if `far` is 1, and z − z*
        if it is 0. All arrays have the rows first, then any classes, and last the points.
        """
        raise NotImplementedError


class Ridge(Loss):
    """(z − y)² / 2."""

    name = "ridge"
    most_curvature = least_curvature = 1.0

    def value(self, z: Any, y: Any) -> Any:
        return (z - y) ** 2 / 2

    def slope(self, z: Any, y: Any) -> Any:
        return z - y

    def curvature(self, z: np.ndarray) -> np.ndarray:
        return np.ones((len(z), 1, 1))

    def anchor(self, z_star: np.ndarray) -> Anchor:
        return Anchor(z_star, np.zeros_like(z_star), np.zeros_like(z_star))

    def excess(self, product: jax.Array, far: jax.Array, anchor: Anchor) -> jax.Array:
        return (product - far * anchor.z) ** 2 / 2


class Logistic(Loss):
    """log(1 + exp(−y z)), with y = ±1."""

    name = "logistic"
    most_curvature = 0.25

    def targets(self, codes: np.ndarray, classes: int) -> np.ndarray:
        return 2.0 * codes - 1

    def value(self, z: Any, y: Any) -> Any:
        return z.__array_namespace__().logaddexp(0.0, -y * z)

    def slope(self, z: Any, y: Any) -> Any:
        xp = z.__array_namespace__()
        return -y / (1 + xp.exp(xp.minimum(y * z, _exp_limit(z))))

    def curvature(self, z: np.ndarray) -> np.ndarray:
        rare = self.anchor(z).chances
        return (rare * (1 - rare))[:, None, None]

    def anchor(self, z_star: np.ndarray) -> Anchor:
        """With the chance of the less likely class, whose logarithm is offset − |z*|."""
        odds = np.exp(-np.abs(z_star))
        return Anchor(z_star, odds / (1 + odds), -np.log1p(odds))

    def excess(self, product: jax.Array, far: jax.Array, anchor: Anchor) -> jax.Array:
        """log(1 + t) − p u, with t = p (exp(u) − 1), for a change u towards the rare class."""
        p, margin = anchor.chances, jnp.abs(anchor.z)
        product = jnp.where(anchor.z < 0, product, -product)
        u = product + far * margin
        w = product - (1 - far) * margin + anchor.offset  # u + log p
        held = jnp.where(w < LINEAR_BEYOND, w, LINEAR_BEYOND)
        small_u, above = exp_above_tangent(u)
        t = jnp.where(small_u, p * (u + above), jnp.exp(held) - p)
        small_t, below = log_below_tangent(t)
        near = jnp.where(small_u, p * above, t - p * u) - below
        return jnp.where(small_t, near, jnp.log(1 + t) + (w - held) - p * u)


class Softmax(Loss):
    """log Σ exp(z) − y·z, with y one-hot."""

    name = "softmax"
    most_curvature = 0.5

    def targets(self, codes: np.ndarray, classes: int) -> np.ndarray:
        return np.eye(classes)[codes]

    def value(self, z: Any, y: Any) -> Any:
        xp = z.__array_namespace__()
        leads = xp.where(y > 0, -xp.inf, z - (y * z).sum(-1, keepdims=True))  # of the wrong classes
        most = leads.max(-1)
        return xp.logaddexp(0.0, most + xp.log(xp.exp(leads - most[..., None]).sum(-1)))

    def slope(self, z: Any, y: Any) -> Any:
        """The right class gets minus the others' chances, since its own may round to 1."""
        odds = _odds(z)
        wrong = (1 - y) * odds
        return (wrong - y * wrong.sum(-1, keepdims=True)) / odds.sum(-1, keepdims=True)

    def curvature(self, z: np.ndarray) -> np.ndarray:
        p, same = self.anchor(z).chances, np.eye(z.shape[1])
        return p[:, :, None] * np.where(same, (p @ (1 - same))[:, None, :], -p[:, None, :])

    def anchor(self, z_star: np.ndarray) -> Anchor:
        """With z* less its mean under the chances, whose logarithms are then offset + z*."""
        z, odds = z_star - z_star.max(-1, keepdims=True), _odds(z_star)
        total = odds.sum(-1, keepdims=True)
        mean = (odds / total * z).sum(-1, keepdims=True)
        return Anchor(z - mean, odds / total, (mean - np.log(total))[..., 0])

    def excess(self, product: jax.Array, far: jax.Array, anchor: Anchor) -> jax.Array:
        """log Σ p exp(u), for a change u of mean 0. That is log(1 + Σ p (exp(u) − 1 − u))."""
        p = anchor.chances
        product = product - (p * product).sum(1, keepdims=True)
        u = product - far * anchor.z
        w = product + (1 - far) * anchor.z + anchor.offset[:, None]  # u + log p
        most = jax.lax.stop_gradient(w.max(1, keepdims=True))
        large = most > 1  # then nothing cancels, and the first form is kept from overflow
        shift = jnp.where(large, most, 0)
        small_u, above = exp_above_tangent(u)
        terms = jnp.exp(w - shift) - p * jnp.where(large, 1, 1 + u)
        t = jnp.where(small_u & ~large, p * above, terms).sum(1)
        small_t, below = log_below_tangent(t)
        return jnp.where(small_t, t - below, jnp.log(1 + t)) + shift[:, 0]


def _odds(z: Any) -> Any:
    """Against the likeliest class."""
    return z.__array_namespace__().exp(z - z.max(-1, keepdims=True))


def _exp_limit(z: Any) -> float:
    """An exponent that is safely short of overflow in z's precision."""
    return 0.9 * float(np.log(np.finfo(z.dtype).max))
