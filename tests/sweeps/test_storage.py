import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.driver.job import Job
from tests import samples
from tests.methods import own

VERSION_1 = Path(__file__).parent / "formats" / "version-1"


def sweep(out, steps=(0.1, 0.2), problem=None, **options):
    options = {"rounds": 60, "records": 4, "seeds": 3, "out": out, **options}
    grid = {"dsgd": {"stepsize": list(steps)}}
    return mg.sweep(grid, problem or samples.quadratic(), samples.ring(), **options)


def contents(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def assert_same(results, expected, but=()):
    tables = (each.table().drop(columns=list(but)) for each in (results, expected))
    pd.testing.assert_frame_equal(*tables, rtol=1e-10)


@pytest.fixture
def runs(monkeypatch):
    """The (step size, seed) pairs that are computed."""
    computed, run = [], Job.run

    def spy(job, *arguments):
        computed.extend((plan.recursion.stepsize, s) for plan in job.plans for s in job.seeds)
        return run(job, *arguments)

    monkeypatch.setattr(Job, "run", spy)
    return computed


def test_only_what_is_new_runs(tmp_path, runs):
    first = sweep(tmp_path)
    runs.clear()
    assert_same(sweep(tmp_path), first)
    assert_same(mg.results.load(tmp_path), first)
    assert runs == []
    wider = sweep(tmp_path, (0.1, 0.2, 0.3), seeds=4)
    assert sorted(runs) == [(0.1, 3), (0.2, 3), *((0.3, seed) for seed in range(4))]
    assert_same(wider, sweep(None, (0.1, 0.2, 0.3), seeds=4))


def test_two_schedules_are_never_mistaken_for_each_other(tmp_path):
    gaps = [
        sweep(tmp_path, [optax.linear_schedule(0.3, end, 60)]).cells[0].trace.gap
        for end in (0, 0.2)
    ]
    assert not np.allclose(*gaps)


def drop_at(iteration):
    return optax.piecewise_constant_schedule(0.2, {iteration: 0.01})


def long_sweep(methods, out):
    problem = mg.problems.quadratic([[[1.0]], [[2.0]], [[3.0]]], [[1.0], [0.0], [-2.0]], sigma=1.0)
    options = {"iterations": 1000, "seeds": 2, "records": 3, "out": out}
    return mg.sweep(methods, problem, mg.networks.path(3), **options)


def descent(shrinks):
    class Mine(own.Descent):
        def step(self, state, k, oracle, mixer):
            return own.State(mixer(self.moved(state, oracle) * (1 - 0.1 * shrinks)))

        def cost(self):
            return own.Cost(1, 1, 1)

    return own.method_of(Mine)


@pytest.mark.parametrize(
    "method",
    [
        lambda late: mg.methods.dsgd(stepsize=drop_at(910 + 80 * late)),
        lambda late: mg.methods.decentralized(optimizer=optax.sgd(drop_at(910 + 80 * late))),
        descent,
    ],
)
def test_functions_are_known_by_all_that_they_compute(tmp_path, method):
    first = long_sweep([method(0)], tmp_path)
    stored, fresh = (long_sweep([method(1)], out) for out in (tmp_path, None))
    assert_same(stored, fresh)
    assert not np.allclose(stored.cells[0].trace.gap, first.cells[0].trace.gap)


def test_version_1_resumes_with_the_functions_that_made_it_and_with_no_others(tmp_path):
    released = VERSION_1.with_name("version-1-functions")
    folder = shutil.copytree(released, tmp_path / "old")
    chunks, steps = contents(folder / "chunks"), [0.1, mg.methods.decay(1 / 3, 70), drop_at(910)]
    methods = [*(mg.methods.dsgd(stepsize=step) for step in steps), own.method_of(own.Twice)]
    other = [mg.methods.dsgd(stepsize=drop_at(990))]
    assert_same(long_sweep(other, folder), long_sweep(other, None))
    assert_same(long_sweep(methods, folder), mg.results.load(released), but=["beta", "kappa"])
    assert mg.results.load(folder).column("kappa") == [3] * 4  # which version 1 did not store
    now = contents(folder / "chunks")
    assert chunks.items() <= now.items()
    assert len(now) == len(chunks) + 1
    assert len(mg.results.load(folder)) == len(chunks)
    assert_same(mg.results.load(folder, set_aside=True), long_sweep(other, None))


def test_numpy_alone_opens_a_chunk(tmp_path):
    (cell,) = sweep(tmp_path, [0.1], key=5)
    (path,) = (tmp_path / "chunks").iterdir()
    with np.load(path, allow_pickle=False) as chunk:
        np.testing.assert_array_equal(chunk["metric.gap"], cell.trace.gap)
        about = json.loads(chunk["about"].item())
    assert (about["format_version"], about["parameters"]["stepsize"]) == (3, 0.1)
    assert about["conditions"]["key"] == [0, 5]
    assert about["versions"]["numpy"] == np.__version__


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"problem": samples.quadratic(0.1)}, "data"),
        ({"rounds": 61}, "budget"),
        ({"key": 1}, "key"),
    ],
)
def test_a_folder_of_other_results_is_refused_untouched(tmp_path, change, what):
    sweep(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"other data or settings .what differs: {what}"):
        sweep(tmp_path, **change)
    assert contents(tmp_path) == before


