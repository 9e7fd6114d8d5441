"""The search of `mg.compare` against longer ones, and the time of `mgadsgd compare`.

search.csv holds, for each cell of the figure damped_map, the fewest rounds that a pattern search
over the step, the momentum and the depth found for any rival, with about 110 settings for each.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mgadsgd_jax as mg
from experiments.benchmarks.timing import Row, seconds
from experiments.figures.damped_map import GAP, problem_of
from experiments.instances import digits

RIVALS = ("exact-diffusion", "extra", "dsgt", "acc-gt", "acc-gt-ca", "opapc", "mudag")
SLACK = 5  # the budget, over the rounds that are needed
NEAR = 1.15
NOISY_METHODS, ROUNDS, FRESH_SEEDS = ("dsgd", "exact-diffusion"), 1000, 64


def exact_ratio(cell: Any) -> float:
    """To save time, the other rivals are tuned only if the one that won before falls short."""
    where = problem_of(cell.data, cell.kappa), mg.networks.get(cell.graph)
    terms: dict[str, Any] = {"target": GAP, "relative": True, "rounds": SLACK * cell.rounds}
    for methods in (cell.method, RIVALS):
        results = mg.compare(methods, *where, batch="full", progress=False, **terms)
        if (ratio := results.ranking().score[0] / cell.rounds) <= NEAR:
            break
    return ratio


def noisy_problems() -> dict[str, tuple[mg.problems.Problem, mg.networks.Network, int]]:
    """With the grid's seeds. In fewer dimensions the gap varies more, and so needs more."""
    quadratic = mg.problems.random_quadratic(8, 4, kappa=100, heterogeneity=3, sigma=1.0)
    return {
        "digits on a ring": (digits(16, 1000), mg.networks.ring(16), 4),
        "diabetes on a grid": (problem_of("diabetes", 100), mg.networks.grid(4, 8), 8),
        "a quadratic on a path": (quadratic, mg.networks.path(8), 32),
    }


def noisy_ratio(
    name: str, problem: mg.problems.Problem, network: mg.networks.Network, seeds: int, side: int
) -> float:
    """The grid has side × side schedules, with and without an average. Both winners run on the
    same fresh seeds."""
    points = np.geomspace(0.03, 300, side) / problem.L, np.geomspace(0.3, 10 * ROUNDS, side)
    steps = [mg.methods.decay(*point) for point in itertools.product(*points)]
    grid = {name: {"stepsize": steps, "average": [False, True]}}
    terms: dict[str, Any] = {"rounds": ROUNDS, "records": 2}
    (best,) = mg.tune(grid, problem, network, seeds=seeds, fresh_seeds=FRESH_SEEDS, **terms)
    (found,) = mg.compare(
        name, problem, network, seeds=list(best.trace.seeds), progress=False, **terms
    )
    return float(found.trace.gap[:, -1].mean() / best.trace.gap[:, -1].mean())


def command_seconds(*arguments: str) -> tuple[float, float]:
    """By the clock and on the CPU, with no compiled code and no kernel in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mgadsgd_jax", "compare", "--out", f"{folder}/out"]
        command += arguments
        cold, before = {**os.environ, "XDG_CACHE_HOME": folder}, os.times()
        wall = seconds(partial(subprocess.run, command, env=cold, check=True, capture_output=True))
    return wall, sum(os.times()[2:4]) - sum(before[2:4])


def measure(quick: bool, data: Path | None) -> list[Row]:
    wall, cpu = command_seconds(*["--method", "dsgd", "--trials", "2"] * quick)
    cells = pd.read_csv(Path(__file__).with_suffix(".csv"))[: 1 if quick else None]
    cases = list(itertools.product(noisy_problems().items(), NOISY_METHODS))[: 1 if quick else None]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # some diverge
        ratios = np.array([exact_ratio(cell) for cell in cells.itertuples()])
        noisy = [
            (f"  {name}, {title}", noisy_ratio(name, *where, 2 if quick else 20), "≤ 1.3")
            for (title, where), name in cases
        ]
    return [
        ("mgadsgd compare from an empty cache: seconds", wall, "≤ 90"),
        ("  CPU seconds", cpu, ""),
        (f"Cells within {NEAR} of the pattern search's rounds", (ratios <= NEAR).sum(), "≥ 33"),
        ("  the median ratio", float(np.median(ratios)), ""),
        ("  the largest", ratios.max(), "≤ 1.5"),
        ("With noise, the final gap over a grid's: the largest", max(row[1] for row in noisy), ""),
        *noisy,
    ]
