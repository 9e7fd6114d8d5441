"""The user's own loss, with the kernel in place of the operations at which XLA's CPU code is slow.

Those are random bits, a matrix times a vector, and in float64 the exponential, the logarithm and
the Gaussian. The loss is traced as usual, and its operations are then replayed one by one.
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
LEAST_SIDE = 4  # of a matrix
LEAST_SIZE = 64  # of an array; for fewer numbers, a call of its own costs more than it saves


def with_the_kernel(cores: int, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`, to rounding. Derivatives are those of the function as written."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    program = traced.jaxpr

    def as_written(constants: list[Any], *given: Any) -> list[Any]:
        return jaxpr_as_fun(ClosedJaxpr(program, constants))(*given)

    fast = jax.custom_jvp(partial(_replayed, cores, program))
    fast.defjvp(partial(jax.jvp, as_written))
    compute = fast if any(map(_faster, program.eqns)) else as_written
    results = compute(list(traced.consts), *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _replayed(cores: int, program: Jaxpr, constants: list[Any], *given: Any) -> list[Any]:
    known = dict(zip([*program.constvars, *program.invars], [*constants, *given], strict=True))

    def values(names: Any) -> list[Any]:
        return [name.val if isinstance(name, Literal) else known[name] for name in names]

    for step in program.eqns:
        operands = list(dict.fromkeys(v for v in step.invars if not isinstance(v, Literal)))
        if faster := _faster(step):
            results = faster(cores, *values(step.invars))
        else:
            alone = program.replace(
                constvars=[], invars=operands, outvars=step.outvars, eqns=[step]
            )
            results = jax.core.eval_jaxpr(alone, [], *values(operands))
        known.update(zip(step.outvars, results, strict=True))
    return values(program.outvars)


def _faster(step: JaxprEqn) -> Callable[..., list[Any]] | None:
    """A function of the cores and the operands, if there is one."""
    name = step.primitive.name
    if name in ("jit", "custom_jvp_call"):
        inner: Any = inner_programs(step)[0]
        if any(map(_faster, inner.eqns)):
            return lambda cores, *given: _replayed(cores, inner.jaxpr, inner.consts, *given)
    if name == "dot_general":
        return _matrix_times_vector(step)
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


def _elementwise(name: str, cores: int, x: jax.Array) -> list[jax.Array]:
    if name == "logistic":
        return [1 / (1 + _elementwise("exp", cores, -x)[0])]

    def native(_: None, x: jax.Array) -> jax.Array:
        return call("function", x.shape, x.dtype, x, cores=cores, which=list(FUNCTIONS).index(name))

    return [either(native, lambda _, x: FUNCTIONS[name](x))(None, x)]


def _matrix_times_vector(step: JaxprEqn) -> Callable[..., list[Any]] | None:
    """For a batch of such products, if each matrix lies in memory by its rows or its columns."""
    kinds: Any = [each.aval for each in (*step.invars, *step.outvars)]
    summed, batch = step.params["dimension_numbers"]
    if {kind.dtype for kind in kinds} != {jnp.result_type(float)}:
        return None
    side = int(kinds[1].size > kinds[0].size)
    shape, first, count = kinds[side].shape, len(batch[side]), len(summed[side])
    n, length = (math.prod(shape[axis] for axis in axes[side]) for axes in (batch, summed))
    if kinds[1 - side].size != n * length or min(length, kinds[2].size // max(n, 1)) < LEAST_SIDE:
        return None
    axes, order = (*batch[side], *summed[side]), (*batch[1 - side], *summed[1 - side])
    transposed = axes == tuple(range(first + count))
    if not transposed and axes != (*range(first), *range(len(shape) - count, len(shape))):
        return None

    def product(cores: int, *operands: jax.Array) -> list[jax.Array]:
        def native(A: jax.Array, x: jax.Array) -> jax.Array:
            sizes = {"cores": cores, "transposed": transposed}
            return call("matrix_vectors", (n, kinds[2].size // n), x.dtype, A, x, **sizes)

        A = operands[side].reshape((n, length, -1) if transposed else (n, -1, length))
        x = jnp.moveaxis(operands[1 - side], order, range(len(order))).reshape(n, length)
        formula = "nji,nj->ni" if transposed else "nij,nj->ni"
        plain = partial(jnp.einsum, formula, precision=step.params["precision"])
        return [either(native, plain)(A, x).reshape(kinds[2].shape)]

    return product


def _blocks(cores: int, key: jax.Array, shape: tuple[int, ...]) -> list[jax.Array]:
    """Threefry's two words for each key and each place in `shape`, as JAX numbers them."""
    count = math.prod(shape)

    def native(_: None, words: jax.Array) -> jax.Array:
        return call("blocks", (*words.shape, count), np.uint32, words, cores=cores)

    def plain(_: None, words: jax.Array) -> jax.Array:
        return keys.fold_in(words[..., None, :], jnp.arange(count)).swapaxes(-1, -2)

    both = either(native, plain)(None, jax.random.key_data(key))
    return [both[..., word, :].reshape(*key.shape, *shape) for word in (0, 1)]


def _bits(cores: int, key: jax.Array, bit_width: int, shape: tuple[int, ...]) -> list[jax.Array]:
    high, low = _blocks(cores, key, shape)
    if bit_width == 64:
        return [high.astype(np.uint64) << 32 | low.astype(np.uint64)]
    return [(high ^ low).astype(f"uint{bit_width}")]


def _split(cores: int, key: jax.Array, shape: tuple[int, ...]) -> list[jax.Array]:
    return [keys.typed(jnp.stack(_blocks(cores, key, shape), -1))]


def _fold_in(_: int, key: jax.Array, number: jax.Array) -> list[jax.Array]:
    return [keys.typed(keys.fold_in(jax.random.key_data(key), jnp.asarray(number)))]


DRAWS: dict[str, Callable[..., list[jax.Array]]] = {
    "random_bits": _bits,
    "random_split": _split,
    "random_fold_in": _fold_in,
}
