"""A compressor as a recursion holds it: checked against the dimension, with its constants."""

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, positive, whole
from mgadsgd_jax.base.keys import fold_in, typed
from mgadsgd_jax.base.programs import is_built_in, trace
from mgadsgd_jax.base.pytrees import Struct, holds_tracer, static
from mgadsgd_jax.base.types import Array, Rows
from mgadsgd_jax.compressors.base import Compressor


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

    def __call__(self, V: Rows, keys: Array | None, message: int = 0) -> Rows:
        """c(V), given the nodes' keys if c is random. Each `message` has draws of its own."""
        nodes = len(jax.tree.leaves(V)[0])
        keys = np.zeros((nodes, 2), np.uint32) if keys is None else fold_in(keys, message)
        return self.shrink * self.compressor.each_row(V, keys)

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
    if holds_tracer(program.consts):
        raise InputError(f"{compressor} holds a traced value; a compressor takes plain numbers")
