"""What a compressor declares, and how it is applied to each node's row."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.base.keys import as_key, fold_in, typed
from mgadsgd_jax.base.pytrees import Struct, widened
from mgadsgd_jax.base.types import Array, PyTree, Rows, Whole


class Compressor(Struct):
    """A rule c that replaces a vector x of d numbers by one that takes fewer bits to send.

    To write your own, subclass this with any parameters as annotated fields. Supply `compress`,
    `bits`, and either `variance` (if c is unbiased) or `contraction` (if it is not). Between
    devices, c(x) travels whole unless you also supply `encode` and `decode`.
    """

    random: ClassVar[bool] = True  # false if `compress` ignores its key, so that seeds can agree

    def compress(self, x: jax.Array, key: Array) -> jax.Array:
        """c(x) for one flat vector, as the receiver would decode it. `key` is for `jax.random`."""
        raise InputError(f"{self} must define compress(x, key), which returns c(x)")

    def encode(self, x: jax.Array, key: Array) -> PyTree:
        """The message: a pytree of arrays, from which `decode` makes c(x)."""
        return self.compress(x, key)

    def decode(self, message: PyTree, d: int) -> jax.Array:
        """c(x), a vector of d numbers."""
        return message

    def bits(self, d: int) -> int:
        """The size of one message, with its indices and scales. A number takes 32 bits."""
        raise InputError(f"{self} must define bits(d), the size of one message")

    def variance(self, d: int) -> float | None:
        """If E c(x) = x, a bound v with E|c(x) − x|² ≤ v |x|². For a biased c it is None."""
        return None

    def contraction(self, d: int) -> float:
        """A bound ω with E|c(x) − x|² ≤ (1 − ω)|x|². For an unbiased c, that of c/(1 + v)."""
        if (v := self.variance(d)) is None:
            raise InputError(f"{self} must define variance(d) or contraction(d)")
        return 1 / (1 + v)

    def usual_contraction(self, d: int) -> float:
        """The ω that default parameters assume, where the worst case is far from the usual one."""
        return self.contraction(d)

    def __call__(self, V: PyTree, key: Whole = 0) -> PyTree:
        """Compress one vector, or each row of an array or pytree that has one row per node.

        A node's leaves are joined into one message. Rows draw independent random numbers.

        Args:
            V: one vector, an n × d array, or a pytree whose leaves have a leading node axis.
            key: a whole number or a JAX key. The same key gives the same draws.

        Returns:
            What the receivers would decode, in the shape of `V`.
        """
        if isinstance(V, list | tuple) and all(map(np.isscalar, V)):
            V = np.array(V)
        V = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf, 1.0)), V)
        if isinstance(V, jax.Array) and V.ndim == 1:
            return self(V[None], key)[0]
        shapes = [leaf.shape for leaf in jax.tree.leaves(V)]
        if len({shape[:1] for shape in shapes}) != 1 or not shapes[0]:
            raise InputError(
                "a compressor takes one vector, or arrays that share a leading node axis; "
                f"got shapes {shapes}"
            )
        words = jax.random.key_data(as_key(key))
        keys = fold_in(words[None], np.arange(shapes[0][0]))
        wide = self.each_row(widened(V), keys)
        return jax.tree.map(self._stored_like, wide, V)

    def _stored_like(self, decoded: jax.Array, leaf: jax.Array) -> jax.Array:
        stored = decoded.astype(leaf.dtype)
        narrowed = stored.dtype != decoded.dtype and not is_traced(stored)
        if narrowed and (jnp.isinf(stored) & jnp.isfinite(decoded)).any():
            raise InputError(
                f"{self} makes an entry of {jnp.abs(decoded).max():.3g}, which {leaf.dtype} cannot "
                "hold; give it float32"
            )
        return stored

    def each_row(self, V: Rows, keys: Array) -> Rows:
        """Compress each node's row with that node's key, without checking the shapes."""
        return like_rows(jax.vmap(self.compress)(flat_rows(V), typed(keys)), V)

    def __eq__(self, other: Any) -> bool:
        alike = type(self) is type(other) and repr(self) == repr(other)
        # A long array's repr leaves most of it out.
        return alike and all(map(np.array_equal, jax.tree.leaves(self), jax.tree.leaves(other)))

    def __hash__(self) -> int:
        return hash(repr(self))


def flat_rows(V: Rows) -> jax.Array:
    """Each node's leaves as one vector."""
    flat = jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(widened(V))], 1)
    if jnp.iscomplexobj(flat):
        raise InputError("compressors take real numbers; keep real and imaginary parts apart")
    return flat


def like_rows(flat: jax.Array, V: Rows) -> Rows:
    """Undo `flat_rows`, for any number of rows."""
    leaves, shape = jax.tree.flatten(V)
    ends = np.cumsum([math.prod(leaf.shape[1:]) for leaf in leaves])
    pairs = zip(jnp.split(flat, ends[:-1], axis=1), leaves, strict=True)
    return jax.tree.unflatten(
        shape, [a.reshape(len(a), *b.shape[1:]).astype(b.dtype) for a, b in pairs]
    )
