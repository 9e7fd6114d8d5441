"""A method with every parameter settled: a pure `init`/`step` pair, and what it costs."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.pytrees import Struct, static
from mgadsgd_jax.base.types import Array, PyTree, Rows
from mgadsgd_jax.base.units import NUMBER_BITS
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.schedules import describe


class Cost(NamedTuple):
    """What one node pays: gossip rounds, d-vectors sent over all of them, and oracle calls."""

    rounds: Any = 0
    vectors: Any = 0
    gradients: Any = 0


class Draws(NamedTuple):
    """An iteration's keys, for `jax.random`, independent of the minibatches and the network."""

    nodes: Array  # one per node
    shared: Array  # one that all nodes know


class Recursion(Struct):
    """Subclass this, with the method's parameters as annotated fields.

    Numbers, schedules and `Gossip` fields enter the compiled call as arguments. The state is
    any pytree; what is reported is its `x`. Iterates support +, − and scaling by a number,
    whether they are arrays or pytrees.
    """

    batch: Batch = static(default=1, kw_only=True)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> PyTree:
        """The state at the start X."""
        raise NotImplementedError

    def step(self, state: PyTree, k: jax.Array, oracle: Oracle, mixer: Mixer) -> PyTree:
        """The state after iteration k = 0, 1, ..."""
        raise NotImplementedError

    def cost(self) -> Cost:
        """What one `step` costs."""
        raise NotImplementedError

    def startup(self) -> Cost:
        """What `init` costs."""
        return Cost()

    def spent(self, iterations: np.ndarray) -> Cost:
        """The total after so many iterations. Override it if their cost varies."""
        pairs = zip(self.startup(), self.cost(), strict=True)
        return Cost(*(first * (iterations > 0) + each * iterations for first, each in pairs))

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        """The bits in what was `spent`. Override it if a message is not a plain vector."""
        return NUMBER_BITS * dimension * spent.vectors

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        """The calls of `oracle.full` in so many iterations, which `Cost` leaves out."""
        return np.zeros_like(iterations)

    def table_entries(self) -> int:
        """The numbers that a node stores beyond a few iterates, for the check on memory."""
        return 0

    def draws_random_numbers(self) -> bool:
        """If so, `step` is called with one more argument, `keys=`, which holds its `Draws`."""
        return False

    def network(self, network: Network) -> Network:
        """The network to gossip on, for a method that needs other weights on the same graph."""
        return network

    def parameters(self) -> dict[str, Any]:
        """The settled parameters, as numbers and text for a report."""
        report: dict[str, Any] = {}
        fields = dataclasses.fields(self)
        for field in sorted(fields, key=lambda field: field.name == "batch"):
            value = getattr(self, field.name)
            if isinstance(value, Gossip):
                report["depth"] = describe(value.rounds)
                if not value.is_chebyshev:
                    report["eta"] = describe(value.eta)
            elif value is not None:
                report[field.name] = describe(value)
        return report


class Wrapper(Recursion):
    """Adds something that costs nothing, such as an average, to another recursion."""

    inner: Recursion

    def cost(self) -> Cost:
        return self.inner.cost()

    def startup(self) -> Cost:
        return self.inner.startup()

    def spent(self, iterations: np.ndarray) -> Cost:
        return self.inner.spent(iterations)

    def bits(self, spent: Cost, dimension: int) -> np.ndarray:
        return self.inner.bits(spent, dimension)

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        return self.inner.full_gradients(iterations)

    def table_entries(self) -> int:
        return self.inner.table_entries()

    def draws_random_numbers(self) -> bool:
        return self.inner.draws_random_numbers()

    def network(self, network: Network) -> Network:
        return self.inner.network(network)


def is_count(leaf: PyTree) -> bool:
    """Whether a parameter is a whole number, such as a depth."""
    whole = isinstance(leaf, int | np.integer) and not isinstance(leaf, bool)
    return whole and abs(int(leaf)) < 2**31


def cost_varies(recursion: Recursion) -> bool:
    if isinstance(recursion, Wrapper):
        return cost_varies(recursion.inner)
    return type(recursion).spent is not Recursion.spent
