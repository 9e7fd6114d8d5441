"""Noise that is added to the nodes' gradients: Gaussian, or by a function of the user's."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.keys import normal, typed
from mgadsgd_jax.base.loops import cheap_cond
from mgadsgd_jax.base.pytrees import Struct, cast_like, entries, static
from mgadsgd_jax.base.sharding import varying_like
from mgadsgd_jax.base.types import Array, PyTree, Real


class Noise(Struct):
    def __call__(self, G: PyTree, keys: Array) -> PyTree:
        """G with noise. Both arguments have a row for each node."""
        raise NotImplementedError


class Gaussian(Noise):
    """The mean of `samples` draws e, each with E|e|² = σ² over all the parameters together."""

    sigma: Real
    samples: int = static()
    d: int = static()

    def __call__(self, G: PyTree, keys: Array) -> PyTree:
        spread = self.sigma / (self.d * self.samples) ** 0.5  # the mean of Gaussians is one
        leaves, shape = jax.tree.flatten(G)
        ends = np.cumsum([entries(leaf) // len(keys) for leaf in leaves])
        pairs = zip(leaves, jnp.split(self.standard(keys), ends[:-1], 1), strict=True)
        noisy = [g + spread * e.reshape(g.shape) for g, e in pairs]
        return cast_like(jax.tree.unflatten(shape, noisy), G)

    def standard(self, keys: Array) -> jax.Array:
        # A branch makes XLA store them, where it would draw them anew for each use.
        zeros = varying_like(jnp.zeros((len(keys), self.d)), keys)
        return cheap_cond(jnp.isfinite(self.sigma), lambda _: normal(keys, self.d), zeros)


class NoiseFunction(Noise):
    f: Callable[[jax.Array, PyTree], PyTree] = static()
    due: bool | Array = True  # always; but XLA cannot know, and so keeps the branch, as above

    def __call__(self, G: PyTree, keys: Array) -> PyTree:
        def noisy(G: PyTree) -> PyTree:
            return cast_like(jax.vmap(self.f)(typed(keys), G), G)

        return cheap_cond(self.due, noisy, varying_like(G, keys))
