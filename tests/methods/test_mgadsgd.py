"""MG-ADSGD against the paper: its algorithm, its parameters and its bound."""

import math

import jax
import numpy as np
import optax
import pytest
from scipy import special

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.methods.multi_gossip.mgadsgd import MGADSGD
from mgadsgd_jax.mixers import Gossip, mixer_for
from tests import samples


def transcription(gradients, W, d, K, gamma, theta, R, mu):
    beta = np.linalg.norm(W - 1 / len(W), 2)
    eta = (1 - np.sqrt(1 - beta**2)) / (1 + np.sqrt(1 - beta**2))

    def fga(V):
        before = V
        for _ in range(R):
            V, before = (1 + eta) * W @ V - eta * before, V
        return V

    X = Y = Z = np.zeros((len(W), d))
    for k in range(K):
        Z = fga((theta / gamma * Z + mu * Y - gradients(Y, k)) / (theta / gamma + mu))
        X = fga((1 - theta) * X + theta * Z)
        Y = (1 - theta) * X + theta * Z
    return X


@pytest.mark.parametrize("fast_path", [True, False])
@pytest.mark.parametrize("batch", [3, "full"])
def test_iterates_match_numpy_on_the_same_minibatches(batch, fast_path):
    problem, network = samples.logistic(), samples.ring()
    A, labels = samples.table()

    def gradients(Y, k):
        G = []
        for node, (point, rows) in enumerate(zip(Y, problem.shards, strict=True)):
            weight = 6 * len(rows) / 50
            if batch != "full":
                key = jax.random.key(7)
                for number in (1, 0, node, k):  # the seed, its data stream, the node, the iteration
                    key = jax.random.fold_in(key, number)
                draws = jax.random.bits(key, (batch,), np.uint32).tolist()
                rows = rows[[draw * len(rows) >> 32 for draw in draws]]
            a, y = A[rows], 2.0 * labels[rows] - 1
            G.append(-weight * (y * special.expit(-y * (a @ point))) @ a / len(rows) + 0.1 * point)
        return np.array(G)

    method = mg.methods.mgadsgd(stepsize=0.3, momentum=0.1, depth=3, batch=batch)
    trace = mg.run(method, problem, network, iterations=20, seeds=2, key=7, fast_path=fast_path)
    X = transcription(gradients, network.matrix(), 4, 20, 0.3, 0.1, 3, 0.1)
    np.testing.assert_allclose(trace.x[1], X, atol=1e-12, rtol=0)
    assert trace.gap[1, -1] == pytest.approx(problem.value(X.mean(0)) - problem.f_star)
    assert trace.consensus[1, -1] == pytest.approx(np.sum((X - X.mean(0)) ** 2) / 6)
    worst = max(problem.value(x) for x in X) - problem.f_star
    assert trace.worst_gap[1, -1] == pytest.approx(worst)


def test_the_mean_iterates_keep_their_identity():
    network, problem = samples.ring(), samples.quadratic()
    recursion = MGADSGD(0.2, 0.1, problem.mu, Gossip.fast(network, 2))
    oracle, mixer = problem.oracle("full", Hardware()), mixer_for(network)
    state = recursion.init(np.zeros((6, 4)), oracle, mixer)
    step = jax.jit(lambda state, k: recursion.step(state, k, oracle, mixer))
    for k in range(5):
        after = step(state, k)
        moved = (after.x - recursion.query(state, k)).mean(0)
        np.testing.assert_allclose(moved, 0.1 * (after.z - state.z).mean(0), atol=1e-15)
        state = after


@pytest.mark.parametrize(("sigma", "rounds"), [(0.0, 2000), (1e-5, 2000), (0.5, 200_000)])
def test_what_is_left_out_comes_from_the_theorem(sigma, rounds):
    p, network = samples.quadratic(sigma), samples.ring()
    s, n, kappa = math.sqrt(1 - network.beta), 6, 10
    logs = [
        1 / s**2,
        (1536 / 5) ** 0.5,
        8**0.5 * n,
        18432 * kappa**0.5 / (15 * n),
        9214 * kappa / 15,
    ]
    R = math.ceil(math.log(max(*logs, n * p.delta_f / sigma**2 if sigma else 1)) / s)
    K = rounds // (2 * R)
    gamma = 1 / 3
    if sigma:
        logarithm = math.log(n * K * R * p.mu * p.delta_x / sigma**2)
        gamma = min(gamma, 16 / (K**2 * p.mu) * logarithm**2)
    trace = mg.run(mg.methods.mgadsgd(), p, network, rounds=rounds, records=5)
    expected = {"stepsize": gamma, "momentum": (p.mu * gamma) ** 0.5 / 2, "depth": R, "batch": R}
    assert {name: trace.parameters[name] for name in expected} == pytest.approx(expected)
    assert (trace.rounds[-1], trace.vectors[-1], trace.samples[-1]) == (2 * R * K, 2 * R * K, R * K)


@pytest.mark.parametrize("problem", [samples.logistic, samples.quadratic])
def test_the_mean_gap_lies_under_the_theorems_bound(problem):
    p = problem()
    trace = mg.run(mg.methods.mgadsgd(), p, samples.ring(), rounds=20_000, seeds=8, records=20)
    gamma, R = trace.parameters["stepsize"], trace.parameters["depth"]
    bound = mg.theory.bound(p, trace.iterations, stepsize=gamma, depth=R)
    decay = (1 - np.sqrt(p.mu * gamma) / 4) ** trace.iterations * p.L * p.delta_x
    np.testing.assert_allclose(bound, decay + 2228 * p.sigma2 / (18 * R) * np.sqrt(gamma / p.mu))
    assert np.all(trace.gap.mean(0) <= bound)
    assert trace.gap[:, -1].mean() < 1e-2 * trace.gap[0, 0]


def test_without_noise_it_lies_under_the_linear_rate_until_its_bias_floor():
    p = samples.quadratic(0.0)
    trace = mg.run(mg.methods.mgadsgd(), p, samples.ring(), iterations=400, records=5)
    gamma, R = trace.parameters["stepsize"], trace.parameters["depth"]
    assert np.all(trace.gap[0] <= mg.theory.bound(p, trace.iterations, stepsize=gamma, depth=R))
    assert trace.gap[0, -1] < 1e-11


def test_one_node_is_the_centralised_method():
    p = mg.problems.random_quadratic(1, 4, kappa=10)
    method = mg.methods.mgadsgd(stepsize=0.3, momentum=0.1, depth=2)
    trace = mg.run(method, p, mg.networks.ring(1), iterations=15)
    x = y = z = np.zeros(4)
    for _ in range(15):
        z = (z / 3 + p.mu * y - (p.A[0] @ y - p.b[0])) / (1 / 3 + p.mu)
        x = 0.9 * x + 0.1 * z
        y = 0.9 * x + 0.1 * z
    np.testing.assert_allclose(trace.x[0, 0], x, atol=1e-14)


def test_a_schedule_is_followed():
    def final(stepsize):
        method = mg.methods.mgadsgd(stepsize=stepsize, depth=3)
        return mg.run(method, samples.quadratic(), samples.ring(), iterations=10).x

    np.testing.assert_allclose(final(optax.constant_schedule(0.2)), final(0.2), atol=1e-14)
    assert np.abs(final(optax.linear_schedule(0.2, 0.01, 5)) - final(0.2)).max() > 1e-3
