"""A compressor as a recursion holds it: checked against the dimension, with its constants."""

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, positive, whole
from mgadsgd_jax.base.keys import typed
from mgadsgd_jax.base.programs import is_built_in, trace
from mgadsgd_jax.base.pytrees import Struct, entries, holds_tracer, static
from mgadsgd_jax.base.types import Array, PyTree, Rows
from mgadsgd_jax.compressors.base import Compressor, flat_rows, like_rows


class Fitted(Struct):
    """All of it is static, so the fields of a user's compressor stay plain Python values."""

    compressor: Compressor = static()
    bits: int = static()
    omega: float = static()  # the contraction that default parameters assume
    variance: float | None = static()
    shrink: float = static(default=1.0)

    @staticmethod
    def of(compressor: Compressor, d: int) -> "Fitted":
        bits = whole(f"bits(d) of {compressor}", compressor.bits(d))
        if (v := compressor.variance(d)) is not None:
            v = positive(f"variance(d) of {compressor}", v, zero=True)
        omega = positive(f"contraction(d) of {compressor}", compressor.usual_contraction(d), most=1)
        if not is_built_in(type(compressor)):
            _check(compressor, d)
        return Fitted(compressor, bits, omega, v)

    def contractive(self) -> "Fitted":
        """An unbiased compressor can enlarge the error, but not once it is divided by 1 + v."""
        return self.replace(shrink=1 / (1 + (self.variance or 0)))

    def __call__(self, V: Rows, keys: Array) -> Rows:
        """c(V), given each node's key."""
        return self.shrink * self.compressor.each_row(V, keys)

    def encode(self, V: Rows, keys: Array) -> PyTree:
        return jax.vmap(self.compressor.encode)(flat_rows(V), typed(keys))

    def decode(self, messages: PyTree, like: Rows) -> Rows:
        d = entries(like) // len(jax.tree.leaves(like)[0])
        flat = jax.vmap(lambda message: self.compressor.decode(message, d))(messages)
        return self.shrink * like_rows(flat, like)

    def __str__(self) -> str:
        return str(self.compressor)


def _check(compressor: Compressor, d: int) -> None:
    x = jax.ShapeDtypeStruct((d,), jax.dtypes.canonicalize_dtype(float))
    program = trace(
        lambda x, words: compressor.compress(x, typed(words)), x, np.zeros(2, np.uint32)
    )
    if (shapes := [result.shape for result in program.out_avals]) != [(d,)]:
        raise InputError(
            f"compress of {compressor} must return one vector of shape {(d,)}, as the receiver "
            f"would decode it; got shapes {shapes}"
        )
    decoded = jax.eval_shape(
        lambda x: compressor.decode(compressor.encode(x, jax.random.key(0)), d), x
    )
    if getattr(decoded, "shape", None) != (d,):
        raise InputError(f"decode of {compressor} must turn a message into c(x), of shape {(d,)}")
    if holds_tracer(program.consts):
        raise InputError(f"{compressor} holds a traced value; a compressor takes plain numbers")
