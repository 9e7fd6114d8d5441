"""Runs that could end in a wrong number or a wrong status without a word."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from tests import samples


@pytest.mark.parametrize("build", [samples.logistic, samples.quadratic, samples.model])
def test_a_problem_is_read_only(build):
    problem = build()
    for name in ("x0", "L", "l2"):
        with pytest.raises(mg.InputError, match="read-only"):
            setattr(problem, name, 1.0)
    with pytest.raises(ValueError, match="read-only"):
        (problem.x0["w"] if build is samples.model else problem.x0)[0] = 1


def test_a_problem_keeps_its_own_copy_of_the_data():
    A, y = samples.table()
    problem = mg.problems.ridge(A, y * 1.0, 6, 0.1)
    before = problem.value(np.ones(4))
    A[:] = 0
    assert problem.value(np.ones(4)) == before


def test_a_network_is_read_only():
    network = mg.networks.ring(4)
    with pytest.raises(AttributeError):
        network.sparse = None
    with pytest.raises(ValueError, match="read-only"):
        network.sparse.data[0] = 9
    network.sparse.data = np.zeros(12)
    network.matrix()[0] = 9
    np.testing.assert_array_equal(network.matrix(), mg.networks.ring(4).matrix())


@pytest.mark.parametrize(
    ("name", "options"),
    [("mgadsgd", {"depth": 8}), ("acc-gt", {}), ("opapc", {}), ("tracked", {}), ("mudag", {})],
)
def test_a_step_may_warm_up_from_zero(name, options):
    problem = samples.logistic()
    warm_up = optax.linear_schedule(0, 0.2 / problem.L, 10)
    method = mg.methods.get(name, stepsize=warm_up, batch="full", **options)
    trace = mg.run(method, problem, samples.ring(), iterations=200)
    assert trace.status == "ok"
    assert trace.gap[0, -1] < 1e-4 * trace.gap[0, 0]


def test_a_model_that_blows_up_is_not_ok():
    with pytest.warns(RuntimeWarning, match="diverged"):
        trace = mg.run(mg.methods.dsgd(stepsize=2.0), samples.model(), samples.ring(), rounds=60)
    assert trace.status == "diverged"
    assert trace.metrics["loss"][0, -1] == np.inf


def test_an_oracle_does_not_solve_for_the_optimum(monkeypatch):
    problem = mg.problems.logistic(*samples.table(), 6, 0.1)
    monkeypatch.delattr("mgadsgd_jax.problems.optimum.Objective.minimiser")
    assert problem.oracle("full", Hardware())(jnp.zeros((6, 4))).shape == (6, 4)
