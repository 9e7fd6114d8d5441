"""docs/claims.md against the tables in figures/: its numbers, and the verdicts drawn from them."""

import re

import numpy as np
import pytest

from experiments import claims
from experiments.claims import stored
from experiments.fits import exponent
from experiments.scaling import BOUND, NAMES

PAGE = claims.PAGE.read_text("utf-8")


def test_the_numbers_are_those_of_the_stored_tables():
    assert len(claims.NUMBER.findall(PAGE)) > 50
    assert claims.refreshed(PAGE) == PAGE, "run python -m experiments.claims, and reread the page"


def test_a_wrong_number_is_noticed():
    wrong = claims.NUMBER.sub(r"[7.7][\1]", PAGE, count=1)
    assert wrong != PAGE == claims.refreshed(wrong)


def test_no_number_is_typed_in():
    not_prose = r"```.*?```|`[^`]*`|\]\([^)]*\)|^\[[^\n]*\]: [^\n]*|Table 1"
    prose = re.sub(not_prose, "", claims.NUMBER.sub("", PAGE), flags=re.S | re.M)
    assert re.findall(r".*[0-9].*", prose) == []


def test_each_figure_has_its_pdf_and_numbers():
    figures = re.findall(r"!\[.*\]\((.*)\)", PAGE)
    assert len(figures) == 9
    for figure in figures:
        for ending in (".png", ".pdf", ".csv"):
            assert (claims.PAGE.parent / figure).with_suffix(ending).is_file()


def test_the_gossip_bound_fails_everywhere_but_at_the_theorems_depth_only_once():
    table = stored("fast_gossip")
    fails = (table.fga > table.claimed).groupby(table.graph, sort=False)
    assert fails.any().all()
    assert list(fails.last()) == [False, False, True]


@pytest.mark.parametrize(("name", "x"), [("condition", "kappa"), ("connectivity", "inverse_gap")])
def test_table_1_is_fitted_to_three_decades_above_the_lower_bound(name, x):
    rounds = stored(name).pivot(index=x, columns="method", values="rounds")
    assert set(rounds) == {*NAMES, BOUND}
    assert rounds.index.max() >= 1000 * rounds.index.min()
    assert (rounds.idxmin(axis=1) == BOUND).all()
    fits = stored("table1").query("of == @x").drop_duplicates("method").set_index("method")
    for method in rounds:
        fit = exponent(rounds.index, rounds[method])
        assert fits.exponent[method] == pytest.approx(fit.exponent, abs=1e-5)


def test_the_verdicts_on_the_exponents():
    fits = stored("table1").set_index(["title", "of"]).exponent
    assert list(fits[claims.WITHOUT_LOG]) == pytest.approx([0.5, 0.5], abs=0.02)
    assert fits["Exact Diffusion", "kappa"] == pytest.approx(1, abs=0.1)


def test_the_verdicts_on_noise():
    table = stored("noise")
    assert ((table.limit < table.low) & (table.high < table.bound)).all()
    for x, rows in table[~table.step_capped].groupby("against"):
        fit = exponent(rows[x], rows.gap / rows.logarithm)
        assert fit.low < -1 < fit.high


def test_the_verdicts_on_depth_and_batch():
    plane = stored("depth_and_batch")
    assert 1 < plane.query("depth == batch == theorem").gap.item() / plane.gap.min() < 3
    assert np.isinf(plane.query("depth == 1").gap).all()


def test_the_verdicts_on_real_data():
    gaps = stored("real_data_final").pivot(
        index=["budget", "graph"], columns="method", values="gap"
    )
    assert (gaps.idxmax(axis=1) == "mgadsgd-theorem").all()
    assert (gaps[["exact-diffusion", "daccgd"]].max(axis=1) < gaps["mgadsgd"]).all()
    assert (gaps["damped"] < 1.5 * gaps["central-sgd"]).all()


def test_the_verdict_on_simulated_time():
    table = stored("simulated_time")
    times = table.pivot(index="price", columns="method", values="time")
    assert (times.idxmin(axis=1) == "damped").all()
    damped = table.query("method == 'damped'")
    assert (damped.setting.eq("damped") | damped.setting.str.contains("depth=1,")).all()
    assert list(times.iloc[0].nsmallest(3).index) == ["damped", "mgadsgd", "dsgt"]
    assert list(times.iloc[-1].sort_values().index[[1, -1]]) == ["opapc", "mgadsgd"]
