import numpy as np
import pytest
from scipy import optimize, sparse, special
from sklearn.linear_model import LogisticRegression, Ridge

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.problems import optimum
from tests.samples import table

L2 = 0.05


@pytest.mark.parametrize("split", ["sorted", "iid", "dirichlet:0.2"])
@pytest.mark.parametrize(("loss", "classes"), [("logistic", 2), ("softmax", 4), ("ridge", 9)])
def test_the_optimum_is_scikit_learns_whatever_the_split(loss, classes, split):
    A, y = table(101, 5, classes)
    problem = getattr(mg.problems, loss)(A, y, 7, L2, split)
    if loss == "ridge":
        model = Ridge(alpha=101 * L2, fit_intercept=False)
    else:
        options = {"fit_intercept": False, "solver": "newton-cg", "tol": 1e-12}
        model = LogisticRegression(C=1 / (101 * L2), **options)
    np.testing.assert_allclose(problem.x_star, model.fit(A, y).coef_.T.ravel(), atol=1e-8)
    assert np.abs(problem._objective.gradient(problem._minimiser)).max() < 1e-15


def test_constants_match_their_definitions():
    A, labels = table(41)
    y, problem = 2.0 * labels - 1, mg.problems.logistic(A, labels, 3, L2, "dirichlet:1")
    L, sigma2, minima, covariance = 0, 0, [], 0
    for rows in problem.shards:
        weight, a, b = 3 * len(rows) / 41, A[rows], y[rows]
        L = max(L, weight * np.linalg.norm(a, 2) ** 2 / (4 * len(rows)) + L2)
        for x in (np.zeros(4), problem.x_star):
            samples = -weight * (b * special.expit(-b * (a @ x)))[:, None] * a
            sigma2 = max(sigma2, samples.var(0).sum())
        covariance += np.cov(samples.T, bias=True) / 3

        def local(x, weight=weight, a=a, b=b):
            return weight * np.logaddexp(0, -b * (a @ x)).mean() + L2 / 2 * x @ x

        minima.append(optimize.minimize(local, np.zeros(4), tol=1e-10).fun)
    assert (problem.L, problem.mu, problem.sigma2) == pytest.approx((L, L2, sigma2))
    assert problem.delta_f == pytest.approx(problem.f_star - np.mean(minima))
    assert problem.delta_x == pytest.approx(problem.x_star @ problem.x_star)
    p = special.expit(A @ problem.x_star)
    hessian = A.T @ (A * (p * (1 - p))[:, None]) / 41 + L2 * np.eye(4)
    limit = np.trace(np.linalg.solve(hessian, covariance)) / (2 * 3 * 100)
    assert mg.theory.statistical_limit(problem, 100) == pytest.approx(limit)


@pytest.mark.parametrize(("loss", "classes"), [("logistic", 2), ("softmax", 3), ("ridge", 9)])
def test_the_gap_is_right_far_away_and_below_the_rounding_of_f(loss, classes):
    problem = getattr(mg.problems, loss)(*table(50, 4, classes), 6, L2)
    direction = np.random.default_rng(0).normal(size=problem.d)
    for distance in (0.1, 10, 1e4):
        x = problem.x_star + distance * direction
        assert problem.meter(Hardware())(x)["gap"] == pytest.approx(
            problem.value(x) - problem.f_star
        )
    curvature = direction @ problem._objective.hessian(problem._minimiser) @ direction
    gap = problem.meter(Hardware())(problem.x_star + 1e-9 * direction)["gap"]
    assert gap == pytest.approx(1e-18 * curvature / 2, rel=1e-4, abs=0)


@pytest.mark.parametrize(("loss", "classes"), [("logistic", 2), ("softmax", 3)])
def test_sparse_features_and_conjugate_gradients_give_the_dense_problem(loss, classes, monkeypatch):
    A, y = table(60, 30, classes)
    A[np.abs(A) < 1] = 0
    names = ("L", "f_star", "sigma2", "delta_f")
    dense = getattr(mg.problems, loss)(A, y, 4, L2)
    expected = [getattr(dense, name) for name in names]
    monkeypatch.setattr(optimum, "MOST_DENSE_PARAMETERS", 9)
    problem = getattr(mg.problems, loss)(sparse.csr_matrix(A), y, 4, L2)
    assert [getattr(problem, name) for name in names] == pytest.approx(expected, rel=1e-11)
    np.testing.assert_allclose(problem.x_star, dense.x_star, atol=1e-13)


