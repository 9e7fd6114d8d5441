"""Networks that change from round to round. In every round, the columns of W sum to 1."""

import dataclasses
import hashlib
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mgadsgd_jax.base.errors import InputError, flag, positive, whole
from mgadsgd_jax.base.graph import Graph, count, from_ids, require_connected
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.networks import directed_matrices, matrices
from mgadsgd_jax.networks.directed import DirectedNetwork, OneWayChanges
from mgadsgd_jax.networks.network import Changes, Network
from mgadsgd_jax.networks.traced import TracedNetwork
from mgadsgd_jax.networks.weighting import mixing_matrix, weigh


@dataclasses.dataclass(frozen=True)
class Failures(Changes):
    links: float
    nodes: float
    burst: int


@dataclasses.dataclass(frozen=True)
class ArcFailures(Failures, OneWayChanges):
    def typical_rounds(self, network: Network) -> Iterator[np.ndarray]:
        random = np.random.RandomState(0)  # whose numbers no version of NumPy changes
        intact = weights_on(network.edges, network.sparse)
        while True:
            online = random.random_sample(network.n) >= self.nodes
            up = (random.random_sample(len(intact)) >= self.links) & online[network.edges].all(1)
            yield from (intact * up for _ in range(self.burst))


@dataclasses.dataclass(frozen=True)
class Matchings(Changes):
    pass


