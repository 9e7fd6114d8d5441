"""The tracked variant with noise: when it switches, and what that achieves."""

import jax
import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.methods.ours.switch import Switch
from mgadsgd_jax.methods.ours.tracked import Tracked, default_gossip
from mgadsgd_jax.mixers import mixer_for

RING = mg.networks.ring(12)
tracked = mg.methods.tracked


def quadratic(sigma, **options):
    return mg.problems.random_quadratic(12, 4, sigma=sigma, **options)


def run(method, problem, **budget):
    return mg.run(method, problem, RING, seeds=64, records=2, **budget)


@pytest.fixture(scope="module")
def noise_free():
    return mg.run(tracked(), quadratic(0.0), RING, iterations=300, records=301)


@pytest.mark.parametrize("sigma", [1e-3, 1e-2, 0.1, 1, 10])
def test_it_ends_near_the_statistical_limit(sigma, noise_free):
    rounds, problem = 2 * int(mg.results.cost_to_reach(noise_free, 1e-13)[0]), quadratic(sigma)
    trace = run(tracked(), problem, rounds=rounds)
    assert trace.samples[-1] == rounds
    assert trace.gap[:, -1].mean() < 3 * mg.theory.statistical_limit(problem, rounds)


@pytest.mark.parametrize("iterations", [60, 120])
def test_faint_noise_keeps_the_linear_rate(iterations, noise_free):
    trace = run(tracked(), quadratic(1e-12), iterations=iterations)
    np.testing.assert_allclose(trace.gap[:, -1], noise_free.gap[0, iterations], rtol=1e-3)


def test_the_users_step_is_used_as_it_is():
    problem = quadratic(1.0)
    own, default = (run(m, problem, iterations=400) for m in (tracked(stepsize=1.0), tracked()))
    assert "window" not in own.parameters and "average" not in own.parameters
    assert own.gap[:, -1].mean() > 10 * default.gap[:, -1].mean()


def test_the_users_average_replaces_the_switchs():
    problem = quadratic(1.0)
    last, half = (run(tracked(average=a), problem, iterations=400) for a in (False, True))
    assert "average" not in last.parameters
    assert half.parameters["average"] == "from iteration 200"
    assert 1.5 * half.gap[:, -1].mean() < last.gap[:, -1].mean()


def test_each_node_reports_the_mean_of_its_iterates_since_its_own_switch():
    problem, mixer = quadratic(0.0), mixer_for(RING)
    recursion = Switch.wrap(Tracked(1.0, 0.1, 0.01, default_gossip(RING)), 100, 200, True)
    noise = 1e-3 * np.random.default_rng(0).normal(size=(200, 12, 4))

    def step(state, now):
        def oracle(Y):
            return jax.numpy.einsum("nij,nj->ni", problem.A, Y) - problem.b + now[1]

        state = recursion.step(state, now[0], oracle, mixer)
        return state, state.inner.x

    start = recursion.init(np.zeros((12, 4)), None, mixer)
    start = start._replace(age=start.age.at[0].set(1))  # this node has switched already
    end, iterates = jax.lax.scan(step, start, (np.arange(200), noise))
    iterates = np.concatenate([start.x[None], iterates])
    assert 0 < end.age.min() < end.age.max()
    for node, age in enumerate(np.asarray(end.age)):
        np.testing.assert_allclose(end.x[node], iterates[-age:, node].mean(0))
    np.testing.assert_allclose(end.inner.c.mean(0), 0, atol=1e-13)


def test_nodes_with_unequal_steps_still_reach_the_optimum():
    problem, mixer = quadratic(0.0, curvature="disjoint"), mixer_for(RING)
    recursion = Tracked(1.0, 0.1, 0.01, default_gossip(RING))
    share = jax.numpy.array([1.0, 0.2, 0.5] * 4)

    def oracle(Y):
        return jax.numpy.einsum("nij,nj->ni", problem.A, Y) - problem.b

    start = recursion.init(np.zeros((12, 4)), oracle, mixer)
    end = jax.lax.fori_loop(0, 2000, lambda k, s: recursion.step(s, k, oracle, mixer, share), start)
    np.testing.assert_allclose(end.x, np.tile(problem.x_star, (12, 1)), atol=1e-10)


def test_float32_reaches_the_limit_too():
    problem = quadratic(1.0)
    with jax.enable_x64(False):
        trace = run(tracked(), problem, rounds=4000)
    assert trace.x.dtype == np.float32
    assert trace.gap[:, -1].mean() < 3 * mg.theory.statistical_limit(problem, 4000)


def test_the_step_is_cut_where_a_small_batch_would_make_ridge_diverge():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2400, 50))
    labels = features @ rng.normal(size=50) + rng.normal(size=2400)
    problem = mg.problems.ridge(features, labels, 12, l2=1e-3)
    trace = mg.run(tracked(batch=1), problem, RING, iterations=3000, seeds=2, records=2)
    assert trace.parameters["stepsize"] < 0.1 / problem.L
    assert trace.gap[:, -1].mean() < 3 * mg.theory.statistical_limit(problem, 3000)
