"""Two real processes, on loopback."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import mgadsgd_jax as mg

pytestmark = pytest.mark.skipif(os.name != "posix", reason="several processes need POSIX")

PATIENCE = 180  # a guard against hanging, not a speed test
DATA = "quadratic:dimension=3,sigma=1"
SETTING = mg.problems.random_quadratic(5, 3, sigma=1), mg.networks.ring(5)


@pytest.fixture
def start(tmp_path):
    started = []

    def processes(line, ids=(0, 1), timeout=60):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        flags = f"{line} --processes 2 --coordinator 127.0.0.1:{port} --timeout {timeout}"
        for number in ids:
            folder = tmp_path / str(number)  # as on two machines, with no disk in common
            folder.mkdir(exist_ok=True)
            command = [
                sys.executable,
                "-m",
                "mgadsgd_jax",
                *flags.split(),
                f"--process-id={number}",
            ]
            environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1", "TMPDIR": str(tmp_path)}
            environment["XDG_CACHE_HOME"] = str(tmp_path / f"cache-{number}")
            environment["MGADSGD_KERNEL"] = "off"  # each would build its own
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            started.append(subprocess.Popen(command, cwd=folder, env=environment, **pipes))
        return started[-len(ids) :]

    yield processes
    for process in started:
        process.kill()
        process.communicate()


def finish(processes):
    errors = [process.communicate(timeout=PATIENCE)[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], errors
    return errors[0]


def assert_as_alone(folder, seeds, rounds=60):
    for cell in mg.results.load(folder):
        method = mg.methods.get(cell.trace.method, **cell.options)
        alone = mg.run(method, *SETTING, rounds=rounds, seeds=seeds, records=101)
        np.testing.assert_allclose(cell.trace.gap, alone.gap, rtol=1e-10)
        np.testing.assert_allclose(cell.trace.x, alone.x, atol=1e-10)


def test_a_run_with_its_nodes_in_two_processes(start, tmp_path):
    line = f"run --data {DATA} --graph ring:5 --rounds 60 --seeds 3 --method mgadsgd:depth=3"
    finish(start(f"{line} --out out"))
    assert_as_alone(tmp_path / "0" / "out", 3)
    assert not list((tmp_path / "1").iterdir())


@pytest.mark.exhaustive
def test_a_sweep_in_two_processes_resumes(start, tmp_path):
    for steps in ([0.1], [0.1, 0.2, 0.3]):
        (tmp_path / "s.toml").write_text(
            f'data = "{DATA}"\ngraph = "ring:5"\nrounds = 60\nseeds = 3\n'
            f"[methods.dsgd]\nstepsize = {steps}"
        )
        said = finish(start("sweep ../s.toml --out out"))
    assert "1 of 3 configurations are already in out" in said
    assert len(mg.results.load(tmp_path / "0" / "out")) == 3
    assert_as_alone(tmp_path / "0" / "out", 3)


@pytest.mark.exhaustive
def test_told_to_stop_both_save_and_then_go_on(start, tmp_path):
    flags = f"--data {DATA} --graph ring:5 --rounds 1000 --seeds 1"
    line, out = f"run {flags} --method dsgd --out out", tmp_path / "0" / "out"
    processes = start(f"{line} --checkpoint-every 1e-9")  # which also makes it slow
    while not list(out.glob("checkpoints/*.npz")):
        assert processes[0].poll() is None
        time.sleep(0.01)
    processes[1].terminate()
    assert [process.wait(PATIENCE) for process in processes] == [130, 130]
    processes = start(line)
    assert "going on from its checkpoint" in processes[0].stdout.read()
    finish(processes)
    assert_as_alone(out, 1, 1000)


@pytest.mark.parametrize("victim", [0, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_when_one_is_killed_the_other_says_so(start, tmp_path, victim):
    methods = "--method dsgd:batch=1000000000 --method dsgd"
    line = f"run --data {DATA} --graph ring:5 --samples 1e9 --records 2 {methods} --out out"
    processes = start(line, timeout=20)
    for said in processes[0].stdout:
        if said.startswith("method   dsgd: "):  # the first has finished, and the long one begins
            break
    processes[victim].kill()
    survivor = processes[1 - victim]
    assert "another process died" in survivor.communicate(timeout=PATIENCE)[1]
    assert survivor.returncode == 1


@pytest.mark.exhaustive
def test_when_one_never_joins_the_other_says_so(start):
    (alone,) = start("run", ids=[0], timeout=1)
    (line,) = alone.communicate(timeout=PATIENCE)[1].splitlines()
    assert "did not join 127.0.0.1" in line
    assert alone.returncode == 1