@dataclasses.dataclass(frozen=True, eq=False)
class Period(Changes):
    weights: np.ndarray  # rounds × the edges of the union
    drawn = False

    @property
    def period(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        """It identifies stored results, so it depends on every weight."""
        return f"Period({_digest(self.weights)})"


@dataclasses.dataclass(frozen=True, eq=False)
class ArcPeriod(Period, OneWayChanges):
    pulled: np.ndarray  # the same of the row-stochastic matrices

    def typical_rounds(self, network: Network) -> Iterator[np.ndarray]:
        return itertools.cycle(self.weights)

    def __repr__(self) -> str:
        return f"ArcPeriod({_digest(self.weights)}, {_digest(self.pulled)})"


class Computed(OneWayChanges):
    """By the user's function, which may link any two nodes. See `computed.Function`."""

    repeats_after: int | None

    @property
    def period(self) -> int:
        return self.repeats_after or 1


def with_failures(
    network: Network, links: float = 0.0, nodes: float = 0.0, burst: int = 1
) -> Network:
    """The network with links that drop and nodes that go offline, at random by the seed.

    A lost link's weight goes back to its two ends. An offline node loses all its links and
    goes on computing. `beta` and `matrix()` are the intact network's, and few methods read more.

    On a directed network each arc fails by itself. Its sender keeps its weight in C, and its
    receiver keeps its weight in R. The result is no longer doubly stochastic, even if it was.

    Args:
        links, nodes: the share of rounds in which each link is down, and each node offline.
        burst: the rounds for which a link or node keeps its state, before it is drawn again.
    """
    links, nodes, burst = _share("links", links), _share("nodes", nodes), whole("burst", burst)
    note = f"{100 * links:.3g}% of links and {100 * nodes:.3g}% of nodes down"
    note += f", in bursts of {burst}" * (burst > 1)
    if not isinstance(network := _fixed(network), DirectedNetwork):
        return _changing(network, Failures(links, nodes, burst), note)
    _require_own_weights(network, network.name)
    failures, pull = ArcFailures(links, nodes, burst), network.pull
    if pull or links or nodes:
        pull = _changing(pull or network, failures, note)
    return _changing(network, failures, note, pull=pull)


def random_matchings(network: Network) -> Network:
    """Each round, random disjoint pairs of neighbours average, and the other nodes wait.

    An edge is chosen with chance 1/(deg i + deg j − 1). `beta` and `matrix()` are those of the
    mean matrix.
    """
    if _fixed(network).directed:
        raise InputError(
            f"a pair averages over a link that works both ways, and {network.name} is directed; "
            "use its undirected form"
        )
    graph = Graph(network.n, network.edges)
    mean = mixing_matrix(graph, 0.5 / (graph.degrees()[graph.edges].sum(axis=1) - 1))
    return _changing(
        Network(mean, network.name, network.description), Matchings(), "random matchings"
    )


def periodic(
    graphs: Iterable[Any], weights: str = "metropolis", *, directed: bool | None = None
) -> Network:
    """These networks, NetworkX graphs or matrices in turn, one per round, over and over.

    Each may be disconnected, as long as together they connect the nodes. `beta` and `matrix()`
    are those of the mean matrix. `weights` applies to undirected NetworkX graphs.

    Args:
        directed: keep directions, as `from_graph` and `from_matrix` do. Left out, it is true if
            one of the networks is directed; a NetworkX graph that loses its directions then
            gives a warning.
    """
    import networkx as nx

    graphs = list(graphs)
    if len({frozenset(graph) for graph in graphs if isinstance(graph, nx.Graph)}) > 1:
        raise InputError("the graphs differ in their nodes; give each all nodes, linked or not")
    holds_directed = any(isinstance(graph, DirectedNetwork) for graph in graphs)
    keeps = holds_directed if directed is None else flag("directed", directed)
    if holds_directed and not keeps:
        raise InputError("one of the networks is directed; leave out directed=False")
    rounds = [_round(graph, weights, keeps) for graph in graphs]
    if len(sizes := sorted({each.n for each in rounds})) != 1:
        raise InputError(f"periodic needs one or more graphs of one size; got sizes {sizes}")
    network = _arcs_in_turn(rounds) if keeps else in_turn([each.sparse for each in rounds])
    union = Graph(network.n, network.edges, directed=keeps)
    require_connected(union, "the graphs' union", "link its components")
    if keeps:
        return network
    matrices.require_mixing(network)
    if not any(isinstance(graph, nx.DiGraph) for graph in graphs):
        return network
    if directed is None:
        remedy = "pass directed=True to keep them, or directed=False if links are to work both ways"
        warnings.warn(f"periodic ignores the graphs' directions; {remedy}", RuntimeWarning, 2)
    return dataclasses.replace(network, description=f"{network.description}; ignored directions")


def in_turn(rounds: list[Any], kind: type[Network] = Network) -> Network:
    """`periodic` for sparse matrices that need no checks."""
    mean = kind(sum(rounds) / len(rounds), "periodic", count(rounds[0].shape[0], "node"))
    table = np.array([weights_on(mean.edges, W) for W in rounds])
    return _changing(mean, Period(frozen(table)), f"{count(len(rounds), 'graph')} in turn")


def one_period(network: Network) -> np.ndarray | None:
    """Rounds × edges, of a network whose weights repeat."""
    match network.changes:
        case Period(weights):
            return weights
        case Computed(repeats_after=int(rounds)) as function:
            return np.array(list(itertools.islice(function.typical_rounds(network), rounds)))
    return None


def weights_on(edges: np.ndarray, W: Any) -> np.ndarray:
    """W's entry for each pair of a sender and a receiver."""
    return W[edges[:, 1], edges[:, 0]] if edges.size else np.zeros(0)


def _arcs_in_turn(rounds: list[Network]) -> Network:
    for number, network in enumerate(rounds):
        _require_own_weights(network, f"graph {number}")
    push: Any = in_turn([network.sparse for network in rounds], DirectedNetwork)
    pull: Any = in_turn([network.row_stochastic for network in rounds], DirectedNetwork)
    # The mean can be doubly stochastic although no round is.
    balanced = all(network.doubly_stochastic for network in rounds)
    changes = ArcPeriod(push.changes.weights, pull.changes.weights)
    return dataclasses.replace(push, changes=changes, pull=None if balanced else pull)


def _round(graph: Any, weights: str, directed: bool) -> Network:
    """It need not be connected."""
    import networkx as nx

    if isinstance(graph, Network):
        return _fixed(graph)
    if isinstance(graph, nx.Graph):
        ends = [node for edge in graph.edges() for node in edge]
        return weigh(from_ids(graph, ends, (), directed, not graph.is_directed()), weights, "")
    W = matrices.square(graph)
    if directed:
        return directed_matrices.stochastic(W, "", "correct it", matrices.TOLERANCE)
    return matrices.from_entries(W, "", "correct it")


def _changing(network: Any, changes: Changes, note: str, **fields: object) -> Any:
    name, description = f"{network.name}, {note}", f"{network.description}; {note}"
    new = dataclasses.replace(
        network, name=name, description=description, changes=changes, **fields
    )
    if "beta" in vars(network):  # a directed topology knows it exactly
        vars(new)["beta"] = network.beta
    return new


def _fixed(network: Network) -> Network:
    if not isinstance(network, Network) or network.changes is not None:
        raise InputError("expected a fixed Network, such as ring(32); changes cannot be combined")
    if isinstance(network, TracedNetwork):
        raise InputError("a traced matrix cannot change from round to round; build it outside")
    return network


def _require_own_weights(network: Network, subject: str) -> None:
    """Or a node that hears no one is left with nothing, and rounds that only swap never mix."""
    kept = np.minimum(network.sparse.diagonal(), network.row_stochastic.diagonal())
    if kept.min() <= 0:
        raise InputError(
            "on a directed network that changes, every node must keep some weight, and node "
            f"{kept.argmin()} of {subject} keeps none; {matrices.LAZY_REMEDY}"
        )


def _share(name: str, value: object) -> float:
    if (share := positive(f"the loss of {name}", value, zero=True)) >= 1:
        raise InputError(f"the loss of {name} is a share of the rounds, below 1; got {value!r}")
    return share


def _digest(weights: np.ndarray) -> str:
    return hashlib.sha256(weights.round(10).tobytes()).hexdigest()
