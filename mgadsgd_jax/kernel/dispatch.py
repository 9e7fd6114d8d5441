"""Choosing between the kernel and the same computation in JAX.

The choice waits until the program is lowered. Only then is it known for which platform that is,
and whether XLA will split the program among devices, which it cannot do to a kernel's call.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from mgadsgd_jax.base.types import Array, PyTree

Compute = Callable[..., PyTree]


@dataclasses.dataclass(frozen=True)
class _Flat:
    """A function of pytrees as one of their leaves, under any number of `vmap`s."""

    function: Compute
    shape: Any
    cpu_only: bool
    axes: tuple[tuple[int | None, ...], ...] = ()

    def __call__(self, *leaves: jax.Array) -> list[jax.Array]:
        if not self.axes:
            return jax.tree.leaves(self.function(*self.shape.unflatten(leaves)))
        return jax.vmap(dataclasses.replace(self, axes=self.axes[:-1]), self.axes[-1])(*leaves)


def call(
    name: str, shape: tuple[int, ...], dtype: Any, *operands: Array, **sizes: int
) -> jax.Array:
    """One of the kernel's calls, with a result of this shape and type."""
    result, attributes = jax.ShapeDtypeStruct(shape, dtype), jax.tree.map(np.int64, sizes)
    return jax.ffi.ffi_call(f"mgadsgd_{name}", result, vmap_method="expand_dims")(
        *operands, **attributes
    )


def either(native: Compute, plain: Compute) -> Compute:
    """`native` on a CPU; `plain` elsewhere, for derivatives, and for an X of another precision.

    Both take (self, X, ...), and return an array or a tuple of them.
    """

    @jax.custom_jvp
    def compute(*arguments: PyTree) -> PyTree:
        if jnp.result_type(arguments[1]) not in (jnp.result_type(float), np.uint32):
            return plain(*arguments)
        return _choose(native, plain, arguments, cpu_only=True)

    compute.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return compute


def unless_split(fast: Compute, plain: Compute, *arguments: PyTree) -> PyTree:
    """For an operation of XLA's own that it cannot split either. It has no derivative."""
    return _choose(fast, plain, arguments, cpu_only=False)


def _choose(native: Compute, plain: Compute, arguments: PyTree, cpu_only: bool) -> PyTree:
    leaves, shape = jax.tree.flatten(arguments)
    ways = {"native": _Flat(native, shape, cpu_only), "plain": _Flat(plain, shape, False)}
    first, *more = _either.bind(*map(jnp.asarray, leaves), **ways)
    return (first, *more) if more else first


def _batched(leaves: Sequence[jax.Array], axes: Sequence[int | None], **ways: _Flat) -> PyTree:
    ways = {name: dataclasses.replace(f, axes=(*f.axes, tuple(axes))) for name, f in ways.items()}
    results = _either.bind(*leaves, **ways)
    return results, [0] * len(results)


def _types(*types: Any, native: _Flat, plain: _Flat) -> list[Any]:
    """The kernel's call is far quicker to trace, but does not tell which devices differ."""
    varying = any(each.manual_axis_type.varying for each in types)
    return jax.make_jaxpr(plain if varying else native)(*types).out_avals


def _eager(*leaves: jax.Array, **ways: _Flat) -> PyTree:
    with jax.disable_jit(False):  # only a lowering can choose
        return _compiled(*ways.items())(*leaves)


@lru_cache(maxsize=64)
def _compiled(*ways: tuple[str, _Flat]) -> Compute:
    return jax.jit(partial(_either.bind, **dict(ways)))


def _lowered(on_cpu: bool, context: Any, *operands: Any, native: _Flat, plain: _Flat) -> Any:
    devices = context.module_context.axis_context
    if hasattr(devices, "manual_axes"):  # inside `shard_map`
        split = any(
            n > 1 for name, n in devices.mesh.shape.items() if name not in devices.manual_axes
        )
    else:
        split = getattr(devices, "num_devices", 1) > 1
    fits = not split and (on_cpu or not native.cpu_only)
    return mlir.lower_fun(native if fits else plain)(context, *operands)


_either = Primitive("mgadsgd_either")
_either.multiple_results = True
_either.def_impl(_eager)
_either.def_abstract_eval(_types)
batching.primitive_batchers[_either] = _batched
mlir.register_lowering(_either, partial(_lowered, False))
mlir.register_lowering(_either, partial(_lowered, True), platform="cpu")
