"""A seeded sample of all kinds of workload against NumPy, so that no slow one can hide."""

import random
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from matplotlib import colors, pyplot

import mgadsgd_jax as mg
from experiments.benchmarks import workloads as make
from experiments.benchmarks.timing import Row, ratio, take_turns
from experiments.benchmarks.workloads import Twins, Workload, dense, labelled, text_like
from experiments.lab import ROOT
from mgadsgd_jax.oracles import Batch

CELLS, WITH_FAMILIES = 60, 3
NODES, WIDTH = {"small": 16, "large": 64}, {"small": 10, "large": 200}
ROWS, BATCH, MANY = 128, 8, 8  # the rows are each node's
PROBLEMS = ("dense", "sparse", "softmax", "quadratic", "from_loss", "from_function")
NETWORKS: dict[str, Callable[[int], mg.networks.Network]] = {
    "ring": mg.networks.ring,
    "dense": partial(mg.networks.erdos_renyi, p=0.5),
    "hub": mg.networks.star,
    "changing": mg.networks.ring,  # with a fifth of its links down
    "directed": mg.networks.directed_exponential,
}
FAMILIES = ["mgadsgd", "dsgt", "exact-diffusion", "qg-dsgdm", "local-dsgd"]
FAMILIES += ["gt-saga", "choco-sgd", "push-diging", "central-sgd"]


class Cell(NamedTuple):
    problem: str
    size: str
    gradients: str
    network: str
    seeds: int

    def workload(self) -> Workload:
        network = NETWORKS[self.network](NODES[self.size])
        return Workload(self._twins(), network, self.seeds, 0.2 * (self.network == "changing"))

    def _twins(self) -> Twins:
        n, d, noisy = NODES[self.size], WIDTH[self.size], self.gradients == "noisy"
        A = dense(n * ROWS, d)
        batch: Batch = BATCH if noisy else "full"
        kinds: dict[str, Callable[..., Twins]] = {
            "dense": partial(make.logistic, *labelled(A), n, batch),
            "sparse": partial(make.logistic, *labelled(text_like(n * ROWS, 20 * d, 2.5)), n, batch),
            "softmax": partial(make.softmax, A, 5, n, batch),
            "quadratic": partial(make.quadratic, n, d, noisy),
            "from_loss": partial(make.nonconvex, *labelled(A), n, batch),
            "from_function": partial(make.function, n, d, noisy),
        }
        return kinds[self.problem]()


def cells() -> list[Cell]:
    """Without randomness all seeds are one, so such a cell has only that one."""
    every = map(Cell._make, product(PROBLEMS, NODES, ("noisy", "exact"), NETWORKS, (1, MANY)))
    distinct = [
        c for c in every if c.seeds == 1 or c.gradients == "noisy" or c.network == "changing"
    ]
    return random.Random(0).sample(distinct, CELLS)


def measure(quick: bool, data: Path | None) -> Iterator[Row]:
    speeds = {}
    for cell in cells()[: 2 if quick else None]:
        speeds[cell] = make.speeds(workload := cell.workload(), quick)["NumPy"]
        yield f"{', '.join(map(str, cell))}: speed over NumPy", speeds[cell], "≥ 1.5"
        if speeds[cell] < 1.5 and (cell.problem == "quadratic" or cell.gradients == "exact"):
            yield from _against_blas(cell, workload)
        jax.clear_caches()
    yield "the median", statistics.median(speeds.values()), "≥ 4"
    if not quick:
        draw(pd.DataFrame(list(speeds)).assign(speed=list(speeds.values())))
        fit = [c for c in cells() if c.problem in PROBLEMS[:3] and c.gradients == "noisy"]
        for cell in [c for c in fit if c.network in ("ring", "dense", "hub")][:WITH_FAMILIES]:
            yield from _families(cell)


def _against_blas(cell: Cell, workload: Workload) -> Iterator[Row]:
    """A whole iteration, against nothing but the products with the data that it needs."""
    if cell.problem in ("sparse", "softmax", "from_function"):
        return
    n, d, iterations = NODES[cell.size], WIDTH[cell.size], make.iterations_in(1, workload.numpy())
    rows, X = d if cell.problem == "quadratic" else ROWS, np.ones((n, cell.seeds, d))
    A = dense(n * rows, d).reshape(n, rows, d)

    def products() -> None:
        for _ in range(iterations):
            X @ A if cell.problem == "quadratic" else (A @ X.mT).mT @ A

    times = take_turns({"BLAS": products, "kit": partial(workload.kit, iterations)}, 4)
    yield "  its rate over BLAS's", ratio(times["BLAS"][1:], times["kit"][1:]), "≥ 0.7"


def _families(cell: Cell) -> Iterator[Row]:
    workload = cell.workload()
    iterations = make.iterations_in(0.5, workload.numpy())
    for name in FAMILIES:
        options = {"depth": 8} if name == "mgadsgd" else {}
        ours = partial(
            workload.kit, iterations, method=mg.methods.get(name, batch=BATCH, **options)
        )
        calls = {name: ours, "dsgd": partial(workload.kit, iterations)}
        take_turns(calls, 1)
        times = take_turns(calls, 3)
        what = f"{name} on {', '.join(map(str, cell))}: an iteration's time over DSGD's"
        yield what, ratio(times[name], times["dsgd"]), ""


def draw(table: pd.DataFrame) -> None:
    rows, columns = (
        list(product(PROBLEMS, NODES, ("noisy", "exact"))),
        list(product(NETWORKS, (1, MANY))),
    )
    speeds = np.full((len(rows), len(columns)), np.nan)
    for *cell, speed in table.itertuples(index=False):
        speeds[rows.index(tuple(cell[:3])), columns.index(tuple(cell[3:]))] = speed
    with mg.plot.paper_style():
        figure, ax = pyplot.subplots(figsize=(6.4, 5.2), layout="constrained")
        ax.imshow(speeds, cmap="RdBu", norm=colors.LogNorm(1 / 40, 40), aspect="auto")
        for (row, column), speed in np.ndenumerate(speeds):
            style: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "color": "w" if speed > 8 else "k",
            }
            ax.text(column, row, "" if np.isnan(speed) else f"{speed:.1f}", **style)
        ax.set_xticks(range(len(columns)), [f"{network}\n{seeds}" for network, seeds in columns])
        ax.set_yticks(range(len(rows)), list(map(", ".join, rows)))
        ax.set(xlabel="network, and number of seeds", title="DSGD: times as fast as NumPy")
        ax.grid(False)
        mg.plot.save(figure, ROOT / "figures" / "benchmark_matrix.png")
    mg.results.write_table(table.round(2), ROOT / "figures" / "benchmark_matrix.csv")
