"""On a finite data set, at what accuracy does variance reduction overtake deep gossip?"""

import itertools
import math
from typing import Any

import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, TRIALS, Lab, costs

NODES, KAPPA = 16, 1000
# For each target, the rounds or the samples after which a method has lost.
BUDGETS = {1e-2: 3000, 1e-3: 8000, 1e-4: 20_000, 1e-6: 30_000, 1e-8: 40_000}
NAMES = ("mgadsgd", "tracked", "damped", "gt-saga", "gt-svrg", "acc-vr-extra")
UNITS = {"rounds": "gossip rounds", "samples": "samples per node"}


def draw(lab: Lab) -> None:
    problem, ring, rows = digits(NODES, KAPPA), mg.networks.ring(NODES), []
    for target, unit in itertools.product(lab.pick(BUDGETS, [0.5]), UNITS):
        terms: dict[str, Any] = {"target": target, "relative": True, "unit": unit}
        terms |= {"rounds": 100} if lab.quick else {unit: BUDGETS[target]}
        terms["batch"] = "full" if unit == "rounds" else None
        methods: Any = lab.pick(NAMES, mg.methods.gt_saga(batch=1))
        rows += costs(lab.compare(methods, problem, ring, **terms))
    table = pd.DataFrame(rows)
    print(table.pivot(index=["unit", "target"], columns="method", values="cost").round())

    figure, axes = pyplot.subplots(1, 2, figsize=(PAGE, 3.0), sharex=True)
    for ax, (unit, label) in zip(axes, UNITS.items(), strict=True):
        for name, curve in table[table.unit == unit].groupby("method", sort=False):
            style = mg.plot.line_style(name) | {"marker": ".", "label": curve.title.iloc[0]}
            ax.loglog(curve.target, curve.cost.replace(math.inf, math.nan), **style)
        ax.set(xlabel="relative gap to reach", ylabel=label)
    axes[0].invert_xaxis()
    caption = (
        f"Digits, sorted, κ = {KAPPA:,}, ring of {NODES}. Each point is tuned for its "
        f"target and its cost, by {TRIALS} trials"
    )
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=6, title=caption, title_fontsize=7)
    lab.save(figure, table)
