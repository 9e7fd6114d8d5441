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
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from mgadsgd_jax.base.types import PyTree

Compute = Callable[..., PyTree]


@dataclasses.dataclass(frozen=True)
class _Flat:
    """A function of pytrees as one of their leaves, under any number of `vmap`s."""

    function: Compute
    shape: Any
    axes: tuple[tuple[int | None, ...], ...] = ()

    def __call__(self, *leaves: jax.Array) -> list[jax.Array]:
        if not self.axes:
            return jax.tree.leaves(self.function(*self.shape.unflatten(leaves)))
        return jax.vmap(dataclasses.replace(self, axes=self.axes[:-1]), self.axes[-1])(*leaves)


def either(native: Compute, plain: Compute) -> Compute:
    """`native` on a CPU; `plain` elsewhere, and for derivatives.

    Both take (self, X, ...), and return an array or a tuple of them.
    """

    @jax.custom_jvp
    def compute(*arguments: PyTree) -> PyTree:
        if jnp.result_type(arguments[1]) != jnp.result_type(float):
            return plain(*arguments)
        leaves, shape = jax.tree.flatten(arguments)
        ways = {"native": _Flat(native, shape), "plain": _Flat(plain, shape)}
        first, *more = _either.bind(*map(jnp.asarray, leaves), **ways)
        return (first, *more) if more else first

    compute.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return compute


def _batched(leaves: Sequence[jax.Array], axes: Sequence[int | None], **ways: _Flat) -> PyTree:
    ways = {name: dataclasses.replace(f, axes=(*f.axes, tuple(axes))) for name, f in ways.items()}
    results = _either.bind(*leaves, **ways)
    return results, [0] * len(results)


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
    return mlir.lower_fun(native if on_cpu and not split else plain)(context, *operands)


_either = Primitive("mgadsgd_either")
_either.multiple_results = True
_either.def_impl(_eager)
_either.def_abstract_eval(lambda *avals, native, plain: jax.make_jaxpr(plain)(*avals).out_avals)
batching.primitive_batchers[_either] = _batched
mlir.register_lowering(_either, partial(_lowered, False))
mlir.register_lowering(_either, partial(_lowered, True), platform="cpu")
