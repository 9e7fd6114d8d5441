"""The gap is true at large margins, keeps its digits near x*, and can be differentiated."""

import decimal
import functools

import jax
import numpy as np
import pytest
from scipy import special
from sklearn import datasets

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.kernel import why_not
from mgadsgd_jax.oracles.linear import LinearMeter, LinearModel
from mgadsgd_jax.oracles.losses import Logistic, Softmax
from mgadsgd_jax.oracles.matrices import in_blocks
from mgadsgd_jax.oracles.native.linear import NativeMeter
from mgadsgd_jax.oracles.shards import Shards
from tests import samples
from tests.problems.exact import DIGITS, exactly, rounded

either_path = pytest.mark.parametrize("kernel", [True, False])


def gap_at_the_start(problem, kernel):
    meter = problem.meter(Hardware(cores=2 * kernel))
    return float(jax.jit(lambda meter, x: meter(x))(meter, problem.x0)["gap"])


@functools.cache
def raw(name):
    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    if name == "digits":
        return mg.problems.softmax(features, labels, 4, 1e-5)
    return mg.problems.logistic(features, labels, 4)


@either_path
@pytest.mark.parametrize(
    ("name", "classes", "gap"), [("digits", 10, 2.302), ("breast_cancer", 2, 0.596)]
)
def test_raw_data_in_float32(name, classes, gap, kernel):
    with jax.enable_x64(False):
        found = gap_at_the_start(raw(name), kernel)
    assert found == pytest.approx(gap, abs=5e-4)
    assert found == pytest.approx(np.log(classes) - raw(name).f_star, rel=2e-6)


@either_path
@pytest.mark.parametrize(("loss", "gap"), [("logistic", 0.478), ("softmax", 0.502)])
def test_one_long_row_in_float64(real_data, loss, gap, kernel):
    data = mg.data.load(real_data / "datasets" / "sonar.csv")
    features = (data.features - data.features.mean(0)) / data.features.std(0)
    features[6] *= 100
    problem = getattr(mg.problems, loss)(features, data.labels, 4)
    found = gap_at_the_start(problem, kernel)
    assert found == pytest.approx(gap, abs=5e-4)
    assert found == pytest.approx(np.log(2) - problem.f_star, rel=1e-13)


@either_path
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("loss", [Logistic(), Softmax()], ids=lambda loss: loss.name)
def test_one_rows_excess_is_right_in_relative_terms_at_every_size(loss, dtype, kernel):
    if kernel and why_not():
        pytest.skip(why_not())
    sizes = np.concatenate([np.geomspace(1e-12, 1e12, 49), np.linspace(0.1, 3, 30), [41, 90, 800]])
    changes = np.concatenate([sizes, -sizes]).astype(dtype)[:, None]
    softmax, limits = isinstance(loss, Softmax), np.finfo(dtype)
    changes = changes * np.array([0, 1, -0.5] if softmax else [1], dtype)
    shards, order = Shards.lay_out([np.arange(1)])
    of_row = jax.jit(lambda meter: meter.excess(changes, 0 * changes[:, 0]))

    for margin in (0, 1, 5, 30, 85, 110, 740, 1e4):
        z = np.array([0, -margin, -margin / 2] if softmax else [-margin, 0], float)
        with decimal.localcontext(DIGITS, prec=120):
            odds, u = np.exp(exactly(z)), exactly(changes if softmax else changes * [1, 0])
            most = (exactly(z) + u).max(1)
            totals = np.exp(exactly(z) + u - most[:, None]).sum(1) / odds.sum()
            true = rounded([total.ln() for total in totals] + most - u @ odds / odds.sum())
        with jax.enable_x64(dtype == "float64"):
            z = z[None, None] if softmax else z[None, :1]
            model = LinearModel(in_blocks(np.ones((1, 1)), order, dtype), z, shards, 0.0, loss)
            fields = model, 0.0, loss.anchor(z)
            found = of_row(NativeMeter(*fields, 1) if kernel else LinearMeter(*fields))
        floor = max(1e13 * float(limits.tiny), 1e-100)
        np.testing.assert_allclose(found, true, rtol=16 * (4 + margin) * limits.eps, atol=floor)


@pytest.mark.parametrize(("loss", "classes"), [("logistic", 2), ("softmax", 3)])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_gaps_derivative_is_the_gradient_at_large_margins(loss, classes, dtype):
    A, y = samples.table(30, 4, classes)
    A[:6] *= 1e4
    problem = getattr(mg.problems, loss)(A, y, samples.NODES, 1e-6)
    x_star, direction = problem.x_star, np.random.default_rng(0).normal(size=problem.d)
    assert np.abs(A @ x_star.reshape(4, -1)).max() > 800
    points = np.array([0 * x_star, -x_star, 2 * x_star, 1e3 * direction, x_star], dtype)

    def first_gap(x0):
        return mg.simulate(algorithm, 0, records=2, x0=x0)[0]["gap"][0]

    with jax.enable_x64(dtype == "float64"):
        algorithm = mg.build(mg.methods.dsgd(batch="full"), problem, samples.ring(), rounds=1)
        found = list(map(jax.jit(jax.grad(first_gap)), points))

    def chances(x):
        z = A @ x.reshape(4, -1)
        return special.softmax(z, 1) if classes > 2 else special.expit(z)

    def rounding(x, dtype):
        """Of the slopes, and of the predictions where the loss bends."""
        moves = (np.abs(A) @ np.abs(x).reshape(4, -1)).max(1, keepdims=True)
        changes = 1 + chances(x) * (1 - chances(x)) * moves
        return np.finfo(dtype).eps * (np.abs(A).T @ changes).ravel() / 30

    targets = np.eye(classes)[y] if classes > 2 else y[:, None]
    for x, derivative in zip(points.astype(float), found, strict=True):
        gradient = (A.T @ (chances(x) - targets)).ravel() / 30 + 1e-6 * x
        assert (
            abs(derivative - gradient) <= 8 * (rounding(x, dtype) + rounding(x_star, float))
        ).all()
