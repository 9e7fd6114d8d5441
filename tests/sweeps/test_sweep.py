import subprocess
import sys

import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.driver import memory
from mgadsgd_jax.sweeps import chunking
from tests import samples

STEPS = {"dsgd": {"stepsize": [0.01, 0.03, 0.1, 0.3, 0.5]}}
BUDGET = {"rounds": 60, "records": 4}


def assert_cells_equal_runs(results, problem_for, networks, seeds):
    for cell in results:
        network = networks[cell.setting["graph"]]
        method = mg.methods.get(cell.trace.method, **cell.options)
        alone = mg.run(method, problem_for(network.n), network, seeds=seeds, **BUDGET)
        np.testing.assert_allclose(cell.trace.gap, alone.gap, rtol=1e-10)
        np.testing.assert_allclose(cell.trace.x, alone.x, atol=1e-12)
        assert cell.trace.parameters == alone.parameters


def test_each_cell_equals_its_own_run():
    def problem_for(n):
        return mg.problems.random_quadratic(n, 4, kappa=10, sigma=0.5)

    networks = {"ring:6": samples.ring(), "path:3": mg.networks.path(3)}
    methods = [
        {"mgadsgd": {"stepsize": [0.1, 0.3], "depth": [2, 3], "batch": 1}},
        mg.methods.dsgd(batch="full"),
    ]
    results = mg.sweep(methods, problem_for, list(networks.values()), seeds=3, **BUDGET)
    assert len(results) == 10
    assert_cells_equal_runs(results, problem_for, networks, 3)


@pytest.mark.exhaustive
def test_cells_are_the_same_on_1_2_and_8_devices():
    script = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 8)
import mgadsgd_jax as mg
from tests import samples
setting, options = (samples.logistic(), samples.ring()), {"rounds": 50, "seeds": 7, "records": 4}
steps = [0.1, 0.2, 0.3]
alone = [mg.run(mg.methods.dsgd(stepsize=step), *setting, **options).gap for step in steps]
for count in (1, 2, 8):
    devices = jax.devices()[:count]
    results = mg.sweep({"dsgd": {"stepsize": steps}}, *setting, devices=devices, **options)
    np.testing.assert_allclose([cell.trace.gap for cell in results], alone, rtol=1e-10)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("most_runs", [1000, 14, 4])
def test_step_sizes_compile_once_however_they_are_cut(most_runs, compilations, monkeypatch):
    monkeypatch.setattr(chunking, "_most_runs", lambda job: most_runs)
    results = mg.sweep(STEPS, samples.quadratic(), samples.ring(), seeds=7, **BUDGET)
    assert compilations.count("jit(advance)") == 1
    assert_cells_equal_runs(results, lambda n: samples.quadratic(), {"ring:6": samples.ring()}, 7)


def test_a_sweep_too_large_for_memory_at_once_runs_in_chunks(monkeypatch):
    monkeypatch.setattr(memory, "free_on", lambda device: 40_000)
    setting = samples.quadratic(), samples.ring()
    with pytest.raises(ValueError, match="GB of memory"):
        mg.run(mg.methods.dsgd(), *setting, seeds=100, **BUDGET)
    (cell,) = mg.sweep("dsgd", *setting, seeds=100, **BUDGET)
    assert len(np.unique(cell.trace.gap[:, -1])) == 100


def test_a_diverging_configuration_spoils_no_other():
    grid = {"dsgd": {"stepsize": [0.1, 5.0]}}
    with pytest.warns(RuntimeWarning, match="stepsize=5 diverged"):
        summary = mg.sweep(grid, samples.quadratic(), samples.ring(), seeds=3, **BUDGET).summary()
    assert summary["diverged"].tolist() == [0, 3]
    assert np.isfinite(summary["final_gap"]).tolist() == [True, False]


def test_tuning_chooses_on_some_seeds_and_reports_on_others(tmp_path, recwarn):
    setting = samples.quadratic(), samples.ring()
    (best,) = mg.tune(STEPS, *setting, seeds=7, fresh_seeds=3, out=tmp_path, **BUDGET)
    tried = mg.results.load(tmp_path).summary()
    assert best.options == {"stepsize": tried.loc[tried["final_gap"].idxmin(), "stepsize"]}
    assert best.trace.seeds.tolist() == [7, 8, 9]
    assert set(tried["seeds"]) == {7}
    assert not [warning for warning in recwarn if "edge" in str(warning.message)]
    with pytest.warns(RuntimeWarning, match="stepsize, 0.003, is the largest tried"):
        mg.tune({"dsgd": {"stepsize": [0.001, 0.003]}}, *setting, seeds=3, **BUDGET)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        (
            {"dsgd": {"stepsize": range(1, 1001), "batch": range(1, 1001)}},
            "1,000,000 configurations",
        ),
        ({"dsgd": {"stepsiz": [1]}}, "did you mean 'stepsize'"),
        ({"dsgd": {"stepsize": []}}, "empty list"),
        ({"dsgd": 0.1}, "methods must be"),
    ],
)
def test_bad_grids(methods, words, compilations):
    with pytest.raises(ValueError, match=words):
        mg.sweep(methods, samples.quadratic(), samples.ring(), **BUDGET)
    assert compilations == []
