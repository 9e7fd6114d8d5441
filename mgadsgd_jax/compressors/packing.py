"""Whole numbers of a few bits each, laid end to end in bytes."""

import jax
import jax.numpy as jnp


def pack(numbers: jax.Array, width: int) -> jax.Array:
    """The lowest `width` bits of each number, in ⌈count · width / 8⌉ bytes."""
    bits = numbers.astype(jnp.int32)[:, None] >> jnp.arange(width, dtype=jnp.int32)[None] & 1
    return jnp.packbits(bits.astype(jnp.uint8).ravel())


def unpack(packed: jax.Array, count: int, width: int) -> jax.Array:
    bits = jnp.unpackbits(packed, count=count * width).reshape(count, width).astype(jnp.int32)
    return (bits << jnp.arange(width, dtype=jnp.int32)[None]).sum(1, dtype=jnp.int32)
