"""Directed weights, push-sum and the three methods, on a graph whose links really go one way."""

from itertools import count, pairwise

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.mixers.fixed import ListMixer
from tests.communication import transcriptions as plain
from tests.communication.reference import (
    ARCS,
    CENTRES,
    RING,
    SCATTERED,
    G,
    L,
    assert_same,
    digraph,
    errors,
    fingerprint,
    first,
    iterates,
    states,
)

C, R = plain.weights(16, ARCS)
VARIANTS = [("sgp", {}), ("push-diging", {}), ("push-pull", {}), ("push-pull", {"order": "cta"})]


def transcription(name, C, R, **options):
    return getattr(plain, name.replace("-", "_"))(G, SCATTERED, C, R, **options)


@given(st.integers(2, 12), st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11))))
def test_a_node_splits_what_it_sends_and_averages_what_it_hears(n, extra):
    arcs = [(j, (j + 1) % n) for j in range(n)] + [(u % n, v % n) for u, v in extra]
    network = mg.networks.from_graph(nx.DiGraph(arcs), directed=True)
    columns, rows = plain.weights(n, arcs)
    np.testing.assert_allclose(network.matrix(), columns)
    np.testing.assert_allclose(network.row_stochastic.toarray(), rows)
    assert network.edges.tolist() == sorted(map(list, {(u, v) for u, v in arcs if u != v}))
    assert network.doubly_stochastic == np.allclose(columns.sum(1), 1)
    assert network.beta == pytest.approx(np.sort(np.abs(np.linalg.eigvals(columns)))[-2], abs=1e-4)


def test_a_graph_a_file_and_a_matrix_give_the_same_network(tmp_path):
    np.savetxt(tmp_path / "arcs.txt", ARCS, "%d")
    np.savetxt(tmp_path / "weights.csv", C, delimiter=",")
    files = [mg.networks.load(path, directed=True) for path in tmp_path.iterdir()]
    for network in (
        digraph(),
        *files,
        *(mg.networks.from_matrix(W, directed=True) for W in (C, R)),
    ):
        np.testing.assert_allclose([network.matrix(), network.row_stochastic.toarray()], [C, R])
        assert round(1 - network.beta, 3) == 0.25


def test_directions_count_only_on_request(tmp_path):
    np.savetxt(tmp_path / "arcs.txt", ARCS, "%d")
    expected = mg.networks.from_graph(nx.Graph(ARCS)).matrix()
    for network in (
        mg.networks.from_graph(nx.DiGraph(ARCS)),
        mg.networks.load(tmp_path / "arcs.txt"),
    ):
        assert not network.directed
        np.testing.assert_array_equal(network.matrix(), expected)


@pytest.mark.parametrize("fast_path", [True, False], ids=["sparse", "dense"])
def test_mixers_apply_both_matrices_around_a_hub(fast_path):
    n, rng = 300, np.random.default_rng(0)
    arcs = [(j, (j + 1) % n) for j in range(n)] + [(j, 0) for j in range(5, 60)] + [(7, 100)]
    mixer = mixer_for(mg.networks.from_graph(nx.DiGraph(arcs), directed=True), fast_path=fast_path)
    assert isinstance(mixer.push, ListMixer) == fast_path
    (columns, rows), (U, V) = plain.weights(n, arcs), rng.normal(size=(2, n, 3))
    ours = jax.jit(lambda mixer: (*mixer.pull_and_push(U, V), mixer(V)))(mixer)
    np.testing.assert_allclose(ours, [U - rows @ U, V - columns @ V, columns @ V], atol=1e-13)


def test_push_sum_finds_the_plain_mean():
    def after(rounds):
        return np.asarray(gossip(rounds))

    gossip = jax.jit(lambda rounds: mg.gossip.push_sum(digraph(), CENTRES, rounds))
    cubed = np.linalg.matrix_power(C, 3)
    np.testing.assert_allclose(after(3), cubed @ CENTRES / cubed.sum(1, keepdims=True))
    assert fingerprint(errors(map(after, count(1)), CENTRES.mean(0))) == (0.003758, 65)


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_it_matches_its_transcription(name, options):
    options = {"stepsize": 0.3 / L, **options}
    theirs = transcription(name, lambda k: C, lambda k: R, **options)
    assert_same(iterates(name, digraph(), SCATTERED, **options), theirs)


