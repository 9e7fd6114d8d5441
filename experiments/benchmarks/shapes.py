"""DSGD on data of the shapes that the field uses, against the better of NumPy and SciPy."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mgadsgd_jax as mg
from experiments.benchmarks import workloads as make
from experiments.benchmarks.timing import Row, ratio, seconds, take_turns, without_kernel
from experiments.benchmarks.workloads import Workload, labelled, text_like
from experiments.benchmarks.yardsticks.loops import L2, STEPSIZE
from mgadsgd_jax import kernel
from mgadsgd_jax.base.types import Features
from mgadsgd_jax.oracles import Batch


class Shape(NamedTuple):
    name: str
    features: Features
    labels: np.ndarray
    nodes: int
    batch: Batch
    iterations: int
    seeds: int
    target: str


def shapes(quick: bool, data: Path | None) -> Iterator[Shape]:
    less = 20 if quick else 1
    if data:
        a9a = mg.data.load(data / "datasets" / "a9a")
        yield Shape("a9a, B = 16", a9a.features, a9a.labels, 32, 16, 2000 // less, 8, "≥ 6")
        yield Shape("a9a, full", a9a.features, a9a.labels, 32, "full", 300 // less, 1, "≥ 3")
    text = labelled(text_like(20_000 // less, 47_000 // less))
    yield Shape("text-like, B = 16", *text, 16, 16, 200 // less, 2, "≥ 2.5")
    yield Shape("text-like, full", *text, 16, "full", 100 // less, 1, "≥ 2.5")
    short = labelled(text_like(64_000 // less, 2000 // less, log_length=0.5, spread=1.5))
    yield Shape("short, unequal and empty rows, full", *short, 32, "full", 500 // less, 1, "≥ 2.5")
    dense = make.dense(20_000 // less, 2000 // less)
    yield Shape("dense, B = 1", *labelled(dense), 9, 1, 3000 // less, 4, "≥ 2")


def measure(quick: bool, data: Path | None) -> list[Row]:
    if reason := kernel.why_not():
        raise mg.InputError(f"this part measures the native kernel, and {reason}")
    rows = [row for shape in shapes(quick, data) for row in _rows(shape, 1 if quick else 5)]
    return rows + (_cold(data / "datasets" / "a9a") if data and not quick else [])


def _rows(shape: Shape, turns: int) -> list[Row]:
    name, A, y, nodes, batch, iterations, seeds, target = shape
    workload = Workload(make.logistic(A, y, nodes, batch), mg.networks.ring(nodes), seeds)
    problem, ours = workload.twins.problem, partial(workload.kit, iterations)
    contenders: dict[str, Callable[[], np.ndarray]] = {
        "yardstick": partial(workload.numpy(), iterations),
        "2": partial(ours, 2),
        "200": partial(ours, 200),
        "2, JAX": without_kernel(partial(ours, 2)),
        "200, JAX": without_kernel(partial(ours, 200)),
    }
    losses = [np.mean([problem.value(X.mean(0)) for X in call()]) for call in contenders.values()]
    np.testing.assert_allclose(losses, losses[0], rtol=0.02)  # the minibatches differ
    times = take_turns(contenders, turns)
    return [
        (f"{name}: speed over the yardstick", ratio(times["yardstick"], times["2"]), target),
        ("  time with 200 records over 2", ratio(times["200"], times["2"]), "≤ 2.5"),
        ("  without the kernel: speed", ratio(times["yardstick"], times["2, JAX"]), ""),
        ("  without the kernel: 200 over 2", ratio(times["200, JAX"], times["2, JAX"]), ""),
    ]


def _cold(a9a: Path) -> list[Row]:
    """Whole processes, which import, read the file and run the first row."""
    script = [sys.executable, "-m", "experiments.benchmarks.yardsticks.loops", str(a9a)]
    flags = "--graph ring:32 --split contiguous --iterations 2000 --seeds 8 --overwrite"
    method = f"--method dsgd:stepsize={STEPSIZE},batch=16 --l2 {L2}"
    command = [sys.executable, "-m", "mgadsgd_jax", "run", *f"{flags} {method}".split()]
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"XDG_CACHE_HOME": home}
        start = partial(subprocess.run, check=True, capture_output=True, env=environment)
        ours = partial(start, [*command, "--data", str(a9a), "--out", f"{home}/out"])
        first = seconds(ours)
        times = take_turns({"ours": ours, "yardstick": partial(start, script)}, 3)
    return [
        ("`mgadsgd run` on a9a, the first time ever: seconds", first, ""),
        ("  every later time", float(np.median(times["ours"])), ""),
        ("  the yardstick as a script", float(np.median(times["yardstick"])), ""),
    ]