def test_someone_elses_summary_is_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"already holds summary\.csv"):
        sweep(tmp_path)
    assert os.listdir(tmp_path) == ["summary.csv"]


@pytest.mark.parametrize("damage", ["cut", "flip", "empty"])
def test_a_damaged_chunk_is_named_and_run_again(tmp_path, runs, damage):
    expected = sweep(tmp_path)
    path = min((tmp_path / "chunks").iterdir())
    content = bytearray(path.read_bytes())
    content[content.index("dsgd".encode("utf-32-le"))] ^= 1
    path.write_bytes({"cut": content[:500], "flip": content, "empty": b""}[damage])
    with pytest.warns(RuntimeWarning, match=f"{path.name} is damaged"):
        assert len(mg.results.load(tmp_path)) == 1
    runs.clear()
    with pytest.warns(RuntimeWarning, match=f"{path.name} is damaged.*running it again"):
        assert_same(sweep(tmp_path), expected)
    assert len(runs) == 3


def test_a_full_disk_leaves_finished_work_readable(tmp_path, monkeypatch):
    writes = iter(range(2))  # the manifest and one chunk

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        sweep(tmp_path)
    assert len(mg.results.load(tmp_path)) == len(os.listdir(tmp_path / "chunks")) == 1


def test_version_1_opens_whole_and_a_newer_version_is_refused(tmp_path):
    results = mg.results.load(VERSION_1)
    summary = json.loads((VERSION_1 / "summary.json").read_text())
    curves = pd.read_csv(VERSION_1 / "curves.csv")
    assert summary["format_version"] == 1
    for cell, method in zip(results, summary["methods"], strict=True):
        assert (cell.trace.method, cell.trace.parameters) == (method["name"], method["parameters"])
        assert cell.trace.x.shape == (2, 3, 2)
        assert cell.trace.bits.tolist() == (2 * 32 * cell.trace.vectors).tolist()
    pd.testing.assert_frame_equal(results.curves()[curves.columns], curves, check_dtype=False)
    folder = shutil.copytree(VERSION_1, tmp_path / "newer")
    (folder / "manifest.json").write_text('{"format_version": 4}')
    with pytest.raises(ValueError, match=r"format version 4.*upgrade"):
        mg.results.load(folder)


