import base64
from pathlib import Path

import pandas as pd
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.cli import commands, publishing

SMALL = "compare --data quadratic:sigma=1,dimension=2 --graph ring:4 --rounds 300 --trials 5"


def test_it_ranks_stores_and_resumes(mgadsgd, compilations, monkeypatch):
    line = f"{SMALL} --method exact-diffusion --method gt-saga --batch full --metric distance"
    first = mgadsgd(line, "--target", 0.01, "--relative")
    assert first.status == 0 and "gt-saga needs a finite sum" in first.out
    (folder,) = Path("results").iterdir()
    results = mg.results.load(folder)
    (cell,), cost = results, results.ranking().score[0]
    assert cell.trace.parameters["batch"] == "full" and len(results.trials) == 5
    assert 0 < cost < 300
    assert cost == mg.results.cost_to_reach(cell.trace, 0.01, relative=True, metric="distance")[0]
    assert f"1     Exact Diffusion  {cost:16.0f}" in first.out
    assert pd.read_csv(folder / "ranking.csv").score.tolist() == [cost]
    assert f"| 1 | Exact Diffusion | **{cost:.0f}** |" in (folder / "ranking.md").read_text("utf-8")
    assert (folder / "curves.pdf").read_bytes().startswith(b"%PDF")
    page = (folder / "report.html").read_text("utf-8")
    assert f"<code>mgadsgd {line} --target 0.01 --relative</code>" in page
    assert base64.b64encode((folder / "curves.png").read_bytes()).decode() in page
    assert "gt-saga needs a finite sum" in page

    monkeypatch.setattr(publishing, "write", lambda *_: None)  # drawing takes seconds
    compilations.clear()
    assert mgadsgd(line, "--target", 0.01, "--relative").out == first.out and not compilations
    other = mgadsgd(line, "--out", folder)
    assert other.status == 2 and "what differs: target, relative" in other.err
    same_winner = "--target", 0.01, "--relative", "--key", 1  # it has no randomness
    assert mgadsgd(line, "--out", folder, *same_winner, "--overwrite").status == 0
    assert mgadsgd(line, "--out", folder, "--target", 0.1, "--overwrite").status == 0
    assert mg.results.load(folder).goal.target == 0.1


def test_a_users_own_file_is_not_overwritten(mgadsgd):
    Path("ranking.tex").write_text("mine")
    assert "already holds ranking.tex" in mgadsgd(f"{SMALL} --out . --overwrite").err
    assert Path("ranking.tex").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --seconds 1", "such as --timing sample="),
        ("run --timing 1e-3", "timing is written as in"),
        ("run --timing rounds=1", "did you mean 'round'"),
        ("run --timing round=-1", "at least 0"),
        ("run --timing round=0", "no price is above 0"),
        ("compare --target 1 --unit seconds", "such as --timing sample="),
        ("compare --relative", "add --target"),
    ],
)
def test_bad_flags_are_refused_before_any_work(mgadsgd, line, words):
    said = mgadsgd(line)
    assert (said.status, said.out, words in said.err) == (2, "", True)


@pytest.mark.parametrize("name", ["run", "compare"])
def test_the_help_begins_with_ten_flags_and_leaves_none_out(mgadsgd, name):
    _, main, *groups = mgadsgd(f"{name} --help").out.split(":\n  -")
    assert (main.count("\n  --"), main.split()[0]) == (9, "-data")
    assert "--metric" in main and len(groups) > 5
    shown = "-".join(["", main, *groups])
    assert all(option.opts[0] in shown for option in commands.mgadsgd.commands[name].params)
