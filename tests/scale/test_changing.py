import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.driver.compiling import seed_keys
from mgadsgd_jax.mixers import mixer_for
from tests import samples

BASE = mg.networks.barbell(6)
PAIRS = [nx.Graph([(0, 1), (2, 3), (4, 5)]), nx.Graph([(1, 2), (3, 4), (5, 0)])]
NETWORKS = {
    "links": mg.networks.with_failures(BASE, links=0.3),
    "bursts": mg.networks.with_failures(BASE, links=0.3, nodes=0.1, burst=7),
    "matchings": mg.networks.random_matchings(BASE),
    "periodic": mg.networks.periodic([*PAIRS, BASE]),
}


@jax.jit
def _matrices(mixer, key, rounds):
    return jax.vmap(lambda round: mixer.at(key, round)(np.eye(6)))(rounds)


def matrices(network, rounds, key=(0, 0)):
    key = np.array(key, np.uint32)
    return np.asarray(_matrices(mixer_for(network), key, np.arange(rounds, dtype=np.int32)))


def links_down(network, rounds=20_000):
    return matrices(network, rounds)[:, *BASE.edges.T] == 0


@pytest.mark.parametrize("kind", NETWORKS)
@given(st.integers(0, 2**32 - 1))
def test_every_round_is_symmetric_and_doubly_stochastic_on_the_graph(kind, word):
    W = matrices(NETWORKS[kind], 50, (word, 1))
    np.testing.assert_array_equal(W, W.mT)
    np.testing.assert_allclose(W.sum(1), 1, atol=1e-15)
    assert W.min() >= 0
    assert not W[:, NETWORKS[kind].matrix() == 0].any()


def test_a_constant_vector_stays_fixed_and_rounds_follow_the_key():
    assert (mg.gossip.fga(NETWORKS["links"], np.full(6, 0.1), 20) == 0.1).all()
    mixed = [mg.gossip.plain(NETWORKS["links"], np.arange(6.0), 5, key=key) for key in (0, 0, 1)]
    np.testing.assert_array_equal(mixed[0], mixed[1])
    assert not np.allclose(mixed[0], mixed[2])


@pytest.mark.parametrize(
    ("options", "share", "flips"),
    [
        ({"links": 0.3}, 0.3, 0.42),
        ({"links": 0.3, "burst": 7}, 0.3, 0.42 / 7),
        ({"nodes": 0.2}, 0.36, 2 * 0.36 * 0.64),
    ],
)
def test_links_are_down_as_often_and_as_long_as_asked(options, share, flips):
    down = links_down(mg.networks.with_failures(BASE, **options))
    assert down.mean() == pytest.approx(share, rel=0.05)
    assert (down[1:] != down[:-1]).mean() == pytest.approx(flips, rel=0.05)


def test_matchings_pair_nodes_and_average_to_the_stated_matrix():
    W = matrices(NETWORKS["matchings"], 20_000)
    assert set(np.unique(W)) == {0, 0.5, 1}
    assert np.diagonal(W, 0, 1, 2).min() == 0.5
    np.testing.assert_allclose(W.mean(0), NETWORKS["matchings"].matrix(), atol=0.01)


def test_a_period_repeats():
    W = matrices(NETWORKS["periodic"], 50)
    np.testing.assert_array_equal(W[0], np.kron(np.eye(3), np.full((2, 2), 0.5)))
    np.testing.assert_allclose(W[2::3], np.broadcast_to(BASE.matrix(), W[2::3].shape), atol=1e-15)


@pytest.mark.parametrize("kind", ["bursts", "periodic"])
def test_a_run_takes_each_rounds_matrix_once_and_in_order(kind):
    problem, network, eta = samples.quadratic(0.0), NETWORKS[kind], 0.2
    method = mg.methods.mgadsgd(stepsize=0.2, momentum=0.1, depth=3, eta=eta)
    trace = mg.run(method, problem, network, iterations=8, seeds=2)
    key = seed_keys(jax.random.key(0), np.array([1]), 6).network[0]
    rounds = iter(matrices(network, 50, key))

    def fga(V):
        before = V
        for _ in range(3):
            V, before = (1 + eta) * next(rounds) @ V - eta * before, V
        return V

    X = Z = np.zeros((6, 4))
    for _ in range(8):
        Y = 0.9 * X + 0.1 * Z
        G = np.einsum("nij,nj->ni", problem.A, Y) - problem.b
        Z = fga((Z / 2 + problem.mu * Y - G) / (1 / 2 + problem.mu))
        X = fga(0.9 * X + 0.1 * Z)
    np.testing.assert_allclose(trace.x[1], X, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: mg.networks.with_failures(BASE, links=20), "share of the rounds, below 1"),
        (lambda: mg.networks.random_matchings(NETWORKS["links"]), "cannot be combined"),
        (lambda: mg.networks.periodic(PAIRS[:1]), "disconnected"),
        (lambda: mg.networks.periodic([BASE, np.eye(3)]), "one size"),
        (lambda: mg.networks.periodic([PAIRS[0], nx.Graph([(1, 2)])]), "differ in their nodes"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(ValueError, match=words):
        build()
