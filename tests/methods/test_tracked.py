"""The tracked variant: its recursion, its depth rule, and what it may know."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import Chebyshev

import mgadsgd_jax as mg
from mgadsgd_jax.base.pytrees import Vector
from mgadsgd_jax.methods.ours.tracked import Tracked, default_gossip
from mgadsgd_jax.mixers import mixer_for

RING = mg.networks.ring(12)
tracked = mg.methods.tracked


def quadratic(**options):
    return mg.problems.random_quadratic(12, 4, **options)


def chebyshev_matrix(network, depth):
    values, vectors = np.linalg.eigh(network.matrix())
    T = Chebyshev.basis(depth, domain=[values[0], values[-2]])
    return (vectors * T(values) / T(1)) @ vectors.T, 1 / T(1)


def gradients(problem, Y):
    return np.einsum("nij,nj->ni", problem.A, Y) - problem.b


def test_it_is_the_documented_recursion():
    problem, gamma, theta = quadratic(), 0.7, 0.2
    T, rho = chebyshev_matrix(RING, 5)
    P = np.eye(12) - (np.eye(12) - T) / (1 + 0.6 * rho)
    X = V = C = np.zeros((12, 4))
    for _ in range(15):
        Y = X + (1 - theta) / (1 + theta) * V
        U = Y - gamma * (gradients(problem, Y) + C)
        X, V, C = P @ U, P @ U - X, C + (U - P @ U) / gamma

    method = tracked(stepsize=gamma, momentum=theta, depth=5)
    trace = mg.run(method, problem, RING, iterations=15, records=2)
    np.testing.assert_allclose(trace.x[0], X, atol=1e-12)
    assert (trace.rounds[-1], trace.vectors[-1], trace.samples[-1]) == (75, 75, 75)


def test_on_a_complete_graph_it_is_nesterovs_method():
    problem = quadratic()
    x = before = np.zeros(4)
    for _ in range(20):
        y = x + 9 / 11 * (x - before)
        x, before = y - (problem.A.mean(0) @ y - problem.b.mean(0)), x
    trace = mg.run(tracked(), problem, mg.networks.complete(12), rounds=20, records=2)
    np.testing.assert_allclose(trace.x[0], np.tile(x, (12, 1)), atol=1e-7)


@pytest.mark.parametrize("curvature", ["identical", "rotated", "disjoint"])
def test_there_is_no_bias_floor(curvature):
    problem = quadratic(curvature=curvature, heterogeneity=10)
    trace = mg.run(tracked(), problem, RING, iterations=600, records=2)
    assert trace.gap[0, -1] < 1e-24 and trace.consensus[0, -1] < 1e-24


@given(st.sampled_from(["ring", "path", "star"]), st.integers(4, 60))
def test_the_default_depth_is_the_least_that_contracts_enough(kind, n):
    network = getattr(mg.networks, kind)(n)
    depth = default_gossip(network).rounds

    def contraction(rounds):
        return np.linalg.norm(chebyshev_matrix(network, rounds)[0] - 1 / n, 2)

    assert contraction(depth) <= 0.3 + 1e-9
    assert depth == 1 or contraction(depth - 1) > 0.3 - 1e-9


@pytest.mark.parametrize("batch", [None, "full"])
def test_the_rule_knows_nothing_that_comes_from_the_optimum(batch):
    honest = quadratic(sigma=1.0)

    def forbidden(self):
        raise AssertionError("the rule looked at the solution")

    secrets = ["sigma2", "delta_x", "delta_f", "x_star", "f_star", "noise_trace"]
    blind = quadratic(sigma=1.0)
    kind = type(
        "Blind",
        (type(honest),),
        {
            **dict.fromkeys(secrets, property(forbidden)),
            # The driver's own needs: gradients, the recorded gap, and the test for divergence.
            **{name: staticmethod(getattr(honest, name)) for name in ("oracle", "meter", "reach")},
        },
    )
    object.__setattr__(blind, "__class__", kind)
    with pytest.raises(AssertionError, match="looked at"):
        mg.run(mg.methods.mgadsgd(), blind, RING, iterations=50, records=2)
    seen, expected = (
        mg.run(tracked(batch=batch), problem, RING, iterations=50, records=2)
        for problem in (blind, honest)
    )
    np.testing.assert_array_equal(seen.x, expected.x)


def test_the_correction_keeps_a_zero_mean_on_a_pytree_while_the_step_passes_through_zero():
    problem, mixer = quadratic(), mixer_for(RING)
    recursion = Tracked(lambda k: 0.25 * (k % 3), 0.3, 0.0, default_gossip(RING))

    def oracle(Y):
        return Vector({"w": jax.numpy.einsum("nij,nj->ni", problem.A, Y.tree["w"]) - problem.b})

    state = recursion.init(Vector({"w": np.zeros((12, 4))}), oracle, mixer)
    C = jax.lax.fori_loop(0, 10, lambda k, s: recursion.step(s, k, oracle, mixer), state).c
    assert np.abs(C.tree["w"]).max() > 0.1
    np.testing.assert_allclose(C.tree["w"].mean(0), 0, atol=1e-13)


def test_digits_are_solved_within_ten_thousand_rounds():
    data = mg.data.digits()
    problem = mg.problems.logistic(data.features, data.labels, 32, kappa=1e4, split="contiguous")
    trace = mg.run(tracked(batch="full"), problem, mg.networks.ring(32), rounds=20_000, records=3)
    assert trace.gap[0, 1] < 1e-8 * trace.gap[0, 0]
    assert trace.gap[0, 2] < 1e-13 * trace.gap[0, 0]


def test_a_single_node_is_an_ordinary_case():
    problem = mg.problems.random_quadratic(1, 4)
    trace = mg.run(tracked(), problem, mg.networks.complete(1), rounds=400, records=2)
    assert trace.gap[0, -1] < 1e-24


@pytest.mark.parametrize(
    "options", [{"depth": 0}, {"momentum": 2}, {"stepsize": -1}, {"average": "no"}, {"eta": 0.1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(mg.InputError, match=next(iter(options))):
        tracked(**options)
