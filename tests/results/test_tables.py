import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mgadsgd_jax.results import Results, cost_to_reach, format_table
from tests.results.fakes import trace

GAPS = [[8, 2, 1], [8, 4, 3], [8, 1, np.inf]]


@given(st.integers(2, 30), st.floats(0, 1))
def test_statistics_are_those_of_numpy_and_scipy(seeds, share):
    gap = np.random.default_rng(seeds).random((seeds, 3))
    curves = Results.of(trace(gap)).curves(0.9, [share])
    low, high = stats.t.interval(0.9, seeds - 1, gap.mean(0), stats.sem(gap))
    expected = {"ci_low": low, "ci_high": high, "median": np.median(gap, 0)}
    expected[f"q{100 * share:g}"] = np.quantile(gap, share, 0)
    for name, values in expected.items():
        np.testing.assert_allclose(curves[f"gap_{name}"], values)


def test_diverged_seeds_are_counted_and_never_averaged_away():
    results = Results.of(trace(GAPS))
    curves = results.curves()
    assert curves["diverged"].tolist() == [0, 0, 1]
    assert curves["gap_mean"].tolist() == [8, pytest.approx(7 / 3), np.inf]
    assert curves["gap_median"].tolist() == [8, 2, 3]
    assert results.table()["gap"].tolist() == np.ravel(GAPS).tolist()


def test_a_run_that_never_reaches_the_target_is_reported_as_such():
    assert cost_to_reach(trace(GAPS), 2).tolist() == [10, np.inf, np.inf]
    assert cost_to_reach(trace(GAPS), 0.4, "vectors", relative=True).tolist() == [20, 40, np.inf]
    row = Results.of(trace(GAPS)).summary(target=2).iloc[0]
    assert (row["reached"], row["rounds_to_target"], row["seeds"]) == (1, np.inf, 3)


def test_the_best_for_a_target_is_not_the_best_for_a_budget():
    curves = {1.0: [9, 8, 7], 2.0: [9, 5, 1], 3.0: [9, 2, 2], 4.0: [9, 0, np.inf]}
    results = Results.of([trace([gap], stepsize=step) for step, gap in curves.items()])
    assert results.best().cells[0].options == {"stepsize": 2}
    assert results.best(target=3).cells[0].options == {"stepsize": 3}


def test_text_stays_text():
    table = pd.DataFrame({"=name": ["=1+1", "a_b $5% | c", "-x"], "gap": [-1.5, 2e-7, np.inf]})
    back = pd.read_csv(io.StringIO(format_table(table, "csv")))
    assert back["'=name"].tolist() == ["'=1+1", "a_b $5% | c", "'-x"]
    assert back["gap"].tolist() == table["gap"].tolist()
    assert r"| a_b \$5% \| c | 2e-07 |" in format_table(table, "markdown")
    latex = format_table(table, "latex")
    assert r"a\_b \$5\% \textbar{} c & $2 \times 10^{-7}$ \\" in latex
    assert r"$\infty$" in latex


def test_select_takes_a_list_and_refuses_a_value_that_no_cell_has():
    results = Results.of([trace(GAPS, name, stepsize=0.1) for name in ("dsgd", "dsgt", "extra")])
    assert len(results.select(method=["dsgd", "extra"], stepsize=np.array([0.1]))) == 2
    for wrong, words in [({"method": "dgsd"}, "did you mean 'dsg"), ({"stepsize": "0.1"}, "text")]:
        with pytest.raises(ValueError, match=words):
            results.select(**wrong)
