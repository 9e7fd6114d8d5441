"""`mixer.neighbours` and `mixer.exchange`, and the two methods that stand on them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.sharding import Mesh

import mgadsgd_jax as mg
from mgadsgd_jax.base import memory
from mgadsgd_jax.mixers.slots import slots_of
from mgadsgd_jax.networks.paths import spanning_tree
from tests import samples
from tests.methods.table import exhaustive_unless
from tests.mixers.by_neighbour import WAYS, method_of
from tests.optim.every_method import assert_like_a_run

N, nets = samples.NODES, mg.networks
ARCS = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 2), (0, 3), (0, 4)])


def uneven_arcs(key, round):
    links = jax.random.bernoulli(key, 0.3, (N, N)) | jnp.eye(N, dtype=bool)
    return links / links.sum(0, keepdims=True)


NETWORKS = {
    "star": lambda: nets.star(N),
    "failing arcs": lambda: nets.with_failures(nets.from_graph(ARCS, directed=True), 0.3),
    "failing": lambda: nets.with_failures(nets.barbell(N), 0.3, 0.1, 3),
    "isolated": lambda: nets.isolated(N),
    "matchings": lambda: nets.random_matchings(nets.complete(N)),
    "periodic": lambda: nets.base_graph(N),
    "directed": lambda: nets.from_graph(ARCS, directed=True),
    "one peer": lambda: nets.equitopo(N),
    "function": lambda: nets.from_function(samples.random_links(N), N),
    "directed function": lambda: nets.from_function(uneven_arcs, N, directed=True),
}


@pytest.mark.filterwarnings("ignore:.*ended above its start")
@pytest.mark.parametrize("spread", [exhaustive_unless(False, "seeds"), "nodes"])
@pytest.mark.parametrize("kind", [exhaustive_unless(k == "failing arcs", k) for k in NETWORKS])
def test_single_messages_add_up_to_gossip(kind, spread):
    setting = samples.quadratic(), NETWORKS[kind]()
    plain = mg.run(method_of("plain"), *setting, rounds=16, seeds=2, records=2)
    for way in WAYS:
        trace = mg.run(method_of(way), *setting, rounds=16, seeds=2, records=2, spread=spread)
        np.testing.assert_allclose(trace.x, plain.x, atol=1e-12)
        assert trace.iterations[-1] == 8


@pytest.mark.exhaustive
@pytest.mark.parametrize("way", WAYS)
def test_they_work_in_an_optax_loop(way):
    mesh = Mesh(np.array(jax.devices()), ("nodes",))
    assert_like_a_run(method_of(way), NETWORKS["failing arcs"](), {}, {"mesh": mesh})


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_message_reaches_the_slot_of_its_sender(seed, directed):
    graph = nx.gnp_random_graph(5, 0.4, seed, directed)
    nx.add_cycle(graph, range(5))
    (slots,) = slots_of(nets.from_graph(graph, directed=directed))
    graph, (sent, expected) = nx.DiGraph(graph), np.zeros((2, 5, slots.count))
    for node in graph:
        for slot, other in enumerate(sorted(graph.successors(node))):
            sent[node, slot] = 1 + 10 * node + other
        for slot, other in enumerate(sorted(graph.predecessors(node))):
            expected[node, slot] = 1 + 10 * other + node
    received = np.where(slots.arriving, sent.ravel()[slots.messages.places], 0)
    np.testing.assert_array_equal(received, expected)


class State(NamedTuple):
    x: Any


def stepping_by(step, rounds=1):
    class Mine(mg.methods.Recursion):
        def init(self, X, oracle, mixer):
            return State(X)

        def step(self, state, k, oracle, mixer):
            return State(step(mixer, state.x - oracle(state.x)))

        def cost(self):
            return mg.methods.Cost(rounds, 1, 1)

    return mg.methods.define("mine")(lambda setting: Mine())()


@pytest.mark.parametrize(
    ("step", "rounds", "says"),
    [
        (lambda mixer, X: mixer.neighbours(X)[0].mean(1), 0, "declares rounds=0.* takes 1"),
        (lambda mixer, X: mixer.exchange(X), 1, r"begins with \(6, 4\).*which is \(6, 2\)"),
        (lambda mixer, X: mixer.neighbours(X.T)[0], 1, "a leading axis of length 6"),
    ],
)
def test_a_wrong_cost_or_shape_is_refused(step, rounds, says):
    with pytest.raises(mg.InputError, match=says):
        mg.build(stepping_by(step, rounds), samples.quadratic(), samples.ring(), iterations=2)


def test_a_traced_matrix_has_no_neighbours():
    def build(W):
        method = mg.methods.clipped_gossip(stepsize=0.1)
        return mg.build(method, samples.quadratic(), nets.from_matrix(W), rounds=5).x0

    with pytest.raises(mg.InputError, match="cannot say who the neighbours are"):
        jax.eval_shape(build, samples.ring().matrix())


def test_slots_for_a_hub_are_refused_if_they_do_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2e8)
    setting = mg.problems.random_quadratic(1500, 4), nets.star(1500)
    with pytest.raises(mg.InputError, match=r"1,499 slots each.*0\.3 GB.*without hubs"):
        mg.build(mg.methods.clipped_gossip(), *setting, rounds=5)
    assert mg.build(mg.methods.dsgd(), *setting, rounds=5).mixer.by_neighbour is None


@given(st.integers(0, 2**32 - 1), st.integers(1, 12))
def test_a_spanning_tree_uses_the_networks_links_and_keeps_a_tree(seed, n):
    tree = nx.random_labeled_tree(n, seed=seed)
    np.testing.assert_array_equal(spanning_tree(same := nets.from_graph(tree)).edges, same.edges)
    graph = nx.compose(tree, nx.gnp_random_graph(n, 0.3, seed))
    found = nx.Graph(spanning_tree(nets.from_graph(graph)).edges.tolist())
    found.add_nodes_from(graph)
    assert nx.is_tree(found) and all(graph.has_edge(*edge) for edge in found.edges)


def test_relay_sgd_takes_a_single_unknown_although_its_count_is_as_long():
    problem = mg.problems.quadratic(np.ones((N, 1, 1)), np.ones((N, 1)))
    assert mg.build(mg.methods.relay_sgd(), problem, samples.ring(), rounds=5).iterations == 5


def test_relay_sgd_is_exact_on_sorted_data_where_dsgd_is_biased():
    problem = mg.problems.logistic(*samples.table(), N, 0.1, "sorted")
    options = {"stepsize": 1 / problem.L, "batch": "full"}
    relayed, gossiped = (
        mg.run(mg.methods.get(name, **options), problem, samples.ring(), rounds=2000, records=2)
        for name in ("relay-sgd", "dsgd")
    )
    assert np.abs(relayed.x - problem.x_star[None, None]).max() < 1e-12
    assert np.abs(gossiped.x - problem.x_star[None, None]).max() > 1e-2


@pytest.mark.exhaustive
@pytest.mark.parametrize("tau", [None, 0.05])
def test_clipped_gossip_has_a_derivative_although_nodes_start_alike(tau):
    def gap(stepsize):
        method = mg.methods.clipped_gossip(stepsize=stepsize, tau=tau)
        algorithm = mg.build(method, samples.logistic(), NETWORKS["failing"](), rounds=9)
        return mg.simulate(algorithm, 0, records=2)[0]["gap"][-1]

    slope = (gap(0.1 + 1e-7) - gap(0.1 - 1e-7)) / 2e-7
    np.testing.assert_allclose(jax.grad(gap)(0.1), slope, rtol=1e-5)
