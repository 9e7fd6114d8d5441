"""`damped(adaptive=True)`."""

from itertools import count, islice

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgadsgd_jax as mg
from experiments.instances import digits
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.networks import paths
from tests import samples
from tests.methods.harness import RowWorld, unequal_shards, walk
from tests.methods.table import exhaustive_unless
from tests.methods.transcriptions.core import chebyshev
from tests.optim.every_method import assert_like_a_run

ADAPTIVE = mg.methods.damped(adaptive=True)


def transcription(w, depth, restarts):
    """With one step for all, and the largest taken by decree, an epoch late."""
    (T, rho), L = chebyshev(w.W, depth), w.problem.L
    epoch = -(-nx.diameter(nx.Graph(w.network.edges.tolist())) // depth)
    X, V, C, a, age, seen, slopes, before = w.start, 0, 0, 1 / L, 0, [], [], None
    for k in count():
        least = np.sqrt(w.mu * a) / min(1, 3 * np.sqrt((1 - rho) / (1 + rho)))
        theta = max(3 / (age + 3), min(least, 1))
        m = (1 - theta) / (1 + theta)
        Y = X + m * V
        G, curvature = w.G(Y), np.zeros(len(X))
        if before:
            dG, dY = G - before[0], Y - before[1]
            curvature = np.minimum(np.linalg.norm(dG, axis=1) / np.linalg.norm(dY, axis=1), L)
        seen.append(curvature), slopes.append(((G + C) * V).sum(1))
        U = Y - (a / np.maximum(1, a * curvature / 1.3))[:, None] * (G + C)
        E = (U - T @ U) / (1 + rho)
        V, X = U - (1 + 1.5 * m) * E - X, U - (1 - m / 2) * E
        C, age, before = C + min(1, 2 - 2 * m) * E / a, age + 1, (G, Y)
        if k and k % epoch == 0:
            last = slice(max(k - 2 * epoch + 2, 0), k - epoch + 2)
            a = min((1 + 2 * epoch / k) * a, 1 / np.max(seen[last]))
            if np.sum(slopes[last], 0).min() > 0:
                age = max(age / 2, k / 8)
                restarts.append(k)
        yield X


def test_iterates_match_the_transcription():
    (A, y), like, restarts = samples.table(60, 2), unequal_shards(), []
    world = RowWorld("ridge", A + 1, 1.0 * y, like.problem.shards, like.network, 1e-5)
    iterates, costs = walk(mg.methods.damped(adaptive=True, depth=10), world, 24)
    expected = list(islice(transcription(world, 10, restarts), 24))
    np.testing.assert_allclose(iterates, expected, atol=1e-8)
    assert restarts and costs[-1]["rounds"] == costs[-1]["vectors"] == 240


@settings(max_examples=4)
@given(st.sampled_from(["star:40", "grid:3x13", "barbell:9,bridge=3"]), st.integers(0, 9))
def test_a_number_travels_one_link_in_each_round(spec, rounds):
    network = mg.networks.get(spec)
    hops = nx.floyd_warshall_numpy(nx.Graph(network.edges.tolist()), range(network.n))
    values = np.random.default_rng(rounds).normal(size=(network.n, 2))
    expected = [values[row <= rounds].max(0) for row in hops]
    np.testing.assert_array_equal(mixer_for(network).largest(values, rounds), expected)


@given(st.integers(0, 2**32 - 1), st.integers(1, 15))
def test_an_epoch_is_never_too_short(seed, n):
    graph = nx.compose(nx.random_labeled_tree(n, seed=seed), nx.gnp_random_graph(n, 0.1, seed))
    network, true = mg.networks.from_graph(graph), nx.diameter(graph)
    assert paths.diameter(network) == true
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "MOST_SEARCHED", -1)
        assert true <= paths.diameter(network) <= 2 * true


@pytest.mark.exhaustive
def test_the_digits_take_under_2000_rounds_and_its_two_numbers_are_paid_for():
    trace = mg.run(ADAPTIVE, digits(32, 1e4), mg.networks.ring(32), rounds=2000, records=2)
    assert trace.gap[0, -1] < 1e-8 * trace.gap[0, 0]
    assert trace.bits[-1] == 32 * (64 + 2) * trace.rounds[-1]


