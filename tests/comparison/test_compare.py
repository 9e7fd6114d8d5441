"""`mg.compare` as a user sees it. Most tests share two tiny problems, and so their programs."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.comparison.judging import DIVERGED, FELL_SHORT, FINISHED, MADE_IT, STOPPED, Outcome
from mgadsgd_jax.comparison.searching import Search, Trial
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.driver.job import Job

RING = mg.networks.ring(4)
NOISY = mg.problems.random_quadratic(4, 3, kappa=10, sigma=1.0)
EXACT = mg.problems.random_quadratic(4, 3, kappa=30, sigma=0.0)
FORMATS = Path(__file__).parents[1] / "sweeps" / "formats"


class State(NamedTuple):
    x: Any


def descent(gain=1.0, **facts):
    """Gradient descent on the exact average, with a step that cannot be a schedule."""

    class Descent(mg.methods.Recursion):
        lr: float

        def init(self, X, oracle, mixer):
            return State(X)

        def step(self, state, k, oracle, mixer):
            return State(mixer(state.x - gain * self.lr * oracle(state.x)))

        def cost(self):
            return mg.methods.Cost(rounds=1, vectors=1, gradients=1)

    @mg.methods.define("descent", **facts)
    def rule(context, *, lr=0.1, batch=1):
        return Descent(lr, batch=batch)

    return rule()


@pytest.fixture
def jobs(monkeypatch):
    """Those that are executed."""
    started, execute = [], Job.execute
    monkeypatch.setattr(Job, "execute", lambda job, *a: started.append(job) or execute(job, *a))
    return started


def test_winners_are_tuned_alike_and_reported_on_unseen_seeds(jobs):
    methods = ["dsgd", "opapc", mg.methods.dsgd(stepsize=0.01, average="weighted")]
    results = mg.compare(methods, NOISY, RING, rounds=200, trials=24, batch="sampled")
    held = methods[2].label
    assert results.entrants == ("dsgd", held)
    assert "exact gradients" in results.skipped["opapc"]
    assert results.trials.entrant.value_counts().to_dict() == {"dsgd": 24, held: 1}
    assert results.notes == {held: "it has nothing to search"}
    assert list(results.ranking().entrant) == ["dsgd", held]

    tried = results.trials[results.trials.entrant == "dsgd"]
    assert tried.setting.is_unique and tried.setting.iloc[0] == "dsgd"
    assert tried[["stepsize", "half_life"]].notna().all(axis=None)
    assert tried.setting[tried.winner].item() == results.cells[0].trace.label
    assert not any(set(job.seeds) & set(range(8)) for job in jobs if job.referee)
    again = mg.run(results.winners["dsgd"], NOISY, RING, rounds=200, seeds=8)
    np.testing.assert_allclose(results.cells[0].trace.gap, again.gap, rtol=1e-9)


def test_the_search_matches_a_fine_grid_though_the_budget_is_far_too_large(monkeypatch):
    done, advance = [], Execution.advance
    monkeypatch.setattr(
        Execution, "advance", lambda e, last: done.append(last - e.k) or advance(e, last)
    )
    goal = {"target": 1e-9, "relative": True, "rule": "mean"}
    results = mg.compare("exact-diffusion", EXACT, RING, rounds=50_000, trials=30, **goal)
    assert sum(done) < 4 * 50_000  # the winner's two runs, and all the trials
    grid = {"exact-diffusion": {"stepsize": np.geomspace(0.1, 10, 100), "batch": "full"}}
    with pytest.warns(RuntimeWarning, match="diverged"):
        swept = mg.sweep(grid, EXACT, RING, rounds=400, records=401)
    least = swept.summary(**goal).rounds_to_target.min()
    assert least < 400 and results.ranking().score[0] <= 1.03 * least


@pytest.mark.parametrize("scale", [1e-9, 1e7])
def test_a_method_of_ones_own_is_tuned_with_no_known_constant_and_any_scale(scale):
    def f(x, node, key):
        return scale * jnp.sum(jnp.array([1.0, 9.0]) * (x - 1) ** 2) / 2

    problem = mg.problems.from_function(f, np.zeros(2), 4)
    results = mg.compare([descent()], problem, RING, rounds=40, trials=40)
    assert results.winners["descent"].options["lr"] * scale == pytest.approx(2 / 10, rel=0.1)
    assert "no schedule" in results.notes["descent"]


def test_a_declared_choice_among_words_is_searched():
    class Signed(mg.methods.Recursion):
        rate: float

        def init(self, X, oracle, mixer):
            return State(X)

        def step(self, state, k, oracle, mixer):
            return State(mixer(state.x - self.rate * oracle(state.x)))

        def cost(self):
            return mg.methods.Cost(rounds=1, vectors=1, gradients=1)

    @mg.methods.define("signed", search={"size": (0, 0.5), "way": ["up", "still", "down"]})
    def signed(context, *, size=0.1, way="up", batch=1):
        return Signed(size * {"up": -1.0, "still": 0.0, "down": 1.0}[way], batch=batch)

    nearness = {"nearness": lambda X: -jnp.sum((X - EXACT.x_star[None]) ** 2)}
    options = {"node_metrics": nearness, "metric": "nearness", "maximize": True}
    results = mg.compare("signed", EXACT, RING, rounds=50, trials=20, **options)
    assert set(results.trials.way) == {"up", "still", "down"}
    assert results.winners["signed"].options["way"] == "down"
    assert results.trials["size"].between(0, 0.5).all()


@pytest.mark.filterwarnings("ignore:.*far apart")
def test_a_stopped_comparison_resumes_and_an_edit_is_noticed(tmp_path, jobs, monkeypatch):
    def compare(gain=1.0, **options):
        return mg.compare([descent(gain)], EXACT, RING, **{"rounds": 40, "trials": 12} | options)

    whole, everything = compare(), len(jobs)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        execute = Job.execute

        def stopping(job, *arguments):
            if len(jobs) == everything + 2:
                raise KeyboardInterrupt
            return execute(job, *arguments)

        patch.setattr(Job, "execute", stopping)
        compare(out=tmp_path)
    with pytest.raises(mg.InputError, match="unfinished"):
        mg.results.load(tmp_path)
    for results in compare(out=tmp_path), compare(out=tmp_path), mg.results.load(tmp_path):
        pd.testing.assert_frame_equal(results.trials, whole.trials)
        pd.testing.assert_frame_equal(results.ranking(), whole.ranking())
    assert len(jobs) == 2 * everything

    edited = compare(gain=0.1, out=tmp_path)
    assert edited.trials.score[0] != whole.trials.score[0]
    np.testing.assert_array_equal(
        mg.results.load(tmp_path).cells[0].trace.x, edited.cells[0].trace.x
    )
    with pytest.raises(mg.InputError, match="what differs: budget"):
        compare(out=tmp_path, rounds=41)
    with pytest.raises(mg.InputError, match="already holds comparison"):
        mg.sweep("dsgd", EXACT, RING, rounds=40, out=tmp_path)


def test_a_note_of_failure_is_about_all_trials_and_not_the_winners_first_seeds():
    search = Search(SimpleNamespace(notes=[], axes={"stepsize": None}), None, 2)
    arrived = Outcome(FINISHED, (MADE_IT, 9), 9, 0, 1)
    for status, note in (
        (STOPPED, "no trial reached the target"),
        (DIVERGED, "every trial diverged"),
    ):
        failed = Outcome(status, (FELL_SHORT, 0), np.inf, 1, 1)
        search.trials = [Trial(None, failed, confirmed=arrived), Trial(None, arrived)]
        assert not list(search.notes())
        search.trials = [Trial(None, failed)] * 2
        assert list(search.notes()) == [note]


def test_the_first_stored_format_opens(tmp_path):
    results = mg.results.load(FORMATS / "comparison-1")
    assert results.entrants == ("dsgd",) and len(results.trials) == 3
    assert results.ranking().score[0] == results.cells[0].trace.gap[:, -1].mean()
    shutil.copytree(FORMATS / "comparison-1", tmp_path, dirs_exist_ok=True)
    stored = json.loads((path := tmp_path / "comparison.json").read_text())
    for change, words in (
        ({"format_version": 2}, "upgrade"),
        ({"winners": {"a": "../b"}}, "damaged"),
    ):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(mg.InputError, match=words):
            mg.results.load(tmp_path)


def test_a_fault_in_one_method_does_not_stop_the_others():
    @mg.methods.define("broken")
    def broken(context, *, stepsize=0.1):
        return 1 / 0

    results = mg.compare(["broken", descent()], EXACT, RING, rounds=40, trials=1)
    assert results.skipped == {"broken": "ZeroDivisionError('division by zero')"}
    assert results.entrants == ("descent",)
    with pytest.raises(mg.InputError, match=r"none of the methods.*broken.*finite sum"):
        mg.compare(["broken", "gt-saga"], EXACT, RING, rounds=40)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trials": 0}, "trials must"),
        ({"batch": "half"}, "'sampled'"),
        ({"metric": "distanse"}, "did you mean 'distance'"),
        ({"target": 0.1, "unit": "seconds"}, "needs timing"),
        ({"trails": 3}, "did you mean 'trials'"),
        ({"records": [500]}, "beyond the budget"),
    ],
)
def test_bad_arguments_are_refused_before_any_trial(options, words, jobs):
    with pytest.raises(mg.InputError, match=words):
        mg.compare(["dsgd", "dsgt"], NOISY, RING, rounds=40, **options)
    assert not jobs


@pytest.mark.parametrize("search", [{"lr": "tiny"}, {"lr": (1, 0)}, {"lr": []}, {"rate": "step"}])
def test_a_bad_declaration_is_refused(search):
    with pytest.raises(mg.InputError):
        descent(search=search)
