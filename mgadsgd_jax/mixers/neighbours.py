"""A weighted graph laid out so that a gossip round is a few gathers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import Struct, per_node, take
from mgadsgd_jax.base.types import Array, Real
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import Computed

# What one neighbour costs on a CPU, in entries of a dense product: in a slot, and scattered.
SLOT_COST = 4
SCATTER_COST = 40
MOST_SLOTS = 16  # each slot is a gather of its own in the compiled code


def possible_edges(network: Network) -> np.ndarray:
    """`network.edges`; or every pair, where a function decides in each round."""
    if not isinstance(network.changes, Computed):
        return network.edges
    pairs = ~np.eye(network.n, dtype=bool)
    return np.argwhere(pairs if network.directed else np.triu(pairs))


def ranks(values: np.ndarray) -> np.ndarray:
    """How many times each has come before."""
    order, found = np.argsort(values, kind="stable"), np.empty(len(values), np.int64)
    found[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return found


class Links(NamedTuple):
    """Every arc, or every edge in both directions, in order of target."""

    n: int
    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    leaks: np.ndarray | None = None  # 1 less each row's sum, where rows do not sum to 1

    @staticmethod
    def of(network: Network) -> "Links":
        W = network.sparse.tocoo()
        off = W.row != W.col
        leaks = None if network.doubly_stochastic else 1 - W.sum(axis=1)
        if isinstance(network.changes, Computed):
            targets, sources = np.nonzero(~np.eye(network.n, dtype=bool))
            return Links(network.n, targets, sources, network.matrix()[targets, sources], leaks)
        return Links(network.n, W.row[off], W.col[off], W.data[off], leaks)

    def numbered(self, directed: bool) -> "Links":
        """In place of its weight, each edge's place in `possible_edges`, counted from 1.

        The leaks, if there are any, are numbered after the edges.
        """
        ends = np.array([self.sources, self.targets], np.int64)
        ends = ends if directed else np.sort(ends, axis=0)
        places = np.unique(ends[0] * self.n + ends[1], return_inverse=True)[1]
        leaks = None if self.leaks is None else np.arange(self.n, dtype=np.uint32) + len(places) + 1
        return self._replace(weights=places.astype(np.uint32) + 1, leaks=leaks)

    def best_slots(self) -> tuple[int, float]:
        """The number of slots that makes a round cheapest, and that cost per node."""
        degrees = np.bincount(self.targets, minlength=self.n)
        costs = [
            SLOT_COST * slots + SCATTER_COST * np.maximum(degrees - slots, 0).mean()
            for slots in range(MOST_SLOTS + 1)
        ]
        return int(np.argmin(costs)), float(min(costs))


class Neighbours(Struct):
    """A few slots per node, and a list of the links that did not fit.

    Slots are gathered, which is fast; the list is scattered, which keeps a hub from
    widening every node's slots. An empty slot points at its own node, with weight 0.
    """

    slot_sources: Array  # slots × n
    slot_weights: Array
    targets: Array
    sources: Array
    weights: Array
    leaks: Array | None

    @staticmethod
    def of(links: Links, slots: int) -> "Neighbours":
        n, targets, sources, weights, leaks = links
        rank = ranks(targets)
        fits = rank < slots
        slot_sources = np.tile(np.arange(n, dtype=np.uint32), (slots, 1))
        slot_weights = np.zeros((slots, n), weights.dtype)
        slot_sources[rank[fits], targets[fits]] = sources[fits]
        slot_weights[rank[fits], targets[fits]] = weights[fits]
        rest = (targets[~fits].astype(np.uint32), sources[~fits].astype(np.uint32), weights[~fits])
        return Neighbours(slot_sources, slot_weights, *rest, leaks)

    def weighed(self, values: jax.Array) -> "Neighbours":
        """For `numbered` links: the same graph with these values in place of the numbers."""
        values = jnp.concatenate([jnp.zeros(1, values.dtype), values])
        slot_weights, weights = take(values, self.slot_weights), take(values, self.weights)
        leaks = None if self.leaks is None else take(values, self.leaks)
        return self.replace(slot_weights=slot_weights, weights=weights, leaks=leaks)

    def add_laplacian(
        self, base: Real, factor: Real, own: jax.Array, heard: jax.Array
    ) -> jax.Array:
        """base + factor Σ_j w_ij (own_i − heard_j) at each node i, in one pass over the nodes."""

        def scaled(weights: Array) -> jax.Array:
            return per_node((factor * jnp.asarray(weights)).astype(jnp.result_type(own, base)), own)

        def flow(weights: Array, at_targets: jax.Array, sources: Array) -> jax.Array:
            return scaled(weights) * (at_targets - take(heard, sources))

        slots = zip(self.slot_weights, self.slot_sources, strict=True)
        total = base + sum((flow(w, own, sources) for w, sources in slots), jnp.zeros_like(own))
        if self.leaks is not None:
            total = total + scaled(self.leaks) * own
        if not self.targets.size:
            return total
        flows = flow(self.weights, take(own, self.targets), self.sources)
        return total.at[self.targets].add(flows, mode="promise_in_bounds")

    def largest(self, own: jax.Array, heard: jax.Array) -> jax.Array:
        """Of each node's own row and its neighbours'."""

        def along(weights: Array, sources: Array) -> jax.Array:
            return jnp.where(per_node(weights, own) != 0, take(heard, sources), -jnp.inf)

        for slot in zip(self.slot_weights, self.slot_sources, strict=True):
            own = jnp.maximum(own, along(*slot))
        return own.at[self.targets].max(along(self.weights, self.sources))

    def self_weights(self) -> jax.Array:
        row_sums = 1 if self.leaks is None else 1 - self.leaks
        return (row_sums - jnp.sum(self.slot_weights, 0)).at[self.targets].add(-self.weights)