@pytest.mark.parametrize(
    ("scale", "precise"),
    [
        exhaustive_unless((scale, precise) == (1e-6, False), scale, precise)
        for scale in (1e-6, 1, 1e7)
        for precise in (True, False)
    ],
)
def test_it_needs_neither_constant_whatever_the_scale_and_the_start(scale, precise):
    def loss(x, rows):
        return scale * (jnp.logaddexp(0, -rows[1] * (rows[0] @ x)).mean() + 1e-3 / 2 * x @ x)

    A, y = samples.table()
    x_star = mg.problems.logistic(A, y, samples.NODES, 1e-3).x_star
    x0 = 3 * np.random.default_rng(0).normal(size=(samples.NODES, 4))
    with jax.enable_x64(precise):
        problem = mg.problems.from_loss(loss, np.ones(4), (A, 2.0 * y - 1), samples.NODES)
        trace = mg.run(ADAPTIVE, problem, samples.ring(), rounds=1500, x0=x0, records=2)
    assert np.abs(trace.x[0] - x_star[None]).max() < (1e-10 if precise else 1e-3)


@pytest.mark.exhaustive
def test_a_step_that_keeps_overshooting_does_not_diverge():
    """The stiff directions go quiet, so the step grows until they wake."""
    for seed in range(4):
        problem = mg.problems.random_quadratic(16, 4, kappa=1e6, curvature="rotated", seed=seed)
        gap = mg.run(ADAPTIVE, problem, mg.networks.barbell(16), iterations=40_000).gap[0]
        assert gap[-1] < 1e-12 * gap[0]


@pytest.mark.exhaustive
@pytest.mark.parametrize(("counts", "first"), [(20, None), (1e4, None), (100, 1e-14)])
def test_it_solves_poisson_regression_whose_curvature_has_no_bound(counts, first):
    def loss(x, rows):
        return (jnp.exp(rows[0] @ x) - rows[1] * (rows[0] @ x)).mean()

    A = np.column_stack([np.ones(50), samples.table()[0] / 3])
    x_star = np.array([np.log(counts), 1, -1, 0.5, 0])
    problem = mg.problems.from_loss(loss, np.zeros(5), (A, np.exp(A @ x_star)), samples.NODES)
    method = mg.methods.damped(adaptive=True, stepsize=first)
    trace = mg.run(method, problem, samples.ring(), iterations=1500, records=2)
    assert np.abs(trace.x[0] - x_star[None]).max() < 1e-8


@pytest.mark.exhaustive
def test_it_finds_a_stationary_point_of_a_loss_that_is_not_convex():
    problem = mg.problems.logistic(*samples.table(), samples.NODES, 0, nonconvex=0.5)
    trace = mg.run(ADAPTIVE, problem, samples.ring(), rounds=2000, x0=np.full(4, 2.0))
    assert trace.curve("gradient_norm")[0, -1] < 1e-10


@pytest.mark.exhaustive
def test_it_runs_with_its_nodes_spread_and_in_an_optax_loop():
    setting = ADAPTIVE, mg.problems.logistic(*samples.table(), 7, 1e-3), mg.networks.path(7)
    one, two = (mg.run(*setting, iterations=25, spread=way).x for way in ("seeds", "nodes"))
    np.testing.assert_allclose(one, two, atol=1e-10)
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("nodes",))
    assert_like_a_run(ADAPTIVE, samples.ring(), {}, {"mesh": mesh})


@pytest.mark.exhaustive
def test_a_run_has_a_derivative():
    algorithm = mg.build(ADAPTIVE, samples.logistic(), samples.ring(), iterations=12)

    def gap(shift):
        return mg.simulate(algorithm, 0, records=2, x0=shift * jnp.ones(4))[0]["gap"][-1]

    slope = (gap(1 + 1e-6) - gap(1 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.grad(gap)(1.0), slope, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "network", "says"),
    [
        ({"batch": 4}, samples.ring, "needs exact gradients"),
        ({}, samples.lossy, "needs a fixed network"),
        ({"stepsize": mg.methods.decay(1, 9)}, samples.ring, "its own schedules"),
    ],
)
def test_what_it_cannot_do_is_refused(options, network, says):
    with pytest.raises(mg.InputError, match=says):
        method = mg.methods.damped(adaptive=True, **options)
        mg.build(method, samples.logistic(), network(), rounds=9)
