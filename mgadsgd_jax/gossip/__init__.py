"""Averaging over a network, outside any optimization method.

`V` is an array, or a pytree of arrays, with one row per node. The functions that gossip work
under `jit` and `vmap`, and `rounds` may be traced. `key` draws the rounds of a network that
changes. If the node axis is sharded, rows pass only between devices that share an edge; `mesh`
and `axis_name` are those of `mg.optim.mgadsgd`.
"""

from mgadsgd_jax.gossip.averaging import chebyshev, fga, plain, push_sum
from mgadsgd_jax.gossip.contractions import (
    chebyshev_contraction,
    claimed_contraction,
    default_eta,
    true_contraction,
)
from mgadsgd_jax.mixers import Gossip

__all__ = [
    "Gossip",
    "chebyshev",
    "chebyshev_contraction",
    "claimed_contraction",
    "default_eta",
    "fga",
    "plain",
    "push_sum",
    "true_contraction",
]
