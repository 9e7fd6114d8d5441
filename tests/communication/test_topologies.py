"""The directed and one-peer topologies are the published matrices, and average as promised."""

import math
from functools import reduce

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.mixers.changing import Cycle, edge_weights
from tests.communication.transcriptions import shift


def period(network):
    """Each round's matrix, from the weights that its mixer holds."""
    n, (senders, receivers), weights = network.n, network.edges.T, edge_weights(network)
    if isinstance(weights, Cycle):
        rounds = weights.weights
    else:
        rounds = [weights.weight * (weights.arcs == u) for u in weights.shifts]
    matrices = np.zeros((len(rounds), n, n))
    matrices[:, receivers, senders] = rounds
    if not network.directed:
        matrices[:, senders, receivers] = rounds
    return matrices + np.eye(n) * (1 - matrices.sum(2, keepdims=True))


def left_by(matrices):
    return np.linalg.norm(reduce(np.matmul, matrices[::-1]) - 1 / matrices.shape[1], 2)


@given(st.integers(3, 70))
def test_the_static_directed_graphs(n):
    t, eye = math.ceil(math.log2(n)), np.eye(n)
    exponential, ring = mg.networks.directed_exponential(n), mg.networks.directed_ring(n)
    W = (eye + sum(shift(n, 2**i) for i in range(t))) / (t + 1)
    for network, expected in ((exponential, W), (ring, (eye + shift(n, -1)) / 2)):
        np.testing.assert_allclose(network.matrix(), expected)
        assert network.beta == pytest.approx(np.linalg.norm(expected - 1 / n, 2))
    slack = (t - 1) / (t + 1) - exponential.beta
    assert slack > 1e-9 if n % 2 else abs(slack) < 1e-12


@given(st.integers(2, 70) | st.sampled_from([2, 4, 8, 16, 32, 64]), st.integers(0, 6))
def test_one_peer_rounds_average_exactly_only_for_powers_of_two(n, start):
    matrices, t = period(mg.networks.one_peer_exponential(n)), math.ceil(math.log2(n))
    np.testing.assert_array_equal(matrices, [(np.eye(n) + shift(n, 2**k)) / 2 for k in range(t)])
    assert (left_by(np.roll(matrices, start, axis=0)) < 1e-12) == (n == 2**t)


@given(st.integers(2, 130), st.integers(1, 6), st.booleans())
@example(31, 1, False)
@example(127, 1, False)
@example(80, 2, False)
@example(84, 2, True)
def test_a_base_graph_averages_exactly_for_any_n(n, peers, full):
    matrices = period(mg.networks.base_graph(n, peers, full))
    assert not full or len(matrices) <= mg.networks.base_graph(n, peers).changes.period
    assert left_by(matrices) < 1e-12
    assert len(matrices) <= 2 * math.log(n, peers + 1) + 2
    assert matrices.min() > -1e-15
    assert np.count_nonzero(matrices * (1 - np.eye(n)), axis=2).max() <= peers


def test_measured_values():
    assert round(left_by(period(mg.networks.one_peer_exponential(12))), 4) == 0.2091
    assert [len(period(mg.networks.base_graph(25, k))) for k in (1, 2, 3, 4)] == [9, 6, 5, 2]
    sizes = (f"base-graph:{n},full={full}" for n in (24, 96) for full in ("false", "true"))
    assert [mg.networks.get(spec).changes.period for spec in sizes] == [9, 6, 13, 8]


@pytest.mark.parametrize("spec", ["one-peer-exponential:8", "base-graph:11", "directed-ring:5"])
def test_plain_gossip_takes_those_rounds_in_turn(spec):
    network = mg.networks.get(spec)
    matrices = period(network) if network.changes else network.matrix()[None]
    gossip = jax.jit(lambda r: mg.gossip.plain(network, np.eye(network.n), r))
    product = np.eye(network.n)
    for r in range(2 * len(matrices) + 1):
        product = matrices[r % len(matrices)] @ product
        np.testing.assert_allclose(gossip(r + 1), product, atol=1e-14)


@given(st.integers(2, 150), st.integers(0, 9))
def test_equitopos_rate_does_not_depend_on_n(n, seed):
    W = mg.networks.equitopo(n, static=True, seed=seed).matrix()
    np.testing.assert_allclose([W.sum(0), W.sum(1), n * W.diagonal()], 1)
    assert np.linalg.norm(W - 1 / n, 2) <= 0.5
    np.testing.assert_allclose(mg.networks.equitopo(n, n, static=True).matrix(), 1 / n)


def test_equitopo_draws_one_peer_per_round_by_the_key():
    n, network = 6, mg.networks.equitopo(6)
    one_round = jax.jit(jax.vmap(lambda key: mg.gossip.plain(network, np.eye(n), key=key)))
    matrices = np.asarray(one_round(jax.random.split(jax.random.key(0), 40)))
    shifts = 1 + matrices[:, 0, 1:].argmax(1)
    for W, u in zip(matrices, shifts, strict=True):
        np.testing.assert_allclose(2 * W, (1 + 1 / n) * np.eye(n) + (1 - 1 / n) * shift(n, u))
    assert set(shifts) == {1, 2, 3, 4, 5}


def test_a_round_of_equitopo_shrinks_the_expected_squared_disagreement():
    rho = mg.networks.equitopo(100, 64, static=True).beta
    squared = np.mean([W.T @ W for W in period(mg.networks.equitopo(100, 64))], axis=0)
    factor = np.linalg.norm(squared - 1 / 100, 2)
    assert factor <= (1 + rho) / 2
    assert (round(rho, 3), round(factor, 3)) == (0.232, 0.587)


@pytest.mark.parametrize("spec", ["one-peer-exponential:7", "equitopo:7"])
def test_reading_one_peer_equals_weighing_every_arc(spec):
    """Nodes on several devices take the second way."""
    mixers = [mixer_for(mg.networks.get(spec), fast_path=fast_path) for fast_path in (True, False)]
    key = np.array([1, 2], np.uint32)
    both = jax.jit(lambda r: [mixer.at(key, r)(np.eye(7), offset=1) for mixer in mixers])
    assert type(mixers[0]) is not type(mixers[1])
    for r in range(8):
        np.testing.assert_allclose(*both(r), atol=1e-15)
