"""A stopped command loses little, and the same command ends with the same bits."""

import os
import shutil
import signal
from pathlib import Path

import jax
import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.driver import pace
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.results.checkpoints import Checkpoint
from mgadsgd_jax.sweeps import chunking
from tests import samples

RUN = "run --graph ring:4 --iterations 60 --seeds 2 --records 9 --method dsgd --method dsgt"
OFTEN = "--checkpoint-every 1e-9"
VERSION_1 = Path(__file__).parents[1] / "sweeps" / "formats" / "checkpoint-1.npz"


class Killed(BaseException):
    pass


@pytest.fixture
def stop(monkeypatch):
    """`stop.after` iterations, one at a time, call `stop.how`. `stop.done` counts them all."""
    advance = Execution.advance

    def counted(execution, last):
        counted.done += (more := last - execution.k)
        advance(execution, last)
        if more and counted.done == counted.after:
            counted.how()

    def kill():
        raise Killed

    counted.done, counted.after, counted.how = 0, None, kill
    monkeypatch.setattr(Execution, "advance", counted)
    monkeypatch.setattr(pace, "SLICE_SECONDS", 0)
    return counted


def assert_same_bits(folder, expected):
    for cell, other in zip(mg.results.load(folder), expected, strict=True):
        np.testing.assert_array_equal(cell.trace.x, other.trace.x)
        np.testing.assert_equal(cell.trace.metrics, other.trace.metrics)


def test_a_run_killed_three_times_loses_one_slice_each_time(mgadsgd, stop):
    mgadsgd(f"{RUN} --out whole")
    stop.done = 0
    for stop.after in (13, 47, 90):
        with pytest.raises(Killed):
            mgadsgd(f"{RUN} {OFTEN}")
    other = mgadsgd(f"{RUN} --key 1 --out results/run-1")
    assert (other.status, "unfinished" in other.err) == (2, True)
    assert "already in the folder" in mgadsgd(f"{RUN} {OFTEN}").out
    assert stop.done == 2 * 60 + 3
    assert_same_bits("results/run-1", mg.results.load("whole"))
    assert os.listdir("results") == ["run-1"]
    assert not Path("results/run-1/checkpoints").exists()
    assert mgadsgd(f"{RUN} --out results/run-1").status == 2


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_sweep_saves_at_once_when_it_is_told_to_stop(mgadsgd, stop, number):
    Path("s.toml").write_text(
        'graph = "ring:4"\niterations = 60\nseeds = 1\nrecords = 9\n'
        "[methods.dsgd]\nstepsize = [0.1, 0.2]"
    )
    mgadsgd("sweep s.toml --out whole")
    stop.done, stop.after, stop.how = 0, 25, lambda: signal.raise_signal(number)
    before = signal.signal(number, signal.default_int_handler)
    try:
        assert mgadsgd("sweep s.toml --out out").status == 130
    finally:
        signal.signal(number, before)
    assert mgadsgd("sweep s.toml --out out").status == 0
    assert stop.done == 60
    assert_same_bits("out", mg.results.load("whole"))


def test_after_a_failed_write_the_same_command_works(mgadsgd, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.close(-1))
        assert mgadsgd(f"{RUN} --out out").status == 1
    assert mgadsgd(f"{RUN} --out out").status == 0


def test_version_1_opens_and_a_damaged_one_is_named(tmp_path):
    progress = Checkpoint(VERSION_1).load()
    assert (progress.k, [leaf.shape for leaf in progress.variables]) == (5, [(2, 3, 2)])
    assert {name: values.shape for name, values in progress.records.items()} == {
        "gap": (2, 2),
        "consensus": (2, 2),
    }
    path = Path(shutil.copy(VERSION_1, tmp_path))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.warns(RuntimeWarning, match="damaged"):
        assert Checkpoint(path).load() is None


def test_a_chunk_under_way_goes_on_where_it_would_now_be_cut_otherwise(stop, tmp_path, monkeypatch):
    def sweep(**options):
        grid, effort = {"dsgd": {"stepsize": [0.1, 0.2]}}, {"iterations": 20, "seeds": 2}
        return mg.sweep(grid, samples.logistic(), samples.ring(), **effort, **options)

    stop.after = 12
    monkeypatch.setattr(chunking, "_most_runs", lambda job: 4)
    with pytest.raises(Killed):
        sweep(out=tmp_path, checkpoint_every=1e-9)
    monkeypatch.setattr(chunking, "_most_runs", lambda job: 1)
    resumed = sweep(out=tmp_path, devices=jax.devices()[:1])
    assert stop.done == 20 + 1
    for cell, whole in zip(resumed, sweep(), strict=True):
        np.testing.assert_allclose(cell.trace.gap, whole.trace.gap, rtol=1e-11)


def test_overwriting_clears_another_commands_checkpoints(mgadsgd, stop):
    stop.after = 13
    with pytest.raises(Killed):
        mgadsgd(f"{RUN} {OFTEN} --out out")
    assert list(Path("out/checkpoints").glob("*.npz"))
    assert mgadsgd(f"{RUN} --key 1 --out out --overwrite").status == 0
    assert not Path("out/checkpoints").exists()
