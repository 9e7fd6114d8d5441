"""Loops and branches that suit derivatives and accelerators."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from mgadsgd_jax.base.errors import is_traced
from mgadsgd_jax.base.pytrees import where
from mgadsgd_jax.base.types import Array, PyTree, Whole

Body: TypeAlias = Callable[[PyTree, Whole, PyTree], PyTree]


def cheap_cond(due: bool | Array, change: Callable[[PyTree], PyTree], old: PyTree) -> PyTree:
    """`change(old)` if it is due, and else `old`.

    An accelerator computes the change in any case, since at a branch it would wait for the host.
    """
    return lax.platform_dependent(
        old,
        cpu=partial(lax.cond, due, change, lambda same: same),
        default=lambda old: where(due, change(old), old),
    )


def repeat(body: Body, count: Whole, most: int | None, operands: PyTree, start: PyTree) -> PyTree:
    """Apply `body(operands, turn, carry)` `count` times. `body` must close over no tracer.

    Reverse mode needs a bound on the length: `most`. It limits only derivatives, which are NaN
    beyond it.
    """
    if most is None or not is_traced(count):
        return lax.fori_loop(0, count, partial(body, operands), start)
    return _repeat(body, most, count, operands, start)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _repeat(body: Body, most: int, count: Whole, operands: PyTree, start: PyTree) -> PyTree:
    return lax.fori_loop(0, count, partial(body, operands), start)


@_repeat.defjvp
def _repeat_jvp(body: Body, most: int, primals: PyTree, tangents: PyTree) -> PyTree:
    def bounded(count: Whole, operands: PyTree, start: PyTree) -> PyTree:
        @partial(jax.checkpoint, prevent_cse=False)
        def turn(index: Whole, carry: PyTree) -> PyTree:
            return lax.cond(index < count, partial(body, operands, index), lambda same: same, carry)

        whole = jnp.where(count <= most, 1.0, jnp.nan)
        end = lax.fori_loop(0, most, turn, start)
        return jax.tree.map(lambda leaf: whole.astype(leaf.dtype) * leaf, end)

    return jax.jvp(bounded, primals, tangents)
