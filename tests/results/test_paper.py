import dataclasses
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mgadsgd_jax as mg
from mgadsgd_jax.cli.page import page, verdict
from mgadsgd_jax.results import Cell, Results, format_table, paper_table
from tests.results.fakes import HOSTILE, comparison, ending_at, trace

FORMATS = Path(__file__).parents[1] / "sweeps" / "formats"
RIVALS = [
    ending_at([9, 10, 11], "a", "A"),
    ending_at([1.0, 1.2, 0.9], "b", HOSTILE),
    ending_at([1.1, 1.0, 1.0], "c", "C"),
    ending_at([1, np.inf, 1], "d", "D"),
]


def column(table, heading):
    (entries,) = (each.entries for each in table.columns if each.heading == heading)
    return ["*" * entry.bold + entry.text for entry in entries]


@given(st.lists(st.floats(-300, 300), min_size=2, max_size=5), st.sampled_from([1, -1]))
def test_a_column_has_one_format_and_shows_students_interval(exponents, sign):
    finals = sign * 10.0 ** np.array(exponents)[:, None] * [0.8, 1, 1.3]
    texts = column(paper_table(map(ending_at, finals)), "Final gap")
    shapes = {re.sub(r"\d", "0", re.sub(r"[-+*]|[\d,]+(?=\.|$| )", "", text)) for text in texts}
    assert len(shapes) == 1
    for text, seeds in zip(texts, finals, strict=True):
        mean, error = map(float, text.strip("*").replace(",", "").split(" ± "))
        half = stats.t.ppf(0.975, 2) * stats.sem(seeds / abs(seeds[0])) * abs(seeds[0])
        np.testing.assert_allclose([mean, error], [seeds.mean(), half], 0, 0.01 * abs(mean))
    assert texts[finals.mean(1).argmin()].startswith("*")


def test_the_best_of_each_setting_is_bold():
    finals = {("ring", "a"): 2, ("star", "a"): 7, ("ring", "b"): 1.5, ("star", "b"): 9}
    cells = [Cell({"graph": g}, {}, ending_at([v], m, m.upper())) for (g, m), v in finals.items()]
    table = paper_table(Results(tuple(cells)))
    assert column(table, "Method") == ["A", "B", "A", "B"]
    assert column(table, "Final gap") == ["2.00", "*1.50", "*7.00", "9.00"]
    rising = paper_table(Results(tuple(cells)), maximize=True)
    assert column(rising, "Final gap") == ["*2.00", "1.50", "7.00", "*9.00"]


def test_close_values_get_more_digits_only_if_the_seeds_tell_them_apart():
    exact = paper_table([ending_at([0.693147]), ending_at([0.693162])])
    assert column(exact, "Final gap") == ["*0.6931", "0.6932"]
    noisy = paper_table([ending_at([0.6, 0.8]), ending_at([0.6, 0.80002])])
    assert column(noisy, "Final gap") == ["*0.700 ± 1.271"] * 2


def test_a_ranking_shows_ties_failures_and_costs():
    table = paper_table(comparison(RIVALS, skipped={"e": "why"}))
    assert column(table, "Rank") == ["1=", "1=", "3", "4"]
    assert column(table, "Final gap") == [
        "*1.03 ± 0.38",
        "*1.03 ± 0.14",
        "10.00 ± 2.48",
        "diverged",
    ]
    assert "Left out: e." in table.note
    quick, slow = trace([[9, 1, 1], [9, 4, 0]] * 2, "a"), trace([[9, 9, 9]] * 4, "b")
    costs = column(paper_table(comparison([slow, quick], target=3)), "Rounds to target")
    assert costs == ["*10 [10, 20]", "not reached"]


@pytest.mark.parametrize(
    ("traces", "goal", "words"),
    [
        (RIVALS[:1], {}, "A ranks first, by the final gap."),
        (RIVALS[::2], {"maximize": True}, "A ranks first"),
        (RIVALS[1:], {"target": 2}, "and C tie for first, by the rounds to gap ≤ 2."),
        (RIVALS[::2], {"target": 0.1}, "No method reached gap ≤ 0.1. C ranks first"),
        (RIVALS[3:], {}, "Every method diverged."),
    ],
)
def test_the_verdict(traces, goal, words):
    results = comparison(traces, **goal)
    assert words in verdict(results, paper_table(results))


def test_naming_the_loss_that_decided_a_comparison_keeps_its_target():
    run = dataclasses.replace(RIVALS[1], metrics={"loss": RIVALS[1].gap})
    assert column(paper_table(comparison([run], target=2), metric="loss"), "Rounds to target")


def test_text_stays_text_on_the_page_and_in_the_tables():
    results = comparison(RIVALS, skipped={HOSTILE: HOSTILE})
    table, texts, tags = paper_table(results), [], set()
    parser = HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.add(tag)
    pictures = dict.fromkeys(["curves", "trials"], bytes(24))
    content = page(results, HOSTILE, table, pictures, {HOSTILE: HOSTILE}, HOSTILE).decode()
    parser.feed(content)
    assert texts.count(HOSTILE) == 9 and not tags & {"b", "script"}
    assert f"ties with {HOSTILE}" in texts
    assert not re.search(r'(src|href)="(?!data:)', content)
    assert pd.read_csv(io.StringIO(format_table(table, "csv"))).title[0] == "'" + HOSTILE
    assert r"=\$a_b\$ \& \<b\>=1 50% \\x{ \| \_c\_" in format_table(table, "markdown")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_it(tmp_path):
    extremes = [ending_at([size, 2 * size], stepsize=size) for size in (1e-300, 1.0, 1e100)]
    tables = [
        paper_table(comparison(RIVALS, skipped={"\n\\stop": ""}, target=2)),
        paper_table(extremes, ["n", "beta", "kappa"], extra={HOSTILE: ["[a]", "*", -1]}, target=2),
    ]
    body = "\n".join(format_table(table, "latex") for table in tables)
    assert r"\textbf{\boldmath $(1.50 \pm 6.35) \times 10^{-300}$}" in body
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (tmp_path / "t.tex").write_text(document + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-draftmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize("version", [1, 2])
def test_old_folders_know_n_but_not_beta(version):
    results = mg.results.load(FORMATS / f"version-{version}")
    table = paper_table(results, ["n", "beta"])
    assert (column(table, "n")[0], column(table, "β")[0]) == ("3", "–")
    assert list(results.summary())[-4:] == ["parameters", "n", "beta", "kappa"]
    with pytest.raises(ValueError, match="repeat that sweep"):
        mg.plot.against(results, "beta")


def test_an_option_named_beta_keeps_its_column():
    summary = mg.results.load(FORMATS / "version-3").cells[0]
    summary = Results((dataclasses.replace(summary, options={"beta": 0.9}),)).summary()
    assert summary.iloc[0][["beta", "network_beta"]].tolist() == pytest.approx([0.9, 2 / 3])
