import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.results import Results, cost_to_reach
from tests.results.fakes import trace


@given(st.integers(0, 1000), st.floats(0.05, 0.9), st.booleans())
def test_by_the_mean_rule_the_mean_must_stay_at_the_target(seed, target, maximize):
    gap = np.random.default_rng(seed).random((3, 9)) * np.linspace(1.5, 0.2, 9)
    staying = [k for k in range(9) if (gap.mean(0)[k:] <= target).all()]
    run, sign = trace(gap), -1 if maximize else 1
    run.metrics["own"] = sign * gap
    found = cost_to_reach(run, sign * target, metric="own", maximize=maximize, rule="mean")
    assert found.tolist() == 3 * [10 * staying[0] if staying else np.inf]


def test_best_follows_the_metric_and_never_prefers_a_lost_run():
    runs = [trace([[9, gap]], order=name) for name, gap in (("a", 1), ("b", 2), ("c", np.inf))]
    for run, accuracy in zip(runs, (0.5, 0.9, np.nan), strict=True):
        run.metrics["accuracy"] = np.array([[0, accuracy]])
    results = Results.of(runs[::-1])
    assert results.best().cells[0].options == {"order": "a"}
    assert results.best(metric="accuracy", maximize=True).cells[0].options == {"order": "b"}
    assert {"final_accuracy_ci_low", "final_gap_median"} <= set(results.summary())


def test_a_target_reached_by_luck_gives_a_warning(recwarn):
    where = mg.problems.random_quadratic(16, kappa=10, sigma=1.0), mg.networks.ring(16)
    grid, effort = {"dsgd": {"stepsize": [0.003, 0.03, 0.3, 3]}}, {"rounds": 1000, "seeds": 8}
    for rule, step in (("mean", 0.03), ("first", 0.3)):
        (cell,) = mg.tune(grid, *where, target=3e-3, rule=rule, **effort)
        assert cell.options["stepsize"] == step
        assert any("luck decides" in str(each.message) for each in recwarn) == (rule == "first")


def test_a_winner_whose_nodes_disagree_gives_a_warning(recwarn):
    options = {"kappa": 10, "heterogeneity": 10, "sigma": 1, "curvature": "identical"}
    where = mg.problems.random_quadratic(32, **options), mg.networks.ring(32)
    grid, steps = {"dsgd": {"stepsize": [1e-4, 1e-3, 1e-2, 0.1]}}, {}
    for metric in ("node_gap", None):
        (cell,) = mg.tune(grid, *where, rounds=1000, metric=metric)
        steps[metric] = cell.options["stepsize"]
        assert any("far apart" in str(each.message) for each in recwarn) == (metric is None)
    assert steps["node_gap"] < steps[None]


def test_tune_refuses_an_unknown_metric_before_it_runs(compilations):
    where = mg.problems.random_quadratic(3, 7), mg.networks.ring(3)
    with pytest.raises(mg.InputError, match="unknown metric 'gapp'"):
        mg.tune("dsgd", *where, rounds=10, metric="gapp")
    assert "jit(advance)" not in compilations
