"""Networks whose links have a direction. Entry (i, j) weighs what node i hears from node j."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import Graph, count
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.networks import spectrum
from mgadsgd_jax.networks.network import Changes, Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_ROUNDS = 1_000  # for which the weights are followed, if they do not settle sooner


class OneWayChanges(Changes):
    """Changes that keep the sums of the columns, but not those of the rows."""

    def typical_rounds(self, network: Network) -> Iterator[np.ndarray]:
        """The weight of each arc in round after round, as some seed might see them."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class DirectedNetwork(Network):
    """`sparse` is the column-stochastic matrix C, whose eigenvalues may be complex."""

    pull: "DirectedNetwork | None" = None  # holds the row-stochastic R, unless that is C itself

    directed = True

    @property
    def doubly_stochastic(self) -> bool:
        return self.pull is None

    @property
    def row_stochastic(self) -> "csr_array":
        return (self.pull or self).sparse

    @cached_property
    def edges(self) -> np.ndarray:
        """The arcs (sender, receiver), as a sorted E × 2 array."""
        return frozen(arcs_of(self.sparse))

    @property
    def eigenvalues(self) -> None:
        return None

    @cached_property
    def beta(self) -> float:
        """The second largest modulus of an eigenvalue; above 1,000 nodes it is an estimate."""
        with saying("finding the network's spectrum"):
            return spectrum.second_modulus(self.sparse)

    @cached_property
    def least_weight(self) -> float:
        """The least entry of Cᵏ1 over the first rounds k. Push-sum divides by these entries."""
        if self.pull and isinstance(changes := self.changes, OneWayChanges):
            rounds = islice(changes.typical_rounds(self), max(MOST_ROUNDS, changes.period))
            weights = _pushed(self, rounds)
        else:
            weights = _settling(self.sparse, np.ones(self.n))
        with saying("following push-sum's weights"):
            return min(float(w.min()) for w in weights)

    @cached_property
    def pull_gain(self) -> float:
        """What Push-Pull's step is multiplied by: the limit of Cᵏ1, as R averages it.

        It is large where one node both receives most of the weight and is heard by most nodes.
        """
        w = deque(_settling(self.sparse, np.ones(self.n)), maxlen=1)[0]
        return float(deque(_settling(self.row_stochastic, w), maxlen=1)[0].mean())

    @property
    def _ends(self) -> NoReturn:
        raise InputError(
            f"lambda_2 and lambda_min belong to a symmetric W, and {self.name} is directed; "
            "use its beta, or an undirected network"
        )


def weigh_arcs(graph: Graph, name: str) -> Network:
    """A node splits what it sends equally, and weighs what it hears equally, its own included."""
    links = _links(graph)
    return paired(graph, name, scaled(links, axis=0), scaled(links, axis=1), "equal shares")


def from_weights(W: "csr_array", axis: int, name: str, notes: tuple[str, ...] = ()) -> Network:
    """From a W that sums to 1 along this axis. The other kind of weights are equal shares."""
    graph = Graph(W.shape[0], arcs_of(W), notes, directed=True)
    if is_stochastic(W, 1 - axis):
        return paired(graph, name, W, W, "weights as given")
    other = scaled(_links(graph), 1 - axis)
    C, R = (W, other) if axis == 0 else (other, W)
    return paired(graph, name, C, R, f"{('column', 'row')[axis]}-stochastic weights as given")


def paired(graph: Graph, name: str, C: "csr_array", R: "csr_array", weights: str) -> Network:
    size = f"{count(graph.n, 'node')}, {count(len(graph.edges), 'arc')}, {weights}"
    pull = None if is_stochastic(C, axis=1) and abs(C - R).max() < 1e-12 else DirectedNetwork(R)
    return DirectedNetwork(C, name, "; ".join([size, *graph.notes]), pull=pull)


def arcs_of(W: "csr_array") -> np.ndarray:
    senders, receivers = W.T.tocsr().nonzero()
    return np.column_stack([senders, receivers])[senders != receivers].astype(np.int64)


def is_stochastic(W: "csr_array", axis: int, tolerance: float = 1e-12) -> bool:
    return bool(np.abs(W.sum(axis=axis) - 1).max() <= tolerance)


def scaled(W: "csr_array", axis: int) -> "csr_array":
    """With each column (axis 0) or each row (axis 1) divided by its sum."""
    return W.multiply(1 / np.expand_dims(W.sum(axis=axis), axis)).tocsr()


def _settling(W: "csr_array", w: np.ndarray) -> Iterator[np.ndarray]:
    """w, W w, W² w, ..."""
    for _ in range(MOST_ROUNDS):
        yield w
        w, before = W @ w, w
        if np.allclose(w, before, rtol=1e-6, atol=0):
            return


def _pushed(network: Network, rounds: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Push-sum's weights after each round, from the arcs' weights in it."""
    (senders, receivers), w = network.edges.T, np.ones(network.n)
    for weights in rounds:
        sent = weights * w[senders]
        w = w - np.bincount(senders, sent, len(w)) + np.bincount(receivers, sent, len(w))
        yield w


def _links(graph: Graph) -> "csr_array":
    from scipy.sparse import eye_array

    return (graph.adjacency(np.ones(len(graph.edges))).T + eye_array(graph.n)).tocsr()
