"""The user's own loss, with the kernel in place of the operations at which XLA's CPU code is slow.

Those are random bits, and in float64 the exponential, the logarithm and the Gaussian. The loss is
traced as usual, and its operations are then replayed one by one.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxpr_as_fun

from mgadsgd_jax.base import keys
from mgadsgd_jax.base.programs import inner_programs
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.kernel.dispatch import call, either

FUNCTIONS = {"exp": lax.exp, "log1p": lax.log1p, "erf_inv": lax.erf_inv}  # in the kernel's order
LEAST_SIZE = 64  # of an array; for fewer numbers, a call of its own costs more than it saves


def with_the_kernel(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`, to rounding. Derivatives are those of the function as written."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    program = traced.jaxpr

    def as_written(constants: list[Any], *given: Any) -> list[Any]:
        return jaxpr_as_fun(ClosedJaxpr(program, constants))(*given)

    fast = jax.custom_jvp(partial(_replayed, program))
    fast.defjvp(partial(jax.jvp, as_written))
    compute = fast if any(map(_faster, program.eqns)) else as_written
    results = compute(list(traced.consts), *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _replayed(program: Jaxpr, constants: list[Any], *given: Any) -> list[Any]:
    known = dict(zip([*program.constvars, *program.invars], [*constants, *given], strict=True))

    def values(names: Any) -> list[Any]:
        return [name.val if isinstance(name, Literal) else known[name] for name in names]

    for step in program.eqns:
        operands = list(dict.fromkeys(v for v in step.invars if not isinstance(v, Literal)))
        if faster := _faster(step):
            results = faster(*values(step.invars))
        else:
            alone = program.replace(
                constvars=[], invars=operands, outvars=step.outvars, eqns=[step]
            )
            results = jax.core.eval_jaxpr(alone, [], *values(operands))
        known.update(zip(step.outvars, results, strict=True))
    return values(program.outvars)


def _faster(step: JaxprEqn) -> Callable[..., list[Any]] | None:
    name = step.primitive.name
    if name in ("jit", "custom_jvp_call"):
        inner: Any = inner_programs(step)[0]
        worth_it = any(map(_faster, inner.eqns))
        return partial(_replayed, inner.jaxpr, inner.consts) if worth_it else None
    if name in (*FUNCTIONS, "logistic"):
        kind: Any = step.invars[0].aval
        slow = kind.dtype == np.float64 and kind.size >= LEAST_SIZE
        return partial(_elementwise, name) if slow else None
    if name in DRAWS and str(step.invars[0].aval.dtype) == "key<fry>":  # type: ignore[attr-defined]
        options = {option: value for option, value in step.params.items() if value is not None}
        usual = jax.config.values.get("jax_threefry_partitionable", True)
        known = options.keys() <= {"shape", "bit_width"}  # a later JAX may have more
        return partial(DRAWS[name], **options) if usual and known else None
    return None


def _elementwise(name: str, x: jax.Array) -> list[jax.Array]:
    if name == "logistic":
        return [1 / (1 + _elementwise("exp", -x)[0])]

    def native(_: None, x: jax.Array) -> jax.Array:
        return call("function", x.shape, x.dtype, x, which=list(FUNCTIONS).index(name))

    return [either(native, lambda _, x: FUNCTIONS[name](x))(None, x)]


def _blocks(key: jax.Array, shape: tuple[int, ...]) -> list[jax.Array]:
    """Threefry's two words for each key and each place in `shape`, as JAX numbers them."""
    count = math.prod(shape)

    def native(_: None, words: jax.Array) -> jax.Array:
        return call("blocks", (*words.shape, count), np.uint32, words)

    def plain(_: None, words: jax.Array) -> jax.Array:
        return keys.fold_in(words[..., None, :], jnp.arange(count)).swapaxes(-1, -2)

    both = either(native, plain)(None, jax.random.key_data(key))
    return [both[..., word, :].reshape(*key.shape, *shape) for word in (0, 1)]


def _bits(key: jax.Array, bit_width: int, shape: tuple[int, ...]) -> list[jax.Array]:
    high, low = _blocks(key, shape)
    if bit_width == 64:
        return [high.astype(np.uint64) << 32 | low.astype(np.uint64)]
    return [(high ^ low).astype(f"uint{bit_width}")]


def _split(key: jax.Array, shape: tuple[int, ...]) -> list[jax.Array]:
    return [keys.typed(jnp.stack(_blocks(key, shape), -1))]


def _fold_in(key: jax.Array, number: jax.Array) -> list[jax.Array]:
    return [keys.typed(keys.fold_in(jax.random.key_data(key), jnp.asarray(number)))]


DRAWS: dict[str, Callable[..., list[jax.Array]]] = {
    "random_bits": _bits,
    "random_split": _split,
    "random_fold_in": _fold_in,
}
