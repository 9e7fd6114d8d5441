"""Regressions with l2 = 0 or a nonconvex term: their constants, and when they have a gap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize, nnls
from sklearn.linear_model import Lasso, LogisticRegression

import mgadsgd_jax as mg
from mgadsgd_jax.problems import logistic, ridge, softmax

RANDOM, RING = np.random.default_rng(0), mg.networks.ring(4)
A, WIDE = RANDOM.normal(size=(82, 5)), RANDOM.normal(size=(30, 90))
Y = A @ RANDOM.normal(size=5) + 2 * RANDOM.normal(size=82)
CLASSES = np.digitize(Y, [-1, 1])
DEPENDENT = np.c_[A, A[:, 0] + 0.3 * A[:, 1], np.zeros(82)]
ONE_ROW_APART = np.c_[A, np.arange(82) == 3]
LABELS = {ridge: Y, logistic: Y > 0, softmax: CLASSES}
DSGD = mg.methods.dsgd(stepsize=0.1, batch="full")
exhaustive = pytest.mark.exhaustive


def objective(build, l2, nonconvex, rows=slice(None), weight=1 / 82):
    """By its definition."""

    def f(x):
        z, y = A[rows] @ x.reshape(5, -1), LABELS[build][rows]
        if build is softmax:
            losses = jax.nn.logsumexp(z, 1) - z[np.arange(len(y)), y]
        else:
            z = z[:, 0]
            losses = (z - y) ** 2 / 2 if build is ridge else jnp.logaddexp(0, z) - y * z
        return weight * losses.sum() + l2 / 2 * x @ x + nonconvex * jnp.sum(x**2 / (1 + x**2))

    return f


@pytest.mark.parametrize(("features", "unique"), [(A, True), (DEPENDENT, False), (WIDE, False)])
def test_least_squares_has_the_shortest_minimiser(features, unique):
    y = Y[: len(features)]
    problem = ridge(features, y, 4, l2=0)
    np.testing.assert_allclose(problem.x_star, np.linalg.pinv(features) @ y, atol=1e-12)
    least = min(np.linalg.eigvalsh(features[i].T @ features[i])[0] for i in problem.shards)
    assert problem.mu == pytest.approx(4 * least / len(y) if unique else 0)
    assert not problem.why_no_gap and bool(problem.why_no_distance) != unique


@pytest.mark.parametrize("build", [logistic, softmax])
def test_classes_that_overlap_have_scikit_learns_minimum_in_any_units(build):
    fit = LogisticRegression(C=1e300, fit_intercept=False, tol=1e-12).fit(A, LABELS[build])
    plain = build(A, LABELS[build], 4, l2=0)
    np.testing.assert_allclose(plain.x_star, fit.coef_.T.ravel(), atol=1e-6)
    assert (plain.mu, plain.kappa, plain.delta_f) == (0, None, None)
    assert ("every class" in plain.why_no_distance) == (build is softmax)
    scaled = scipy.sparse.csr_array(DEPENDENT * np.geomspace(1e-6, 1e6, 7))
    assert build(scaled, LABELS[build], 4, l2=0).f_star == pytest.approx(plain.f_star, rel=1e-13)


def test_a_plain_lasso_and_bounds_with_more_features_than_rows():
    problem = ridge(WIDE, Y[:30], 4, l2=0, l1=0.1)
    fit = Lasso(0.1, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(WIDE, Y[:30])
    np.testing.assert_allclose(problem.x_star, fit.coef_, atol=1e-9)
    assert not problem.why_no_distance
    twice = ridge(np.c_[WIDE, WIDE], Y[:30], 4, l2=0, l1=0.1)
    assert twice.f_star == pytest.approx(problem.f_star, rel=1e-13) and twice.why_no_distance
    bounded = ridge(WIDE[:, :35], Y[:30], 4, l2=0, bounds=(0, None))
    np.testing.assert_allclose(bounded.x_star, nnls(WIDE[:, :35], Y[:30])[0], atol=1e-9)


@given(st.integers(0, 2**32))
def test_there_is_no_gap_exactly_when_a_linear_program_separates_some_rows(seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(6, 30), random.integers(1, 6)
    signs = np.r_[np.ones((1, columns)), random.choice([-1, 0, 0, 1], (rows - 1, columns))]
    y = np.r_[1, -1, random.choice([-1, 1], rows - 2)]
    M = signs * y[:, None]
    limits = np.r_[np.zeros(rows), np.ones(rows)]
    separable = -linprog(-M.sum(0), np.r_[-M, M], limits, bounds=(None, None)).fun > 0.5
    problem = logistic(signs * 10.0 ** random.integers(-4, 5, columns), y, 2, l2=0)
    assert (problem.f_star is None) == separable


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (lambda: logistic(A, A[:, 0] > 0, 4, l2=0), "hyperplane"),
        (lambda: logistic(A, A[:, 0] > 0, 4, l2=0, bounds=(0, None)), "hyperplane"),
        (lambda: softmax(ONE_ROW_APART, CLASSES, 4, l2=0), "hyperplane"),
        (lambda: ridge(np.c_[A, A[:, 0] + 1e-11 * Y], Y, 4, l2=0), "nearly dependent"),
        (lambda: ridge(scipy.sparse.eye_array(3000), np.ones(3000), 4, l2=0), "too large"),
        (lambda: logistic(A, Y > 0, 4, l2=0.004, nonconvex=0.01), "an l2 of 0.005 or more"),
    ],
)
def test_a_missing_gap_is_explained(problem, reason):
    problem = problem()
    assert problem.x_star is problem.f_star is problem.delta_x is None and problem.sigma2 > 0
    method = mg.methods.exact_diffusion(stepsize=0.1)
    for metric in ("gap", "node_gap", "distance"):
        with pytest.raises(mg.InputError, match=f"no {metric}.*{reason}"):
            mg.run(method, problem, RING, rounds=1, metric=metric)


def test_an_l1_term_or_a_box_gives_separable_classes_a_minimum():
    y = A[:, 0] > 0
    for options, l1, high in ({"l1": 0.01}, 0.01, None), ({"bounds": (-2, 2)}, 0, 2):
        smooth = logistic(A, y, 4, l2=0)
        best = minimize(
            lambda v: smooth.value(v[:5] - v[5:]) + l1 * v.sum(),  # noqa: B023
            np.zeros(10),
            bounds=[(0, high)] * 10,
            tol=1e-14,
        )
        assert logistic(A, y, 4, l2=0, **options).f_star == pytest.approx(best.fun, rel=1e-8)


def test_distance_is_refused_where_minimisers_are_many():
    with pytest.raises(mg.InputError, match="7 features have rank 5"):
        mg.build(DSGD, ridge(DEPENDENT, Y, 4, l2=0), RING, rounds=1, metrics="distance")


def test_the_constants_of_a_nonconvex_term_are_attained():
    problem, step = ridge(A, Y, 4, l2=0.1, nonconvex=0.05), 1e-4
    bends = [2 * 0.05, -0.05 / 2]  # at 0 and at 1, as the differences below confirm
    term = 0.05 * (1 - 1 / (1 + (np.array([[0.0], [1.0]]) + step * np.array([[-1, 0, 1]])) ** 2))
    np.testing.assert_allclose(np.diff(term, 2)[:, 0] / step**2, bends, rtol=1e-5)
    spectra = np.array([np.linalg.eigvalsh(4 / 82 * A[i].T @ A[i]) for i in problem.shards])
    expected = spectra.max() + 0.1 + bends[0], spectra.min() + 0.1 + bends[1]
    assert (problem.L, problem.mu) == pytest.approx(expected)
    assert logistic(A, Y > 0, 4, kappa=30, nonconvex=0.05).kappa == pytest.approx(30)


@pytest.mark.parametrize(
    ("build", "l2", "nonconvex", "has_gap"),
    [
        (logistic, 0, 0.1, False),
        pytest.param(logistic, 0.05, 0.1, True, marks=exhaustive),
        pytest.param(softmax, 0.06, 0.1, True, marks=exhaustive),
        pytest.param(softmax, 0.01, 0.1, False, marks=exhaustive),
        pytest.param(softmax, 0, 0, True, marks=exhaustive),
        pytest.param(ridge, 0, 1.0, True, marks=exhaustive),  # convex, though no node's loss is
        pytest.param(ridge, 0, 9.0, False, marks=exhaustive),
    ],
)
def test_a_run_follows_the_definition(build, l2, nonconvex, has_gap):
    problem = build(A, LABELS[build], 4, l2=l2, nonconvex=nonconvex)
    f = jax.jit(jax.value_and_grad(objective(build, l2, nonconvex)))
    x, values, norms = problem.x0, [], []
    for _ in range(6):
        value, gradient = map(np.asarray, f(x))
        x, values, norms = x - 0.1 * gradient, [*values, value], [*norms, np.linalg.norm(gradient)]
    method = mg.methods.central_sgd(stepsize=0.1, batch="full")
    trace = mg.run(method, problem, RING, iterations=5, metrics="gradient_norm" * has_gap or None)
    np.testing.assert_allclose(trace.metrics["gradient_norm"][0], norms, rtol=1e-10)
    if has_gap:
        least = minimize(f, problem.x0, jac=True, tol=1e-12).fun
        np.testing.assert_allclose(trace.gap[0], np.array(values) - least, rtol=1e-9)
    else:
        np.testing.assert_allclose(trace.metrics["loss"][0], values, rtol=1e-12)
        with pytest.raises(mg.InputError, match="may not be convex"):
            trace.curve("gap")


@exhaustive
def test_the_nodes_own_minima_count_the_nonconvex_term():
    problem = ridge(A, Y, 4, l2=0, nonconvex=0.1)
    nodes = [jax.value_and_grad(objective(ridge, 0, 0.1, i, 4 / 82)) for i in problem.shards]
    own = [minimize(jax.jit(f), problem.x0, jac=True, tol=1e-12).fun for f in nodes]
    assert problem.delta_f == pytest.approx(problem.f_star - np.mean(own), rel=1e-9)


@exhaustive
@pytest.mark.parametrize("name", ["gt-saga", "gt-svrg", "exact-diffusion:l1"])
def test_methods_reach_a_stationary_point_on_every_path(name):
    name, _, l1 = name.partition(":")
    problem = softmax(A, CLASSES, 4, l2=0, split="dirichlet:1", nonconvex=0.1, l1=0.01 * bool(l1))
    method = mg.methods.get(name, stepsize=0.03, batch="full" if l1 else 4)
    traces = [
        mg.run(method, problem, RING, iterations=30_000, records=7, **how)
        for how in ({}, {"fast_path": False}, {"spread": "nodes"})
    ]
    for trace in traces:
        assert trace.metrics["gradient_norm"][0, -1] < 1e-8
        assert trace.metrics["loss"][0, -1] == pytest.approx(problem.value(trace.x[0].mean(0)))
        np.testing.assert_allclose(trace.metrics["loss"], traces[0].metrics["loss"], rtol=1e-9)


@exhaustive
def test_a_folder_notices_another_nonconvex_weight(tmp_path):
    def swept(weight):
        problem = logistic(A, Y > 0, 4, l2=0, nonconvex=weight)
        (cell,) = mg.sweep([DSGD], problem, RING, rounds=5, seeds=1, out=tmp_path)
        assert cell.trace.metrics["loss"][0, -1] == pytest.approx(
            problem.value(cell.trace.x[0].mean(0)), rel=1e-12
        )

    swept(0.1), swept(0.1)
    with pytest.raises(mg.InputError, match="what differs: data"):
        swept(0.2)
