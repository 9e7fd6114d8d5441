"""Gradients and records of a plain function f(x, node, key), by automatic differentiation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.keys import typed
from mgadsgd_jax.base.pytrees import Struct, cast_like, static
from mgadsgd_jax.base.types import Array, PyTree, Real
from mgadsgd_jax.oracles.autodiff import records_of
from mgadsgd_jax.oracles.base import Meter, Oracle


class Function(Struct):
    x0: PyTree  # f always sees parameters of these dtypes
    nodes: Array
    f: Callable[[PyTree, jax.Array, jax.Array], jax.Array] = static()

    def mean(self, x: PyTree, node: Array, words: Array, samples: int) -> jax.Array:
        keys, node = jax.random.split(typed(words), samples), jnp.asarray(node)
        return jax.vmap(self.f, (None, None, 0))(cast_like(x, self.x0), node, keys).mean()

    def gradients(self, X: PyTree, keys: Array, samples: int) -> PyTree:
        return jax.vmap(jax.grad(self.mean), (0, 0, 0, None))(X, self.nodes, keys, samples)

    def fixed_keys(self) -> jax.Array:
        return jnp.stack([self.nodes, self.nodes], 1).astype(jnp.uint32)


class FunctionOracle(Oracle):
    function: Function

    def sampled(self, X: PyTree, keys: jax.Array) -> PyTree:
        return self.function.gradients(X, keys, int(self.batch))


class ExactFunctionOracle(Oracle):
    """For an f that does not use its key."""

    function: Function

    def exact(self, X: PyTree) -> PyTree:
        return self.function.gradients(X, self.function.fixed_keys(), 1)


class FunctionMeter(Meter):
    function: Function
    f_star: Real | None
    samples: int = static()

    def __call__(self, x: PyTree) -> dict[str, jax.Array]:
        function = self.function

        def of_node(node: Array, words: Array) -> PyTree:
            return jax.value_and_grad(function.mean)(x, node, words, self.samples)

        each = self.at_each_node(of_node, function.nodes, function.fixed_keys())
        loss, gradient = jax.tree.map(lambda leaf: leaf.mean(0), each)
        return records_of(loss, gradient, self.f_star)

    def at_each_node(self, one: Callable[..., PyTree], *by_node: Array) -> PyTree:
        return jax.vmap(one)(*by_node)