@pytest.mark.parametrize("loss", ["logistic", "ridge"])
def test_kappa_sets_l2(loss):
    assert getattr(mg.problems, loss)(*table(), 10, kappa=5).kappa == pytest.approx(5)


def test_any_two_labels_give_one_problem():
    A, y = table()
    names = np.array(["cat", "dog"])
    optima = [mg.problems.logistic(A, each, 3).x_star for each in (y, 2 * y + 2, names[y], y > 0)]
    for x_star in optima[1:]:
        np.testing.assert_array_equal(x_star, optima[0])


def test_separable_unscaled_data_is_solved():
    A = 1e3 * table(200, 5)[0]
    problem = mg.problems.logistic(A, A[:, 0] > 0, 4, 1e-8)
    assert np.abs(problem._objective.gradient(problem.x_star)).max() < 1e-15


def test_where_conjugate_gradients_give_up_the_hessian_is_formed(monkeypatch):
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(60, 150)) * np.geomspace(1, 1e6, 150), rng.normal(size=60)
    monkeypatch.setattr(optimum, "MOST_DENSE_PARAMETERS", 9)
    vectors, values, _ = np.linalg.svd(A, full_matrices=False)
    f_star = 1e-8 / 2 * np.sum((y @ vectors) ** 2 / (values**2 + 60 * 1e-8))
    assert mg.problems.ridge(A, y, 1, 1e-8).f_star == pytest.approx(f_star, rel=1e-8, abs=0)
    monkeypatch.setattr(optimum, "MOST_HESSIAN_PARAMETERS", 9)
    with pytest.raises(mg.InputError, match="standardise the features or raise l2"):
        _ = mg.problems.ridge(A, y, 1, 1e-8).f_star


@pytest.mark.parametrize(
    ("name", "f_star"),
    [("a1a", 0.327062131260), ("mushrooms", 0.050301979486), ("sonar.csv", 0.429921255344)],
)
def test_reference_optima(real_data, name, f_star):
    data = mg.data.load(real_data / "datasets" / name)
    problem = mg.problems.logistic(data.features, data.labels, 13)
    assert problem.f_star == pytest.approx(f_star, abs=1e-12)


A, Y = table()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"features": np.where(A[3, 2] == A, np.nan, A)}, r"features\[3, 2\] is NaN"),
        ({"features": sparse.csr_array(np.where(A[3, 2] == A, np.inf, A))}, r"features\[3, 2\]"),
        ({"features": A[:, 0]}, "rows × columns"),
        ({"features": A + 1j}, "real numbers"),
        ({"labels": np.where(np.arange(50) == 7, np.nan, Y)}, r"labels\[7\]"),
        ({"labels": Y[:-1]}, "50 rows"),
        ({"labels": np.ones(50)}, "one class only"),
        ({"labels": np.arange(50) % 3}, "3 distinct values.*softmax"),
        ({"nodes": 51}, "51 nodes cannot share 50 rows"),
        ({"l2": -1}, "l2 must be a number at least 0"),
        ({"nonconvex": -1}, "nonconvex must be a number at least 0"),
        ({"l2": 0.1, "kappa": 10}, "give one"),
        ({"split": "random"}, "sorted, contiguous, iid"),
        ({"split": "dirichlet"}, "dirichlet:0.1"),
        ({"split": np.arange(50) % 3}, "3 owners"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        mg.problems.logistic(**{"features": A, "labels": Y, "nodes": 5, **change})


@pytest.mark.parametrize("nodes", [1, 2])
def test_l_of_a_large_shard_with_a_clustered_spectrum_is_the_closed_form(nodes):
    """Differences along a path. The steeper node comes second."""
    m = 700
    block = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(m, m + 1))
    A = sparse.block_diag([0.9 * block, block][-nodes:])
    problem = mg.problems.ridge(A, np.ones(m * nodes), nodes, 1e-9, "contiguous")
    exact = 4 * np.cos(np.pi / (2 * m + 2)) ** 2 / m
    assert 0 <= (problem.L - 1e-9) / exact - 1 < 1e-13
