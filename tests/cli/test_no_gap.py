"""The commands on a problem with added noise, and on one that has no gap."""

import json
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.exhaustive
SETTING = "--graph ring:4 --rounds 40 --seeds 2 --l2 0 --method dsgd:stepsize=0.5 --out out"


def test_run_says_why_there_is_no_gap_and_reports_the_gradients_norm(mgadsgd):
    for _ in range(2):
        done = mgadsgd(f"run {SETTING} --nonconvex 0.01 --sigma 0.1 --overwrite")
        assert done.status == 0, done.err
    assert "no gap: f may not be convex" in done.out and "final gradient" in done.out
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["problem"]["f_star"] is None
    assert summary["problem"]["description"].endswith("0.01, added noise of sigma = 0.1")
    assert summary["methods"][0]["final_loss"] < 0.69
    assert Path("out/curves.png").exists() and mgadsgd("plot out").status == 0
    assert "hyperplane" in mgadsgd(f"run {SETTING} --overwrite --metric gap").err


def test_compare_ranks_by_the_gradients_norm(mgadsgd):
    done = mgadsgd(f"compare {SETTING} --nonconvex 0.01 --sigma 0.1 --trials 4")
    assert done.status == 0, done.err
    assert "gradient" in done.out


def test_a_sweep_over_both_judges_all_its_cells_by_one_metric(mgadsgd):
    Path("both.toml").write_text(
        'graph = "ring:4"\nrounds = 40\nseeds = 2\nnonconvex = [0, 0.01]\nsigma = [0, 1]\n'
        "[methods.dsgd]\nstepsize = [0.1, 0.5]\n[tune]\nfresh_seeds = 2\n"
    )
    done = mgadsgd("sweep both.toml --out out")
    assert done.status == 0, done.err
    norms = pd.read_csv("out/summary.csv")["final_gradient_norm"]
    assert norms.notna().all() and norms.nunique() == 8
    drawn = mgadsgd("plot out")
    assert drawn.status == 0, drawn.err
