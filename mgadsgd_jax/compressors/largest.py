"""Marking the k largest entries of a vector, exactly and quickly."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from mgadsgd_jax.kernel.dispatch import unless_split

Cut = tuple[jax.Array, jax.Array]  # the least size that is kept, and the last index kept with it


@dataclasses.dataclass(frozen=True)
class _First:
    """The places of the k largest. XLA gathers all devices' seeds for `top_k`, but not to sort."""

    k: int
    by_sorting: bool

    def __call__(self, ranks: jax.Array) -> jax.Array:
        if self.by_sorting:
            return jnp.argsort(-ranks, stable=True)[: self.k].astype(jnp.int32)
        return lax.top_k(ranks, self.k)[1]


def largest(sizes: jax.Array, k: int) -> jax.Array:
    """True at the k largest of `sizes`. Ties go to the lower index."""
    sizes, index = lax.stop_gradient(sizes), jnp.arange(len(sizes), dtype=jnp.int32)

    def cut_by(ranks: jax.Array) -> Cut:
        chosen = unless_split(_First(k, False), _First(k, True), ranks)
        least = sizes[chosen].min()
        return least, jnp.where(sizes[chosen] == least, chosen, 0).max()

    def marks(least: jax.Array, last: jax.Array) -> jax.Array:
        return (sizes > least) | ((sizes == least) & (index <= last))

    def sort(carry: tuple[jax.Array, Cut]) -> tuple[jax.Array, Cut]:
        missed, _ = carry  # the sort must depend on it, or XLA moves the sort out of the loop
        return ~missed, cut_by(jnp.where(missed, sizes, 0))

    def by_float32() -> Cut:
        """A CPU selects quickly only in float32; in float64 it sorts, 35 times as slowly."""
        cut = cut_by(sizes.astype(jnp.float32))
        # If rounding merged two sizes at the cut, too many are marked, and the sort is needed
        # after all. This loop runs at most once: under `vmap`, a `cond` would run both branches.
        missed = marks(*cut).sum(dtype=jnp.int32) > k
        return lax.while_loop(lambda carry: carry[0], sort, (missed, cut))[1]

    if sizes.dtype.itemsize <= 4:
        return marks(*cut_by(sizes.astype(jnp.float32)))
    return marks(*lax.platform_dependent(cpu=by_float32, default=lambda: cut_by(sizes)))
