"""Exact gradients: adaptive `damped`, untuned, against the best tuned rival."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.colors import LogNorm

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, Lab, costs, to_reach

NODES, GAP = 32, 1e-8
DATA = ("digits", "breast cancer", "diabetes")
GRAPHS = ("ring:32", "grid:4x8", "hypercube:32")
KAPPAS = (10, 100, 1000, 10_000)
# The accelerated methods that take at most one gradient a round, and the best of the plain ones.
RIVALS_IN_SHORT = {
    "exact-diffusion": "ED",
    "acc-gt-ca": "Acc-GT",
    "opapc": "OPAPC",
    "mudag": "Mudag",
    "ogt": "OGT",
    "daccgd": "DAccGD",
}
RIVALS = tuple(RIVALS_IN_SHORT)
KEYS = ["data", "graph", "kappa"]
UNITS = ("rounds", "vectors")
SLACK = 3  # the rivals' budget, over the rounds that ours needs


def problem_of(data: str, kappa: float) -> mg.problems.Problem:
    from sklearn import datasets

    if data == "digits":
        return digits(NODES, kappa)
    features, labels = getattr(datasets, f"load_{data.replace(' ', '_')}")(return_X_y=True)
    features = (features - features.mean(0)) / features.std(0)
    loss = mg.problems.ridge if data == "diabetes" else mg.problems.logistic
    return loss(features, labels, NODES, kappa=kappa)


def measure(lab: Lab, data: str, graph: str, kappa: float) -> Iterator[dict[str, object]]:
    """Each method sends as many vectors in every round, so one search serves for both units."""
    where = problem_of(data, kappa), mg.networks.get(graph)
    terms: dict[str, Any] = {"target": GAP, "relative": True, "batch": "full"}
    ours = [mg.methods.damped(adaptive=True), mg.methods.damped()]
    untuned = lab.compare(ours, *where, trials=1, rounds=round(100 * kappa**0.5), **terms)
    budget = SLACK * int(costs(untuned)[0]["cost"])
    tuned = lab.compare(lab.pick(RIVALS, RIVALS[:1]), *where, rounds=budget, **terms)
    cells = [*untuned, *tuned]
    for role, cell in zip(["adaptive", "plain", *["rival"] * len(RIVALS)], cells, strict=False):
        about = {"role": role, "method": cell.trace.method, "setting": cell.trace.label}
        spent = {unit: to_reach(cell.trace, GAP, unit) for unit in UNITS}
        yield {"data": data, "graph": graph, "kappa": kappa} | about | spent


def against_the_best(table: pd.DataFrame, unit: str, role: str = "adaptive") -> pd.DataFrame:
    """For each cell, the best rival, and our cost over its cost."""
    best = table[table.role == "rival"].sort_values(unit, kind="stable").groupby(KEYS).first()
    return best.assign(ratio=table[table.role == role].set_index(KEYS)[unit] / best[unit])


def draw(lab: Lab) -> None:
    data_sets, graphs, kappas = lab.pick((DATA, GRAPHS, KAPPAS), (DATA[:1], GRAPHS[:1], KAPPAS[:1]))
    cells = itertools.product(data_sets, graphs, kappas)
    table = pd.DataFrame(row for cell in cells for row in measure(lab, *cell))

    shape, size = (len(UNITS), len(data_sets)), (PAGE, 3.9)
    figure, axes = pyplot.subplots(*shape, figsize=size, sharex=True, sharey=True, squeeze=False)
    for row, unit in zip(axes, UNITS, strict=True):
        best = against_the_best(table, unit)
        print(f"In {unit}: at most 1 in {(best.ratio <= 1).sum()} of {len(best)} cells")
        for ax, data in zip(row, data_sets, strict=True):
            grid = best.ratio[data].unstack().loc[list(graphs)].to_numpy()
            image = ax.imshow(grid, cmap="RdBu_r", norm=LogNorm(1 / 3, 3), aspect="auto")
            for (y, x), ratio in np.ndenumerate(grid):
                rival = RIVALS_IN_SHORT[best.method[data, graphs[y], kappas[x]]]
                style: dict[str, Any] = {"weight": "bold" if ratio > 1 else "normal", "size": 7}
                style["color"] = "black" if 0.5 < ratio < 2 else "white"
                ax.text(x, y, f"{ratio:.2f}\n{rival}", ha="center", va="center", **style)
            ax.set_xticks(range(len(kappas)), [f"{kappa:,}" for kappa in kappas])
            ax.set_yticks(range(len(graphs)), graphs)
            ax.set(title=data if unit == UNITS[0] else "", xlabel="κ" if unit == UNITS[-1] else "")
            ax.grid(False)
        row[0].set_ylabel(f"in {unit}")
    label = f"cost of a gap of {GAP:g} ÷ the best tuned rival's"
    bar = figure.colorbar(image, ax=axes, label=label)
    bar.set_ticks([1 / 3, 0.5, 1, 2, 3], labels=["⅓", "½", "1", "2", "3"])
    bar.minorticks_off()
    title = (
        "Damped, adaptive and untuned. Each cell names the best rival, which wins where it is red"
    )
    figure.suptitle(title, size="medium")
    lab.save(figure, table)