CONFIG = """
data = "quadratic:dimension=3,sigma=1"
graph = "ring:4"
rounds = [40, 60, 80]
seeds = 3
records = 4
[methods.dsgd]
stepsize = [0.1, 0.2]
"""
# The command, killed in its n-th write: after the bytes are out, before they get their name.
DYING = """
import itertools, os, signal, sys
from mgadsgd_jax.cli import main
writes, fsync = itertools.count(1), os.fsync
def dying(file):
    if next(writes) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(file)
os.fsync = dying
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "sweep.toml").write_text(CONFIG)

    def start(out, dies_at=0):
        arguments = [str(dies_at), "sweep", folder / "sweep.toml", "--out", out]
        return subprocess.Popen([sys.executable, "-c", DYING, *arguments])

    assert start(folder / "whole").wait() == 0
    return start, (folder / "whole" / "summary.csv").read_text()


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_killed_sweep_resumes_without_redoing_anything(tmp_path, command):
    start, expected = command
    finished = {}
    for dies_at, chunks in ((1, 0), (3, 1), (5, 4)):
        assert start(tmp_path, dies_at).wait() == -signal.SIGKILL
        now = {p: v for p, v in contents(tmp_path / "chunks").items() if p.suffix == ".npz"}
        assert len(now) == chunks
        assert finished.items() <= now.items()
        finished = now
    assert len(mg.results.load(tmp_path)) == 4
    assert start(tmp_path).wait() == 0
    assert finished.items() <= contents(tmp_path).items()
    assert (tmp_path / "summary.csv").read_text() == expected
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.exhaustive
def test_two_commands_share_a_folder(tmp_path, command):
    start, expected = command
    assert [process.wait() for process in [start(tmp_path), start(tmp_path)]] == [0, 0]
    assert (tmp_path / "summary.csv").read_text() == expected
    assert len(os.listdir(tmp_path / "chunks")) == 6


def test_one_problem_under_two_names_loads_under_both_until_it_is_renamed(tmp_path):
    for names in ("ab", "c"):
        sweep(tmp_path, [0.1], dict.fromkeys(names, samples.quadratic()))
        assert [cell.setting["problem"] for cell in mg.results.load(tmp_path)] == list(names)


@pytest.mark.skipif(os.name == "nt", reason="needs flock")
def test_a_file_system_without_locks_is_still_written(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert_same(sweep(tmp_path), mg.results.load(tmp_path))
    assert "no file locks" in caplog.text


def test_version_2_resumes_with_its_bits(tmp_path, runs):
    folder = shutil.copytree(VERSION_1.with_name("version-2"), tmp_path / "old")
    (cell,) = long_sweep([mg.methods.dsgt(stepsize=0.1)], folder)
    assert (cell.trace.bits.tolist(), runs) == ([0, 32_000, 64_000], [])


def version_3(out, shrinks=1):
    """Its sample was written with `shrinks` 0 and then 1, which set a cell aside."""
    problem = mg.problems.quadratic([[[1.0]], [[2.0]], [[3.0]]], [[1.0], [0.0], [-2.0]], sigma=1.0)
    options = {"iterations": 8, "seeds": 2, "records": "log", "metrics": ["distance"], "out": out}
    options["timing"] = mg.Timing(sample=0.5, round=2.0)
    methods = [mg.methods.dsgd(stepsize=0.1), descent(shrinks)]
    return mg.sweep(methods, problem, mg.networks.path(3), **options)


def test_version_3_opens_whole_and_resumes(tmp_path):
    sample = VERSION_1.with_name("version-3")
    stored = mg.results.load(sample)
    row = stored.summary().iloc[0]
    assert row[["n", "beta", "kappa", "seconds"]].tolist() == pytest.approx([3, 2 / 3, 3, 20])
    assert stored.cells[0].trace.origin.log_records
    assert len(mg.results.load(sample, set_aside=True)) == 1
    folder = shutil.copytree(sample, tmp_path / "old")
    chunks = contents(folder / "chunks")
    assert_same(version_3(folder), stored)
    assert contents(folder / "chunks") == chunks
    assert_same(version_3(None), stored)
