"""When do local steps save rounds? With and without noise, on a sparse and a complete graph."""

import itertools
import math
from typing import Any

import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, Lab, costs

NODES, KAPPA, ROUNDS = 16, 1000, 5000
TRIALS = 36  # only the step, its decay and the average are left to search
STEPS = (1, 2, 4, 8, 16)
GRAPHS = ("ring", "complete")
GRADIENTS = {"exact gradients": ("full", 1e-6), "one sample per step": (1, 1e-3)}
NAMES = ("led", "k-gt", "local-dsgd")


def draw(lab: Lab) -> None:
    problem, rows = digits(NODES, KAPPA), []
    panels = list(itertools.product(GRADIENTS, GRAPHS))[: lab.pick(None, 1)]
    for gradients, graph in panels:
        batch, target = GRADIENTS[gradients]
        # Local DSGD has a bias, and so cannot reach the target that is set for exact gradients.
        names = lab.pick(NAMES[:2] if batch == "full" else NAMES, NAMES[:1])
        entrants = itertools.product(names, lab.pick(STEPS, STEPS[1:2]))
        methods = [mg.methods.get(name, local_steps=steps) for name, steps in entrants]
        network, rounds = mg.networks.get(f"{graph}:{NODES}"), lab.pick(ROUNDS, 100)
        target = lab.pick(target, 0.5)
        terms: dict[str, Any] = {"target": target, "relative": True, "batch": batch}
        results = lab.compare(methods, problem, network, rounds=rounds, trials=TRIALS, **terms)
        for method, row in zip(methods, costs(results), strict=True):
            steps = method.options["local_steps"]
            rows.append({"gradients": gradients, "graph": graph, "local_steps": steps, **row})
    table = pd.DataFrame(rows)
    print(table.pivot(index=["gradients", "graph", "method"], columns="local_steps", values="cost"))

    figure, axes = pyplot.subplots(1, len(panels), figsize=(PAGE, 2.8), sharey=True, squeeze=False)
    for ax, (gradients, graph) in zip(axes[0], panels, strict=True):
        panel = table[(table.gradients == gradients) & (table.graph == graph)]
        for name, curve in panel.groupby("method", sort=False):
            style = mg.plot.line_style(name) | {"marker": ".", "label": curve.title.iloc[0]}
            ax.loglog(curve.local_steps, curve.cost.replace(math.inf, math.nan), **style)
        goal = f"to a gap of $10^{{{math.log10(panel.target.iloc[0]):.0f}}}$"
        ax.set(xlabel="local steps Q", title=f"{graph} graph\n{gradients}\n{goal}")
        ax.set_xticks(STEPS, map(str, STEPS))
        ax.set_xticks([], minor=True)
    axes[0, 0].set_ylabel("gossip rounds")
    caption = (
        f"Digits, sorted, κ = {KAPPA:,}, {NODES} nodes; gaps are relative; each point is tuned"
    )
    handles = axes[0, -1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, title=caption, title_fontsize=7)
    lab.save(figure, table)
