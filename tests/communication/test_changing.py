"""Directed networks whose arcs fail or take turns, against matrices that NumPy builds."""

from collections import namedtuple

import jax
import networkx as nx
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.sharding import Mesh

import mgadsgd_jax as mg
from mgadsgd_jax.driver.compiling import seed_keys
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.sweeps.identity import _network_hash
from tests import samples
from tests.communication import transcriptions as plain
from tests.methods.table import all_but_some_are_exhaustive, exhaustive_unless

N = 7  # which two devices do not share evenly
TURNS = [
    [(0, 1), (0, 2), (3, 4)],
    [(1, 2), (2, 3), (4, 5), (1, 5)],
    [(5, 6), (6, 0), (3, 0), (6, 2)],
]
ARCS = [arc for arcs in TURNS for arc in arcs]
START = np.random.default_rng(0).normal(size=(N, 4))
PROBLEM = mg.problems.random_quadratic(N, 4, kappa=10)
KEY = seed_keys(jax.random.key(0), np.array([0]), N).network[0]  # of seed 0 in a run


def graph(arcs, n=N):
    return nx.compose(nx.empty_graph(n, nx.DiGraph), nx.DiGraph(arcs))


NETWORKS = {
    "periodic": mg.networks.periodic(map(graph, TURNS), directed=True),
    "failing": mg.networks.with_failures(
        mg.networks.from_graph(graph(ARCS), directed=True), links=0.2, nodes=0.05, burst=2
    ),
}


def G(X):
    return np.einsum("nij,nj->ni", PROBLEM.A, X) - PROBLEM.b


@jax.jit
def _residuals(mixer, key, rounds):
    return jax.vmap(lambda r: mixer.at(key, r).pull_and_push(np.eye(N), np.eye(N)))(rounds)


def mixed_with(network, rounds=40, key=KEY):
    """Each round's C and R, as the kit applies them."""
    R, C = np.eye(N) - np.array(_residuals(mixer_for(network), key, np.arange(rounds)))
    return C, R


def expected(kind, key=KEY):
    """C(k) and R(k). The kit says which arcs are down, and NumPy what follows from that."""
    if kind == "periodic":
        return [lambda k, i=i: plain.weights(N, TURNS[k % 3])[i] for i in (0, 1)]
    up = (mixed_with(NETWORKS[kind], key=key)[0] != 0) & ~np.eye(N, dtype=bool)
    C, R = (W * up for W in plain.weights(N, ARCS))
    return [
        lambda k: C[k] + np.diag(1 - C[k].sum(0)),
        lambda k: R[k] + np.diag(1 - R[k].sum(1)),
    ]


def after(iterations, iterates):
    return [next(iterates) for _ in range(iterations)][-1]


@pytest.mark.parametrize("kind", NETWORKS)
def test_each_round_has_both_kinds_of_weights_on_the_same_arcs(kind):
    assert NETWORKS[kind].directed
    assert not NETWORKS[kind].doubly_stochastic
    for ours, theirs in zip(mixed_with(NETWORKS[kind]), expected(kind), strict=True):
        np.testing.assert_allclose(ours, list(map(theirs, range(40))), atol=1e-15)


def test_the_two_arcs_of_a_link_fail_apart_and_as_often_as_asked():
    both_ways = mg.networks.from_graph(nx.cycle_graph(N), directed=True)
    down = mixed_with(mg.networks.with_failures(both_ways, 0.3), 5000)[0] == 0
    assert down[:, 0, 1].mean() == pytest.approx(0.3, abs=0.03)
    assert (down[:, 0, 1] & down[:, 1, 0]).mean() == pytest.approx(0.09, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "name", "options", "spread"),
    [
        exhaustive_unless(case in (1, 6, 11, 12), *values)  # each method, kind and spread
        for case, values in enumerate(
            (kind, name, options, spread)
            for kind in NETWORKS
            for name, options in [
                ("sgp", {}),
                ("push-diging", {}),
                ("push-pull", {}),
                ("push-pull", {"order": "cta"}),
            ]
            for spread in ("seeds", "nodes")
        )
    ],
)
@pytest.mark.filterwarnings("ignore:.*above its start")
def test_the_methods_match_their_transcriptions(kind, name, options, spread):
    method = mg.methods.get(name, stepsize=0.02, **options)
    trace = mg.run(method, PROBLEM, NETWORKS[kind], rounds=30, x0=START, spread=spread)
    theirs = getattr(plain, name.replace("-", "_"))(G, START, *expected(kind), 0.02, **options)
    np.testing.assert_allclose(trace.x[0], after(30, theirs), atol=1e-12)


@pytest.mark.parametrize("kind", NETWORKS)
def test_push_sum_and_optax_follow_the_same_rounds(kind):
    C = expected(kind, np.uint32([0, 5]))[0]
    theirs = after(9, plain.sgp(np.zeros_like, START, C, None, 0))
    np.testing.assert_allclose(mg.gossip.push_sum(NETWORKS[kind], START, 9, key=5), theirs)

    optimizer = mg.optim.decentralize(optax.sgd(0.02), NETWORKS[kind], "push-sum", key=5)
    np.testing.assert_allclose(
        train(optimizer, START, G, 9), after(9, plain.sgp(G, START, C, None, 0.02))
    )


