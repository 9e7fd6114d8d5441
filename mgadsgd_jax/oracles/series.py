"""What exp and log add to their tangents, by series, so that small arguments lose no digits.

`expm1` and `log1p` would leave the tangent to be subtracted, and a TPU's are inaccurate.
Each function says where its series holds. Elsewhere it gives 0, with finite derivatives.
"""

import math

import jax
import jax.numpy as jnp


def exp_above_tangent(u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where u is small, and there exp(u) − 1 − u."""
    small = jnp.abs(u) < 1 / 2
    u = jnp.where(small, u, 0)
    terms = 14 if u.dtype == jnp.float64 else 7
    return small, u * u * _polynomial([1 / math.factorial(k + 2) for k in range(terms)], u)


def log_below_tangent(t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where t is small, and there t − log(1 + t)."""
    small = jnp.abs(t) < 1 / 4
    t = jnp.where(small, t, 0)
    # The series of atanh is shorter, but its division makes XLA pass over the rows twice more.
    terms = 24 if t.dtype == jnp.float64 else 10
    return small, t * t * _polynomial([(-1) ** k / (k + 2) for k in range(terms)], t)


def _polynomial(coefficients: list[float], x: jax.Array) -> jax.Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
