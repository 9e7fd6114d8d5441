"""Exact gradients on real data: the rounds of `damped` over those of the best tuned rival."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.colors import LogNorm

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, Lab, costs

NODES, GAP = 32, 1e-8
DATA = ("digits", "breast cancer", "diabetes")
GRAPHS = ("ring:32", "grid:4x8", "hypercube:32")
KAPPAS = (10, 100, 1000, 10_000)
# The published methods that converge linearly without local solves, once for each recursion.
RIVALS_IN_SHORT = {
    "exact-diffusion": "ED",
    "extra": "EXTRA",
    "dsgt": "DSGT",
    "acc-gt": "Acc-GT",
    "acc-gt-ca": "Acc-GT+",
    "opapc": "OPAPC",
    "mudag": "Mudag",
}
RIVALS = tuple(RIVALS_IN_SHORT)
ROWS = {"default": "on its defaults", "tuned": "tuned alike"}


def problem_of(data: str, kappa: float) -> mg.problems.Problem:
    from sklearn import datasets

    if data == "digits":
        return digits(NODES, kappa)
    features, labels = getattr(datasets, f"load_{data.replace(' ', '_')}")(return_X_y=True)
    features = (features - features.mean(0)) / features.std(0)
    loss = mg.problems.ridge if data == "diabetes" else mg.problems.logistic
    return loss(features, labels, NODES, kappa=kappa)


def measure(lab: Lab, data: str, graph: str, kappa: float) -> list[dict[str, object]]:
    where = problem_of(data, kappa), mg.networks.get(graph)
    terms: dict[str, Any] = {"target": GAP, "relative": True, "batch": "full"}
    terms["rounds"] = round(lab.pick(300, 60) * kappa**0.5)
    (default,) = costs(lab.compare("damped", *where, trials=1, **terms))
    tuned = costs(lab.compare(lab.pick(("damped", *RIVALS), RIVALS[:1]), *where, **terms))
    roles = ["default", *("tuned" if row["method"] == "damped" else "rival" for row in tuned)]
    cell = {"data": data, "graph": graph, "kappa": kappa}
    return [
        cell
        | {"role": role, "method": row["method"], "setting": row["setting"], "rounds": row["cost"]}
        for role, row in zip(roles, [default, *tuned], strict=True)
    ]


def draw(lab: Lab) -> None:
    data_sets, graphs, kappas = lab.pick((DATA, GRAPHS, KAPPAS), (DATA[:1], GRAPHS[:1], KAPPAS[:1]))
    cells = itertools.product(data_sets, graphs, kappas)
    table = pd.DataFrame(row for cell in cells for row in measure(lab, *cell))
    keys = ["data", "graph", "kappa"]
    best = table[table.role == "rival"].sort_values("rounds", kind="stable").groupby(keys).first()

    roles = [role for role in ROWS if role in set(table.role)]
    shape, size = (len(roles), len(data_sets)), (PAGE, 3.9)
    figure, axes = pyplot.subplots(*shape, figsize=size, sharex=True, sharey=True, squeeze=False)
    for row, role in zip(axes, roles, strict=True):
        ratios = table[table.role == role].set_index(keys).rounds / best.rounds
        print(f"Damped, {ROWS[role]}: at most 1 in {(ratios <= 1).sum()} of {len(ratios)} cells")
        print(ratios.unstack().round(2).to_string())
        for ax, data in zip(row, data_sets, strict=True):
            grid = ratios[data].unstack().loc[list(graphs)].to_numpy()
            image = ax.imshow(grid, cmap="RdBu_r", norm=LogNorm(1 / 5, 5), aspect="auto")
            for (y, x), ratio in np.ndenumerate(grid):
                rival = RIVALS_IN_SHORT[best.method[data, graphs[y], kappas[x]]]
                style: dict[str, Any] = {"weight": "bold" if ratio > 1 else "normal", "size": 7}
                style["color"] = "black" if 0.37 < ratio < 2.7 else "white"
                ax.text(x, y, f"{ratio:.2f}\n{rival}", ha="center", va="center", **style)
            ax.set_xticks(range(len(kappas)), [f"{kappa:,}" for kappa in kappas])
            ax.set_yticks(range(len(graphs)), graphs)
            ax.set(title=data if role == roles[0] else "", xlabel="κ" if role == roles[-1] else "")
            ax.grid(False)
        row[0].set_ylabel(f"Damped\n{ROWS[role]}")
    bar = figure.colorbar(image, ax=axes, label=f"rounds to {GAP:g} ÷ the best tuned rival's")
    bar.set_ticks([0.25, 0.5, 1, 2, 4], labels=["¼", "½", "1", "2", "4"])
    bar.minorticks_off()
    figure.suptitle("Each cell names its best rival; in red cells, that rival wins", size="medium")
    lab.save(figure, table)