def train(optimizer, X, gradient, updates):
    state, update = optimizer.init(X), jax.jit(optimizer.update)
    for _ in range(updates):
        change, state = update(gradient(X), state, X)
        X = X + np.asarray(change)
    return X


def test_optax_on_a_mesh_gives_the_same():
    network, X = mg.networks.with_failures(mg.networks.directed_ring(6), 0.3), START[:6]
    mesh = Mesh(np.array(jax.devices()), ("nodes",))
    optimizer = mg.optim.decentralize(optax.sgd(0.1), network, "push-sum", depth=3, mesh=mesh)
    np.testing.assert_allclose(
        train(optimizer, X, np.zeros_like, 4), mg.gossip.push_sum(network, X, 12)
    )


def test_a_method_of_ones_own_pulls_and_pushes_in_turn():
    Pair = namedtuple("Pair", "x y")

    class Twice(mg.methods.Recursion):
        def init(self, X, oracle, mixer):
            return Pair(X, X)

        def step(self, state, k, oracle, mixer):
            for _ in range(2):
                dU, dV = mixer.pull_and_push(*state)
                state = Pair(state.x - dU, state.y - dV)
            return state

        def cost(self):
            return mg.methods.Cost(rounds=2, vectors=4)

    method = mg.methods.define("twice", weights="column-stochastic")(lambda context: Twice())()
    algorithm = mg.build(method, PROBLEM, NETWORKS["periodic"], rounds=2)
    C, R = expected("periodic")
    U, V = algorithm.step(algorithm.init(0, START)).variables
    np.testing.assert_allclose([U, V], [R(1) @ R(0) @ START, C(1) @ C(0) @ START])


@pytest.mark.parametrize("kind", [exhaustive_unless(kind == "failing", kind) for kind in NETWORKS])
@all_but_some_are_exhaustive("push-diging", among=["sgp", "push-diging", "push-pull"])
@pytest.mark.filterwarnings("error")
def test_default_steps_converge(kind, name):
    """On the lossy ring the weights dip far below the intact ring's, which are 1."""
    lossy = mg.networks.with_failures(mg.networks.directed_ring(N), 0.3)
    network = lossy if kind == "failing" else NETWORKS[kind]
    gap = mg.run(mg.methods.get(name), PROBLEM, network, rounds=20_000, seeds=2).gap
    assert gap[:, -1].max() < 1e-3 * gap[0, 0]


def test_directions_are_kept_on_request_and_dropped_with_a_word():
    graphs = list(map(graph, TURNS))
    with pytest.warns(RuntimeWarning, match="pass directed=True to keep them"):
        dropped = mg.networks.periodic(graphs)
    assert "ignored directions" in dropped.description
    undirected = mg.networks.periodic(map(nx.Graph, graphs))
    assert _network_hash(dropped) == _network_hash(undirected)
    matrices = [plain.weights(N, arcs)[0] for arcs in TURNS]
    with pytest.raises(mg.InputError, match="need directed=True"):
        mg.networks.periodic(matrices)
    from_matrices = mg.networks.periodic(matrices, directed=True)
    assert _network_hash(from_matrices) == _network_hash(NETWORKS["periodic"])


def test_it_is_doubly_stochastic_only_if_every_round_is():
    ring = mg.networks.directed_ring(6)
    turns = mg.networks.periodic([ring, samples.ring()])
    assert turns.directed
    assert turns.doubly_stochastic
    np.testing.assert_allclose(
        mg.gossip.plain(turns, START[:6], 2), samples.ring().matrix() @ ring.matrix() @ START[:6]
    )
    there_and_back = mg.networks.periodic([graph([(0, 1)], 2), graph([(1, 0)], 2)], directed=True)
    np.testing.assert_allclose(there_and_back.matrix().sum(1), 1)
    assert not there_and_back.doubly_stochastic
    assert not mg.networks.with_failures(ring, 0.1).doubly_stochastic


@given(st.permutations(range(3)), st.permutations(range(3)), st.floats(0.1, 0.4))
def test_stored_results_tell_periods_apart_by_their_order_and_both_weights(one, other, share):
    def known_as(order, share):
        rows = [plain.weights(N, TURNS[i])[1] for i in order]
        lazier = [share * np.eye(N) + (1 - share) * R for R in rows]
        return repr(mg.networks.periodic(lazier, directed=True).changes)

    assert (known_as(one, share) == known_as(other, share)) == (one == other)
    assert known_as(one, share) != known_as(one, share + 0.1)


def test_released_networks_keep_their_hashes():
    ring, pairs = samples.ring(), [nx.Graph([(0, 1), (2, 3)]), nx.Graph([(1, 2), (3, 0)])]
    networks = [
        mg.networks.with_failures(ring, 0.1, 0.2, 3),
        mg.networks.random_matchings(ring),
        mg.networks.periodic(pairs),
        mg.networks.base_graph(6),
        mg.networks.one_peer_exponential(6),
        mg.networks.from_matrix(plain.weights(N, ARCS)[1], directed=True),
    ]
    released = ["5911eb02", "b6e10c3e", "c117a97e", "bbe7b151", "2c47eb81", "d6b89eae"]
    assert [_network_hash(network)[:8] for network in networks] == released
