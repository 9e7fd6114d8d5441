"""Variance reduction: every kind of data, exact convergence, and what is refused."""

from itertools import islice

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax.base import memory
from tests import samples
from tests.methods.harness import RowWorld, iterations_to_1e8, plan_of, reference_sum, walk
from tests.methods.table import TABLE, USUAL, all_but_some_are_exhaustive
from tests.methods.transcriptions.core import dsgt

NAMES = ["gt-saga", "gt-svrg", "gt-sarah", "acc-vr-extra"]
each_method = all_but_some_are_exhaustive(*USUAL, among=NAMES)
SHARDS = np.split(np.random.default_rng(0).permutation(50), [1, 4, 9, 15, 22])


def transcribed(name, world, iterations):
    row = TABLE[name]
    *_, last = islice(row.transcription(world, lambda k: 0.1, **row.variants[0]), iterations)
    return last


def run(name, problem, batch, iterations):
    method = mg.methods.get(name, stepsize=0.1, batch=batch, **TABLE[name].variants[0])
    return mg.run(method, problem, samples.ring(), iterations=iterations, records=2)


@pytest.mark.parametrize(
    ("name", "loss", "layout", "batch"),
    [
        ("gt-saga", "softmax", sparse.csr_array, 3),
        ("gt-saga", "ridge", np.asarray, 1),
        ("gt-svrg", "softmax", sparse.csr_array, 1),
        ("acc-vr-extra", "logistic", sparse.csr_array, 3),
    ],
)
def test_a_run_on_unequal_shards_matches_the_transcription(name, loss, layout, batch):
    A, y = samples.table(classes=2 if loss == "logistic" else 3)
    world = RowWorld(loss, layout(A * (A > 0.5)), y, SHARDS, samples.ring(), 0.1, batch=batch)
    x = run(name, world.problem, batch, 25).x[0]
    np.testing.assert_allclose(x, transcribed(name, world, 25), atol=1e-12, rtol=0)


@each_method
def test_a_model_of_ones_own_on_a_pytree_matches_the_transcription(name):
    def loss(params, batch):
        return jnp.mean((batch[0] @ jnp.append(params["w"], params["b"]) - batch[1]) ** 2) / 2

    A, y = samples.table()
    start = {"w": np.zeros(3), "b": np.zeros(())}
    problem = mg.problems.from_loss(loss, start, (A, 1.0 * y), 6, SHARDS, L=1, mu=1e-30)
    x = run(name, problem, 2, 12).x
    world = RowWorld("ridge", A, y, SHARDS, samples.ring(), 1e-30)
    ours = np.column_stack([x["w"][0], x["b"][0]])
    np.testing.assert_allclose(ours, transcribed(name, world, 12), atol=1e-12, rtol=0)


def test_the_reference_sum_is_rebuilt_right():
    problem = reference_sum().problem
    np.testing.assert_allclose(problem.x_star[:3], [1.162483, 0.825722, 0.839098], atol=5e-7)
    assert (problem.L, problem.terms().smoothness) == pytest.approx((0.180008, 0.26), abs=5e-7)


@pytest.mark.parametrize(
    ("name", "mu", "expected"),
    [
        ("gt-saga", 0.01, 1991),
        ("gt-svrg", 0.01, 1987),
        ("acc-vr-extra", 0.01, 752),
        ("acc-vr-extra", 0.001, 2945),
        ("gt-saga", 0.001, 19_117),
    ],
)
def test_the_defaults_take_about_the_known_iterations(name, mu, expected):
    most = 4000 if expected < 4000 else 24_000
    iterations, _ = iterations_to_1e8(mg.methods.get(name), reference_sum(mu), most)
    assert iterations == pytest.approx(expected, rel=0.05)


@each_method
def test_a_constant_step_reaches_1e12_on_heart_scale(name, heart):
    trace = mg.run(mg.methods.get(name), heart, mg.networks.ring(16), rounds=20_000, records=21)
    assert isinstance(trace.parameters["stepsize"], float)
    assert trace.parameters["batch"] < heart.rows / 16 / 2
    assert trace.gap[0, -1] < 1e-12


@pytest.mark.parametrize("name", NAMES[:2])
def test_with_one_row_per_node_it_is_diging(name):
    A, y = samples.table(6)
    world = RowWorld("ridge", A, y, np.arange(6)[:, None], samples.ring(), 0.1, batch=1)
    expected = list(islice(dsgt(world, lambda k: 0.1, "cta"), 5))
    ours, _ = walk(mg.methods.get(name, stepsize=0.1), world, 5)
    np.testing.assert_allclose(ours, expected, atol=1e-13)


def test_a_linear_models_table_holds_a_number_for_each_row_and_class():
    problem = mg.problems.softmax(*samples.table(classes=3), 6, 0.1, SHARDS)
    state = mg.build(mg.methods.gt_saga(), problem, samples.ring(), rounds=1).init(0)
    assert state.variables.memory.parts.shape == (6, 28, 3)


@each_method
def test_a_problem_without_rows_is_refused(name):
    with pytest.raises(mg.InputError, match=r"needs a finite sum.*dsgt"):
        plan_of(mg.methods.get(name), samples.quadratic(), samples.ring(), 5)
    with pytest.raises(mg.InputError, match="whole number"):
        mg.methods.get(name, batch="full")


def test_a_table_that_does_not_fit_is_refused_before_compiling(monkeypatch, compilations):
    rows = np.zeros((60_000, 1))
    problem = mg.problems.from_loss(lambda x, a: a.sum() * x.sum(), np.zeros(10**5), rows, 6, "iid")
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**10)
    compilations.clear()
    with pytest.raises(mg.InputError, match=r"tables, of 10,000 rows × 100,000.*gt-svrg"):
        mg.run(mg.methods.gt_saga(stepsize=0.1), problem, samples.ring(), rounds=5)
    assert compilations == []
