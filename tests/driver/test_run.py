import pickle
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver import compiling, pace, placement
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.parts.budget import Budget
from tests import samples

METHOD = mg.methods.mgadsgd(stepsize=0.3, momentum=0.1, depth=3)


def run(method=METHOD, problem=None, network=None, **options):
    options = {"iterations": 40, "seeds": 4, "records": 5, **options}
    return mg.run(method, problem or samples.logistic(), network or samples.ring(), **options)


def job(problem, iterations):
    plan = Plan.of(METHOD, problem, samples.ring(), Budget("iterations", iterations), 5)
    return Job([plan], np.arange(4), jax.random.key(0))


def test_shapes_and_the_two_ends():
    trace, problem = run(), samples.logistic()
    assert trace.gap.shape == trace.consensus.shape == (4, 5)
    assert trace.x.shape == (4, 6, 4)
    assert trace.rounds.tolist() == [0, 60, 120, 180, 240]
    np.testing.assert_allclose(trace.gap[:, 0], np.log(2) - problem.f_star)
    assert len(np.unique(trace.gap[:, -1])) == 4
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(trace)).gap, trace.gap)


@pytest.mark.parametrize(
    ("options", "seeds", "records"),
    [
        ({"seeds": 3}, slice(3), slice(None)),
        ({"seeds": [3, 1]}, [3, 1], slice(None)),
        ({"records": 1000}, slice(None), slice(None, None, 10)),
        ({"devices": jax.devices()[:1]}, slice(None), slice(None)),
        ({"tuned": False}, slice(None), slice(None)),
        ({"key": jax.random.key(0)}, slice(None), slice(None)),
        ({"key": jax.random.PRNGKey(0)}, slice(None), slice(None)),
    ],
)
def test_a_seeds_curve_does_not_depend_on_how_it_is_run(options, seeds, records):
    np.testing.assert_allclose(run(**options).gap[:, records], run().gap[seeds], rtol=1e-11)


def test_another_key_gives_other_curves():
    assert not np.allclose(run(key=1).gap, run().gap)


def test_blocks_of_seeds_change_nothing(monkeypatch):
    expected = run().gap
    monkeypatch.setattr(placement, "CACHE_ENTRIES", 48)
    np.testing.assert_allclose(run(seeds=11).gap[:4], expected, rtol=1e-11)


def test_slices_change_nothing_and_progress_counts_true(monkeypatch):
    expected, heard = run().gap, []
    monkeypatch.setattr(pace, "SLICE_SECONDS", 0)
    (trace,) = job(samples.logistic(), 40).run(heard.append)
    np.testing.assert_array_equal(trace.gap, expected)
    assert heard == list(range(1, 41))


def test_new_values_of_the_same_shape_do_not_compile_again(compilations):
    run()
    compilations.clear()
    method = mg.methods.mgadsgd(stepsize=0.1, momentum=0.2, depth=9, batch=3, eta=0.1)
    problem = mg.problems.logistic(*samples.table(seed=1), 6, 0.02)
    run(method, problem, mg.networks.ring(6, weights="lazy-metropolis"), iterations=99, key=5)
    assert compilations == []
    run(records=6)
    assert "jit(advance)" in compilations


def test_the_program_does_not_grow_with_the_data():
    def size(rows):
        some = job(mg.problems.logistic(*samples.table(rows), 6), 10)
        return len(compiling.compile_for(some, some.placement).advance.as_text())

    assert size(60_000) < 1.05 * size(600)


@pytest.mark.parametrize(("unit", "spent"), [("rounds", 96), ("vectors", 96), ("samples", 99)])
def test_a_budget_in_any_unit_is_never_exceeded(unit, spent):
    assert getattr(run(iterations=None, **{unit: 100}), unit)[-1] == spent


def test_divergence_is_reported_with_its_iteration():
    problem = samples.quadratic()
    with pytest.warns(
        RuntimeWarning, match=r"diverged at iteration \d+ \(4 of 4.*smaller stepsize"
    ):
        trace = run(mg.methods.dsgd(stepsize=3.0), problem, iterations=1000)
    assert trace.status == "diverged"
    assert np.isinf(trace.gap[:, 1:]).all()
    first = trace.diverged_at.min()
    assert run(mg.methods.dsgd(stepsize=3.0), problem, iterations=first - 1).status == "ok"


