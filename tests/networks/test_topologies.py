import subprocess
import sys
from inspect import signature

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgadsgd_jax import networks
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats.graphs.options import OPTIONS, Options
from mgadsgd_jax.networks.specs import TOPOLOGIES
from mgadsgd_jax.networks.weighting import RULES

SIZES = {
    "grid": ["1x1", "1x2", "3x1", "2x2", "2x3", "4x4"],
    "torus": ["1x1", "1x2", "3x1", "2x2", "2x3", "4x4"],
    "hypercube": [1, 2, 4, 16],
}
# The others have weights of their own, which tests/communication checks.
WEIGHED = [name for name, build in TOPOLOGIES.items() if "weights" in signature(build).parameters]


@pytest.mark.parametrize("weights", RULES)
@pytest.mark.parametrize("name", WEIGHED)
def test_every_small_network_is_doubly_stochastic_and_mixes(name, weights):
    for size in SIZES.get(name, [1, 2, 3, 4, 5, 12]):
        network = networks.get(f"{name}:{size}", weights)
        W, n = network.matrix(), network.n
        assert (W == W.T).all() and W.min() >= 0
        np.testing.assert_allclose(W.sum(axis=0), 1, rtol=0, atol=1e-14)
        assert network.beta == pytest.approx(np.linalg.norm(W - 1 / n, 2), abs=1e-13)
        assert (network.beta < 1 - 1e-3) != (name == "isolated" and n > 1)
        np.testing.assert_allclose(network.eigenvalues, np.linalg.eigvalsh(W)[:-1], atol=1e-13)
        np.testing.assert_array_equal(network.edges, np.argwhere(np.triu(W, 1)))
        assert network.sparse.has_sorted_indices and network.sparse.dtype == np.float64


@pytest.mark.parametrize(
    ("spec", "graph"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("ring:2", nx.path_graph(2)),
        ("path:5", nx.path_graph(5)),
        ("star:6", nx.star_graph(5)),
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("torus:3x12", nx.grid_2d_graph(3, 12, periodic=True)),
        ("torus:2x2", nx.grid_2d_graph(2, 2)),
        ("complete:5", nx.complete_graph(5)),
        ("hypercube:16", nx.hypercube_graph(4)),
        ("exponential:12", nx.circulant_graph(12, [1, 2, 4, 8])),
        ("barbell:8", nx.barbell_graph(4, 0)),
        ("barbell:11,bridge=3", nx.barbell_graph(4, 3)),
    ],
)
def test_topologies_match_networkx(spec, graph):
    A = nx.to_numpy_array(graph, nodelist=sorted(graph))
    degrees = A.sum(axis=1)
    W = A / (1 + np.maximum.outer(degrees, degrees))
    W += np.diag(1 - W.sum(axis=1))
    np.testing.assert_allclose(networks.get(spec).matrix(), W, atol=1e-15)
    np.testing.assert_allclose(networks.from_graph(graph).matrix(), W, atol=1e-15)


def test_lazy_and_max_degree_weights():
    graph = nx.lollipop_graph(4, 3)
    L, plain = nx.laplacian_matrix(graph).toarray(), networks.from_graph(graph).matrix()
    lazy = networks.from_graph(graph, "lazy_metropolis").matrix()
    np.testing.assert_allclose(lazy, (np.eye(7) + plain) / 2)
    np.testing.assert_allclose(networks.from_graph(graph, "max-degree").matrix(), np.eye(7) - L / 5)


@pytest.mark.parametrize("graph", [nx.cycle_graph(9), nx.star_graph(6), nx.petersen_graph()])
def test_no_admissible_constant_beats_the_best(graph):
    L, n = nx.laplacian_matrix(graph).toarray(), len(graph)
    constants = np.linspace(0, 1 / L.max(), 400)
    searched = min(np.linalg.norm(np.eye(n) - a * L - 1 / n, 2) for a in constants)
    assert searched - 0.01 < networks.from_graph(graph, "best-constant").beta <= searched + 1e-12


@pytest.mark.parametrize("weights", ["metropolis", "max-degree", "best-constant"])
@pytest.mark.parametrize("n", [1, 2, 3, 7, 49, 300])
def test_a_complete_graph_averages_exactly(n, weights):
    network = networks.complete(n, weights=weights)
    assert network.beta == network.lambda_2 == network.lambda_min == 0
    assert not network.eigenvalues.any()


@pytest.mark.parametrize("name", ["erdos-renyi", "random-geometric", "random-regular"])
def test_random_graphs_follow_the_seed(name):
    first, again, other = (networks.get(f"{name}:30,seed={s}").edges.tolist() for s in (1, 1, 2))
    assert first == again != other


