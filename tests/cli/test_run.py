import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mgadsgd_jax as mg

SMALL = "run --data quadratic:dimension=3,sigma=1 --graph ring:4 --rounds 100 --seeds 2"


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_by_default_it_solves_the_digits_problem(mgadsgd):
    done = mgadsgd("run --rounds 1000 --seeds 2 --records 5")
    assert done.status == 0
    for words in ("kappa = ", "beta = ", "depth = ", "final gap", "worst node", "gradients by"):
        assert words in done.out
    digits, stored = mg.data.digits(), summary("results/run-1")
    problem = mg.problems.logistic(digits.features, digits.labels, 32, split="contiguous")
    assert (stored["problem"]["f_star"], stored["problem"]["L"]) == (problem.f_star, problem.L)
    trace = mg.run(mg.methods.mgadsgd(), problem, mg.networks.ring(32), rounds=1000, seeds=2)
    assert [each["name"] for each in stored["methods"]] == ["mgadsgd", "tracked", "dsgd", "damped"]
    first = stored["methods"][0]
    assert (first["name"], first["status"], first["rounds"]) == ("mgadsgd", "ok", trace.rounds[-1])
    assert first["final_gap"] == pytest.approx(trace.gap[:, -1].mean())
    curves = pd.read_csv("results/run-1/curves.csv").query("method == 'mgadsgd'")
    assert curves["gap_mean"].iloc[-1] == pytest.approx(first["final_gap"])
    assert Path("results/run-1/curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_default_method_that_the_budget_cannot_pay_for_is_left_out(mgadsgd, monkeypatch):
    monkeypatch.setattr("mgadsgd_jax.cli.flags.DEFAULT_METHODS", ("dsgd", "damped"))
    line = f"{SMALL} --link-loss 0.5 --burst 50 --out out"
    assert mgadsgd(f"{line} --method damped").status == 2
    assert "damped is left out" in mgadsgd(line).err
    assert [each["name"] for each in summary("out")["methods"]] == ["dsgd"]


def test_real_data_on_a_real_graph(mgadsgd, real_data):
    files = "--data", real_data / "datasets/a9a", "--graph", real_data / "graphs/Geant2012.graphml"
    assert mgadsgd("run --method mgadsgd --rounds 400 --seeds 2 --out out", *files).status == 0
    stored = summary("out")
    assert stored["problem"]["f_star"] == pytest.approx(0.333340752069, abs=1e-11)
    assert stored["network"]["beta"] == pytest.approx(0.978834396481, abs=1e-11)
    assert stored["path"] == "tuned"


def test_divergence_spoils_no_other_method_and_results_are_not_overwritten_unasked(mgadsgd):
    done = mgadsgd(f"{SMALL} --method dsgd:stepsize=9 --method dsgd:stepsize=0.1 --out out")
    assert "diverged at iteration" in done.err
    methods = summary("out")["methods"]
    assert [(each["status"], each["final_gap"] is None) for each in methods] == [
        ("diverged", True),
        ("ok", False),
    ]
    again = mgadsgd(f"{SMALL} --method dsgd:stepsize=0.2 --out out")
    assert (again.status, summary("out")["methods"]) == (2, methods)
    assert "--overwrite" in again.err
    assert mgadsgd(f"{SMALL} --method dsgd:stepsize=0.2 --out out --overwrite").status == 0
    assert [cell.options for cell in mg.results.load("out")] == [{"stepsize": 0.2}]
    assert len(os.listdir("out/chunks")) == 1


def test_a_metric_and_simulated_time_reach_the_table_and_the_summary(mgadsgd, monkeypatch):
    drawn = {}
    monkeypatch.setattr("mgadsgd_jax.cli.drawing.save_curves", lambda *_, **how: drawn.update(how))
    line = SMALL.replace("--rounds 100", "--seconds 50 --timing sample=0.25,round=1 --no-worst")
    done = mgadsgd(f"{line} --method dsgd --metric distance --out out")
    assert "final distance" in done.out and drawn["y"] == "distance"
    (stored,), (cell,) = summary("out")["methods"], mg.results.load("out")
    assert (stored["rounds"], stored["seconds"], cell.trace.seconds[-1]) == (40, 50, 50)
    x_star = mg.problems.random_quadratic(4, 3, sigma=1).x_star
    assert stored["final_distance"] == pytest.approx(((cell.trace.x - x_star) ** 2).sum(2).mean())


def test_an_owner_column_places_the_rows(mgadsgd):
    Path("sites.csv").write_text("site,x,y\nb,1,0\na,2,1\nb,3,1\n")
    line = "run --data sites.csv --owner site --graph ring:2 --method dsgd --rounds 5 --out out"
    assert mgadsgd(line).status == 0
    assert summary("out")["problem"]["L"] == pytest.approx(2 / 3 * 10 / 4 + 1e-3)


FILES = {
    "split.txt": "0 1\n1 2\n3 4\n",
    "skew.csv": "0.5,0.5,0\n0,0.5,0.5\n0.5,0,0.5\n",
    "leaky.csv": "0.5,0.25,0.1\n0.25,0.5,0.25\n0.1,0.25,0.5\n",
    "nan.csv": "1,2,0\n3,nan,1\n",
    "one.csv": "1,2,1\n3,4,1\n",
    "two.csv": "1,2,0\n3,4,1\n",
}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--graph split.txt", "3, 2"),
        ("--graph skew.csv", "not symmetric"),
        ("--graph leaky.csv", "stochastic"),
        ("--graph rign:4", "did you mean 'ring'"),
        ("--data nan.csv", "line 2"),
        ("--data one.csv --graph ring:2", "one class only"),
        ("--data two.csv", "32 nodes cannot share 2 rows"),
        ("--data missing.csv", "missing.csv"),
        ("--l2 -1", "l2 must be a number at least 0"),
        ("--l2 much", "--l2"),
        ("--rounds 10", "which needs 210"),
        ("--rounds 10 --samples 10", "exactly one budget"),
        ("--seeds 1.5", "whole number"),
        ("--method sgd", "choose from: "),
        ("--method dsgd:lr=1", "choose from: stepsize"),
        ("--method dsgd:stepsize=0,1", "key=value"),
        ("--method dsgd:stepsize=decay(0.2,50)", "holds a schedule"),
        ("--loss hinge", "logistic, ridge, softmax"),
        ("--data quadratic --l2 1", "does not apply"),
        ("--round 5", "--rounds"),
        ("--out two.csv", "is a file"),
    ],
)
def test_bad_input_gets_one_line_before_anything_compiles(mgadsgd, compilations, flags, words):
    for name, text in FILES.items():
        Path(name).write_text(text)
    done = mgadsgd(f"run {flags}")
    assert done.status == 2
    assert done.err.splitlines()[-1].startswith("error: ")
    assert words in done.err.splitlines()[-1]
    assert compilations == []
    assert sorted(os.listdir()) == sorted(FILES)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_one_ctrl_c_stops_a_run_and_keeps_what_finished(tmp_path):
    flags = "--method dsgd:batch=1000000000 --method dsgd --samples 1e9 --seeds 2 --records 2"
    line = f"run --data quadratic:sigma=1 --graph ring:4 {flags} --out"
    # A shell's background jobs, such as CI's, inherit an order to ignore Ctrl-C.
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from mgadsgd_jax.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, *line.split(), tmp_path]
    process = subprocess.Popen(command, stderr=subprocess.PIPE)
    try:
        shown = b""
        while b"dsgd:   0%" not in shown and process.poll() is None:
            shown += process.stderr.read1()
        process.send_signal(signal.SIGINT)
        assert b"error: interrupted" in process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 130
    assert len(summary(tmp_path)["methods"]) == 1


def test_an_l1_term_brings_proximal_methods_and_a_count_of_nonzeros(mgadsgd):
    done = mgadsgd("run --data quadratic --graph ring:6 --l1 0.02 --rounds 300 --out out")
    assert done.status == 0, done.err
    assert "nonzeros" in done.out
    assert "pg-extra" in {cell.trace.method for cell in mg.results.load("out")}
    refused = mgadsgd("run --data quadratic --graph ring:6 --l1 0.02 --method dsgd")
    assert refused.status and "no proximal step" in refused.err
