"""Random numbers inside the loop: JAX's own generator, Threefry, written as straight-line code.

On a CPU `jax.random` runs each draw as a small loop of separate kernels, which takes two to
three times as long and a third of a second to compile. `fold_in` and `bits` give the same
bits as their namesakes there; `uniform` and `normal` do not. A key is its two 32-bit words, on
the last axis of a NumPy or JAX array.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, is_traced, whole
from mgadsgd_jax.base.types import Array, Whole

_THREEFRY = "threefry2x32"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# The inverse of erf in two ranges, by Giles (2010). The kernel's draws.h has the same numbers.
_MIDDLE = (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087,
           -0.00125372503, -0.00417768164, 0.246640727, 1.50140941)  # fmt: skip
_TAILS = (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773,
          -0.0076224613, 0.00943887047, 1.00167406, 2.83297682)  # fmt: skip


def is_key(leaf: object) -> bool:
    return jax.dtypes.issubdtype(getattr(leaf, "dtype", float), jax.dtypes.prng_key)


def as_key(key: Any) -> jax.Array:
    """A Threefry key of JAX's, from a whole number or from any key of JAX's, new or old."""
    dtype = getattr(key, "dtype", np.dtype(object))
    if np.shape(key) == (4,) and dtype == np.uint32:
        key = jax.random.wrap_key_data(key, impl="rbg")
    if np.shape(key) == () and is_key(key):
        if jax.random.key_impl(key) == _THREEFRY:
            return key
        key = jax.random.bits(key, (2,), np.uint32)
    elif np.shape(key) != (2,) or dtype != np.uint32:
        if is_traced(key) or np.ndim(key):
            raise InputError(
                f"key must be one JAX key or a plain whole number; got shape {np.shape(key)} and "
                f"dtype {dtype}; make keys with jax.random.key, and take several with jax.vmap"
            )
        # Word by word, since `jax.random.key` drops the high word when JAX is in 32-bit mode.
        key = np.array(divmod(whole("key", key, least=0) % 2**64, 2**32), np.uint32)
    return jax.random.wrap_key_data(key, impl=_THREEFRY)


def typed(words: Array) -> jax.Array:
    """Keys in the form that a user's function expects."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_THREEFRY)


def fold_in(keys: Array, number: Whole | Array | np.integer) -> Any:
    """New keys, independent for each `number`, which broadcasts against the keys."""
    xp = jnp if isinstance(number, jax.Array) else keys.__array_namespace__()
    threefry = _threefry if xp is np else _traced_once
    return xp.stack(threefry(keys[..., 0], keys[..., 1], xp.asarray(number, np.uint32)), -1)


def bits(keys: Array, count: int) -> jax.Array:
    """`count` 32-bit draws for each key."""
    first, second = _traced_once(keys[..., :1], keys[..., 1:], jnp.arange(count, dtype=np.uint32))
    return first ^ second


def below(keys: Array, limits: Array, count: int) -> jax.Array:
    """`count` whole numbers below each key's limit, uniform to within limit / 2³².

    Each is the high word of one draw times the limit, found from 16-bit halves since
    64-bit integers may be switched off.
    """
    a, b = bits(keys, count), limits[..., None].astype(np.uint32)
    a1, a0, b1, b0 = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (middle >> 16) + ((a0 * b1 + (middle & 0xFFFF)) >> 16)


def uniform(keys: Array, count: int) -> jax.Array:
    """`count` float32 numbers strictly between 0 and 1, for each key."""
    return ((bits(keys, count) >> 9).astype(np.float32) + 0.5) * 2.0**-23


def normal(keys: Array, count: int) -> jax.Array:
    """`count` standard Gaussians for each key: the same in both precisions, to float32's rounding.

    XLA's own inverse of erf has this formula too, but its float32 rounding differs between
    devices, which would show in float64 curves.
    """
    x = (2 * uniform(keys, count) - 1).astype(float)
    w = -_logarithm((1 - x) * (1 + x))
    middle, tails = _polynomial(_MIDDLE, w - 2.5), _polynomial(_TAILS, jnp.sqrt(abs(w)) - 3)
    return math.sqrt(2) * x * jnp.where(w < 5, middle, tails)


def _logarithm(u: jax.Array) -> jax.Array:
    """To 1e-9, for a normal number. XLA takes a float64 logarithm one number at a time."""
    kind, scaled = jnp.finfo(u.dtype), u * math.sqrt(2)
    word = jax.lax.bitcast_convert_type(scaled, f"int{kind.bits}")
    power = (word >> kind.nmant) - (kind.maxexp - 1)
    rest = jax.lax.bitcast_convert_type(word - (power << kind.nmant), u.dtype)  # from 1 to 2
    s = (rest - math.sqrt(2)) / (rest + math.sqrt(2))
    atanh = s * _polynomial((1 / 9, 1 / 7, 1 / 5, 1 / 3, 1), s * s)
    return power.astype(np.int32).astype(u.dtype) * math.log(2) + 2 * atanh


def _polynomial(coefficients: tuple[float, ...], x: jax.Array) -> Any:
    return functools.reduce(lambda total, each: total * x + each, coefficients)  # type: ignore[arg-type,return-value]


def _threefry(k0: Any, k1: Any, counter: Any) -> tuple[Any, Any]:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), of the block (0, counter)."""
    rank = max(k0.ndim, counter.ndim)  # stated, for users who forbid implicit rank promotion
    k0, k1, counter = (a[(None,) * (rank - a.ndim)] if a.ndim else a for a in (k0, k1, counter))
    words = (k0, k1, k0 ^ k1 ^ _PARITY)
    x0, x1 = k0, counter + k1
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            x0 = x0 + x1
            x1 = (x1 << turn | x1 >> (32 - turn)) ^ x0
        x0, x1 = x0 + words[group % 3], x1 + words[(group + 1) % 3] + np.uint32(group)
    return x0, x1


_traced_once = jax.jit(_threefry)  # its 120 operations would take longer to trace than a method