@pytest.mark.parametrize("name", ["sgp", "push-diging"])
def test_push_sum_methods_follow_a_changing_network(name):
    def one_peer(k):
        return (np.eye(16) + plain.shift(16, 2 ** (k % 4))) / 2

    ours = iterates(name, mg.networks.one_peer_exponential(16), SCATTERED, stepsize=0.3 / L)
    assert_same(ours, transcription(name, one_peer, None, stepsize=0.3 / L))


@pytest.mark.parametrize(
    ("name", "options", "measured"),
    [
        ("push-diging", {}, (0.381442, 3470)),
        ("push-pull", {}, (0.371333, 3088)),
        ("push-pull", {"order": "cta"}, (0.380956, 3088)),
    ],
)
def test_tracking_has_its_measured_values(name, options, measured):
    assert fingerprint(errors(iterates(name, digraph(), stepsize=0.5 / L, **options))) == measured


def test_sgp_stops_at_its_biased_fixed_point():
    run = first(2501, states("sgp", digraph(), stepsize=1 / L))
    X, w = map(np.asarray, run[-1].variables)
    early, floor = errors([np.asarray(run[20].x), X])
    assert (round(early, 6), round(floor, 3)) == (0.516801, 0.434)
    np.testing.assert_allclose((np.eye(16) - C) @ (w[:, None] * X), -C @ G(X) / L, atol=1e-9)


@pytest.mark.parametrize("name", ["sgp", "push-diging"])
def test_weights_sum_to_n_and_the_weighted_mean_takes_a_gradient_step(name):
    run = first(30, states(name, digraph(), SCATTERED, stepsize=0.3 / L))
    pairs = [(np.asarray(state.x), np.asarray(state.variables.w)) for state in run]
    for (X, w), (after, next_w) in pairwise(pairs):
        assert next_w.sum() == pytest.approx(16, abs=1e-12)
        np.testing.assert_allclose(next_w @ after, w @ X - 0.3 / L * G(X).sum(0), atol=1e-12)


@pytest.mark.parametrize(("name", "options"), VARIANTS[1:])
def test_the_tracker_keeps_the_mean_gradient(name, options):
    state = first(30, states(name, digraph(), SCATTERED, stepsize=0.3 / L, **options))[-1]
    S_less_G = np.asarray(state.variables.correction)
    assert np.abs(S_less_G.mean(0)).max() < 1e-12 < 1 < np.abs(S_less_G).max()


@pytest.mark.parametrize(
    ("name", "parent"), [("sgp", "dsgd"), ("push-diging", "dsgt"), ("push-pull", "dsgt")]
)
def test_with_a_symmetric_matrix_it_is_its_parent(name, parent):
    assert_same(*(iterates(each, RING, SCATTERED, stepsize=0.5 / L) for each in (name, parent)))


@pytest.mark.parametrize("name", ["push-diging", "push-pull"])
def test_default_steps_converge(name):
    assert fingerprint(errors(iterates(name, digraph())))[1]


def test_on_a_directed_ring_the_default_step_is_stable_and_a_usual_one_is_not():
    def growth(**options):
        run = iterates("push-diging", mg.networks.directed_ring(16), **options)
        halfway, end = first(3000, errors(run))[1499::1500]
        return end / halfway

    assert growth() < 1 < growth(stepsize=0.01 / L)


@pytest.mark.parametrize("name", ["push-diging", "push-pull"])
@pytest.mark.parametrize("hub", ["hears", "sends", "both"])
def test_default_steps_are_stable_around_a_hub(name, hub):
    """With f_i = x²/2, an iteration is a matrix on (X, S), once the weights have settled."""
    n, eye = 40, np.eye(40)
    arcs = [(j, (j + 1) % n) for j in range(n)] * (hub != "both")
    arcs += [(j, 0) for j in range(n) if hub != "sends"] + [
        (0, j) for j in range(n) if hub != "hears"
    ]
    network = mg.networks.from_graph(nx.DiGraph(arcs), directed=True)
    problem = mg.problems.quadratic(np.ones((n, 1, 1)), np.ones((n, 1)))
    a = mg.build(mg.methods.get(name), problem, network, iterations=1).recursion.stepsize
    columns, rows = plain.weights(n, arcs)
    w = np.linalg.matrix_power(columns, 10**4).sum(1)
    blocks = [rows, -a * rows] if name == "push-pull" else [columns * w, -a * columns] / w[:, None]
    X = np.hstack(blocks)
    S = X + np.hstack([-eye, columns])
    assert np.abs(np.linalg.eigvals(np.vstack([X, S]))).max() < 1 + 1e-7
