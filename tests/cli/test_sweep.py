import os
from pathlib import Path

import pandas as pd
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.cli.config import read_config
from tests import samples

CONFIG = """data = "my $data$_1.csv"
graph = ["ring:6", "grid:2x3"]
l2 = 0.1
rounds = 40
seeds = 3
records = 5

[methods.dsgd]
stepsize = [0.01, 0.1]
"""


def test_a_sweep_is_summarised_tuned_and_drawn(mgadsgd):
    A, y = samples.table()
    os.mkdir("work")
    pd.DataFrame(A, columns=list("abcd")).assign(y=y).to_csv("work/my $data$_1.csv", index=False)
    Path("work/steps.toml").write_text(CONFIG + "[tune]\ntarget = 0.9\nrelative = true\n")
    done = mgadsgd("sweep work/steps.toml")
    assert done.status == 0
    assert "widen the grid" in done.err
    summary = pd.read_csv("results/steps/summary.csv")
    assert summary[["graph", "stepsize"]].values.tolist() == [
        [graph, step] for graph in ("ring:6", "grid:2x3") for step in (0.01, 0.1)
    ]
    method = mg.methods.dsgd(stepsize=0.1)
    alone = mg.run(method, samples.logistic(), samples.ring(), rounds=40, seeds=3, records=5)
    assert summary["final_gap"][1] == pytest.approx(alone.gap[:, -1].mean())
    assert pd.read_csv("results/steps/tuned/summary.csv")["stepsize"].tolist() == [0.1, 0.1]

    released = "| method | graph | final_gap | reached | rounds_to_target | seeds | diverged |"
    assert Path("results/steps/summary.md").read_text().startswith(released)
    assert "| Graph | Method | Step size |" in Path("results/steps/paper-table.md").read_text(
        "utf-8"
    )

    assert mgadsgd("plot results/steps --format svg --x rounds").status == 0
    figures = sorted(os.listdir("results/steps/figures"))
    assert figures == ["curves-1.svg", "curves-2.svg", "heatmap-dsgd.svg"]
    assert "my $data$_1.csv" in Path("results/steps/figures/curves-1.svg").read_text()
    assert mgadsgd("plot results/steps --where graph=ring:6 --x rounds --out one").status == 0
    assert sorted(os.listdir("one")) == ["curves.pdf", "curves.png", "curves.svg"]
    assert "holds no finished results" in mgadsgd("plot work").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_may_be_saved_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "plain").write_text(CONFIG)
    (tmp_path / "saved").write_text(f"# résumé\n{CONFIG}", encoding, newline="\r\n")
    assert read_config(tmp_path / "saved") == read_config(tmp_path / "plain")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("round = 5", "unknown key 'round' (did you mean 'rounds'?)"),
        ('rounds = "many"', "rounds must be a whole number; got 'many'"),
        ("graph = 16", "graph must be text"),
        ("seeds = [1, 2]", "seeds cannot be swept"),
        ("l2 = 0,1", "line 1"),
        ("l2 = []", "empty list"),
        ("[methods.traked]", "did you mean 'tracked'"),
        ("[methods.dsgd]\nstep_size = 1", "did you mean 'stepsize'"),
        ('[methods.dsgd]\nstepsize = "big"', "stepsize must be a number"),
        ("[method.dsgd]", "[methods.dsgd]"),
        ("methods = 3", "must be tables"),
        ("[tune]\ntraget = 1", "did you mean 'target'"),
        (
            f"l2 = {list(range(1, 201))}\nrounds = {list(range(100))}\nmethod = 'dsgd'",
            "20,000 config",
        ),
    ],
)
def test_a_bad_configuration_is_refused_in_one_line(mgadsgd, text, words):
    Path("bad.toml").write_text(text)
    done = mgadsgd("sweep bad.toml")
    assert done.status == 2
    (line,) = done.err.splitlines()
    assert words in line
    assert os.listdir() == ["bad.toml"]


@pytest.mark.parametrize("name", ["depth", "stepsizes", "topologies"])
def test_the_examples_name_real_methods_and_options(name):
    config = read_config(Path(__file__).parents[2] / "experiments" / "configs" / f"{name}.toml")
    for ((method, options),) in map(dict.items, config.methods):
        assert set(options) <= set(mg.methods.get(method).definition.options)


def test_the_example_is_printed_and_is_a_valid_sweep(mgadsgd):
    Path("mine.toml").write_text(mgadsgd("example").out, "utf-8")
    assert read_config(Path("mine.toml")).methods


def test_only_the_flag_imports_a_users_methods(mgadsgd):
    Path("mine.py").write_text("from tests.methods import own\nown.method_of(own.Twice)\n")
    Path("bad.py").write_text("\n1 / 0\n")
    sweep = 'data = "quadratic"\ngraph = "ring:4"\nrounds = 20\nmethod = "twice"\n'
    Path("plain.toml").write_text(sweep)
    Path("sly.toml").write_text(f'{sweep}imports = "mine.py"')
    assert "unknown method" in mgadsgd("sweep plain.toml").err
    assert "unknown" in mgadsgd("sweep sly.toml").err
    assert "bad.py, line 2: ZeroDivisionError" in mgadsgd("run --import bad.py").err
    assert mgadsgd("sweep plain.toml --import mine.py").status == 0