def test_random_graphs_have_the_stated_density():
    assert len(networks.erdos_renyi(200, 0.3).edges) == pytest.approx(0.3 * 19_900, rel=0.04)
    assert len(networks.erdos_renyi(20, 1).edges) == 190
    r = 0.2  # the chance that two uniform points of the unit square lie within r
    chance = np.pi * r**2 - 8 * r**3 / 3 + r**4 / 2
    edges = networks.random_geometric(1000, r).edges
    assert len(edges) == pytest.approx(chance * 499_500, rel=0.06)
    for degree in (3, 17):
        assert set(np.bincount(networks.random_regular(20, degree).edges.ravel())) == {degree}


@given(st.permutations([-1, "2", 3.5, np.int64(7), "10", "a", (0, 2), (0, 10)]))
def test_nodes_are_sorted_whatever_their_order_of_arrival(order):
    graph = nx.Graph()
    graph.add_nodes_from(order)
    nx.add_path(graph, [-1, "2", 3.5, 7, "10", "a", (0, 2), (0, 10)])
    np.testing.assert_array_equal(networks.from_graph(graph).edges, networks.path(8).edges)


def test_a_directed_multigraph_is_simplified_aloud():
    network = networks.from_graph(nx.MultiDiGraph([(0, 1), (1, 0), (0, 1), (1, 1), (2, 1)]))
    assert network.description == (
        "3 nodes, 2 edges, metropolis weights; ignored directions; "
        "merged 2 repeated or reversed edges; dropped 1 self-loop"
    )


def test_a_disconnected_graph_is_refused_or_cut_down():
    graph = nx.disjoint_union_all([nx.path_graph(2), nx.cycle_graph(5), nx.empty_graph(1)])
    with pytest.raises(InputError, match=r"sizes 5, 2, 1.*--largest-component"):
        networks.from_graph(graph)
    kept = networks.from_graph(graph, largest_component=True)
    np.testing.assert_array_equal(kept.matrix(), networks.ring(5).matrix())
    assert "without 3 nodes and 1 edge" in kept.description


@pytest.mark.parametrize(
    "spec",
    ["erdos-renyi:32,p=0.2,seed=1", "erdos_renyi:32:0.2:1", "Erdos-Renyi: n=32, seed=1, p=.2"],
)
def test_spellings_of_a_spec(spec):
    network = networks.get(spec)
    np.testing.assert_array_equal(network.edges, networks.erdos_renyi(32, 0.2, 1).edges)
    assert network.name == "erdos-renyi:32,p=0.2,seed=1"


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("rign:8", {}, "did you mean 'ring'"),
        ("ring", {}, "as in ring:32"),
        ("ring:0", {}, "at least 1"),
        ("ring:2.5", {}, "whole number"),
        ("ring:many", {}, "whole number"),
        ("ring:4:4", {}, "ring takes n"),
        ("ring:4,p=1", {}, "unknown ring argument"),
        ("ring:n=4,n=5", {}, "twice"),
        ("grid:16", {}, "grid:4x4"),
        ("hypercube:5", {}, "power of two.*4 or 8"),
        ("barbell:4,bridge=3", {}, "at least 5"),
        ("erdos-renyi:50,p=0.001", {}, "100 draws; raise p"),
        ("erdos-renyi:50,p=2", {}, "at most 1"),
        ("erdos-renyi:50,seed=-1", {}, "seed must"),
        ("random-geometric:50,radius=0.01", {}, "raise radius"),
        ("random-regular:5,degree=3", {}, "even"),
        ("random-regular:6,degree=1", {}, "raise degree"),
        ("ring:1e12", {}, "limit of 5,000,000"),
        ("complete:100000", {}, "limit of 20,000,000"),
        ("ring:4", {"weights": "metro"}, "lazy-metropolis, max-degree"),
        ("ring:4", {"largest": True}, "largest_component"),
        ("ring:4", {"largest_component": "false"}, "true or false"),
        ("absent.txt", {}, "no such file"),
        (32, {}, "not int"),
    ],
)
def test_bad_specs(spec, options, message):
    with pytest.raises(InputError, match=message):
        networks.get(spec, **options)


@pytest.mark.parametrize(("graph", "message"), [(nx.Graph(), "no nodes"), (np.eye(2), "NetworkX")])
def test_bad_graphs(graph, message):
    with pytest.raises(InputError, match=message):
        networks.from_graph(graph)


def test_the_table_of_options_is_complete():
    assert [name for name, _, _ in OPTIONS] == list(vars(Options()))


def test_importing_loads_no_heavy_library():
    code = "import sys, mgadsgd_jax.networks; print({'scipy', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