def test_a_seed_that_diverges_spoils_no_other():
    A = np.ones((60, 1))
    A[0] = 1e4  # a seed that draws this row is thrown far away
    problem, method = mg.problems.ridge(A, np.arange(60), 6, 0.1), mg.methods.dsgd(stepsize=0.5)
    with pytest.warns(RuntimeWarning, match="diverged"):
        trace = run(method, problem, iterations=12, seeds=8)
    assert 0 < trace.diverged.sum() < 8
    alone = run(method, problem, iterations=12, seeds=np.flatnonzero(~trace.diverged))
    np.testing.assert_allclose(trace.gap[~trace.diverged], alone.gap, rtol=1e-11)


def test_float32_follows_float64_and_warns_at_its_floor():
    expected = run().gap
    with jax.enable_x64(False):
        trace = run()
        assert trace.gap.dtype == trace.x.dtype == np.float32
        np.testing.assert_allclose(trace.gap, expected, rtol=1e-3)
        with pytest.warns(RuntimeWarning, match="float32's floor"):
            run(mg.methods.mgadsgd(batch="full"), iterations=400)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"iterations": None, "rounds": 5},
            "too small for one iteration of mgadsgd, which needs 6",
        ),
        ({"rounds": 10}, "exactly one budget"),
        ({"iterations": None}, "exactly one budget"),
        ({"iterations": 10**12}, "more than"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"records": 1}, "records"),
        ({"network": mg.networks.ring(5)}, "nodes=5"),
        ({"method": "dsgd"}, "must be a Method"),
        ({"method": mg.methods.dsgd(batch=10**12)}, "smaller batch"),
    ],
)
def test_bad_input_is_refused_before_anything_compiles(options, words, compilations):
    with pytest.raises(ValueError, match=words):
        run(**options)
    assert compilations == []


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("mgadsdg", {}, "did you mean 'mgadsgd'.*dsgd"),
        ("mgadsgd", {"step": 1}, "stepsize, momentum, depth"),
        ("mgadsgd", {"stepsize": -1}, "stepsize must be a number above 0"),
        ("mgadsgd", {"depth": 2.5}, "depth must be a whole number"),
        ("mgadsgd", {"batch": "all"}, "'full'"),
        ("mgadsgd", {"momentum": 2}, "at most 1"),
        ("dsgd", {"average": "yes"}, "average must be"),
    ],
)
def test_bad_methods(name, options, words):
    with pytest.raises(ValueError, match=words):
        mg.methods.get(name, **options)


def test_importing_is_light_and_changes_no_setting():
    script = """
import sys, mgadsgd_jax as mg, mgadsgd_jax.cli
assert not {"jax", "scipy", "pandas", "sklearn", "networkx", "matplotlib"} & set(sys.modules)
import jax, matplotlib
before = dict(jax.config.values), dict(dict.items(matplotlib.rcParams))
for name in mg.__all__:
    getattr(mg, name)
assert all(jax.config.values[name] == value for name, value in before[0].items())
assert dict(dict.items(matplotlib.rcParams)) == before[1]
jax.config.update("jax_num_cpu_devices", 3)  # fails if the import started JAX
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize("entries", [1, 8 * 17])
@pytest.mark.parametrize("stepsize", [0.1, 1.6])
def test_how_many_records_wait_for_the_meter_changes_nothing(monkeypatch, entries, stepsize):
    problem, method = mg.problems.ridge(*samples.table(), 6), mg.methods.dsgd(stepsize=stepsize)
    run = partial(mg.run, method, problem, samples.ring(), rounds=100, seeds=4, records=41)
    expected = run()
    assert expected.diverged.all() == (stepsize > 1)
    monkeypatch.setattr("mgadsgd_jax.driver.compiling.DEFERRED_ENTRIES", entries)
    np.testing.assert_allclose(run().gap, expected.gap, rtol=1e-12)


def test_a_run_that_ends_above_its_start_says_so():
    with pytest.warns(RuntimeWarning, match="ended above its start"):
        trace = run(mg.methods.dsgd(stepsize=0.5), x0=samples.logistic().x_star + 1e-3)
    assert (trace.status, "smaller stepsize" in trace.message) == ("ok", True)
    assert run().message == ""
