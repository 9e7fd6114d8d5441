"""The depth rule on random heterogeneous quadratics: exact rates, and runs that confirm them."""

import math

import numpy as np
import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments.lab import PAGE, Lab

NODES, DIMENSION, GAP = 16, 6, 1e-10
CURVATURES = ("identical", "rotated", "disjoint")
GRAPHS = ("ring", "star", "barbell", "erdos_renyi")


def nesterov_iterations(kappa: float) -> int:
    """The most that centralised Nesterov takes to a relative gap of GAP, on any quadratic.

    That is with all the error along the flattest direction, where it falls as (1 + kθ)(1 − θ)^k.
    """
    theta, k = kappa**-0.5, np.arange(math.ceil(20 * kappa**0.5))
    return int(np.argmax(((1 + k * theta) * (1 - theta) ** k) ** 2 <= GAP))


def measure(seed: int) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    kappa, heterogeneity = 10 ** rng.uniform(1, 6), 10 ** rng.uniform(-1, 1)
    graph, curvature = GRAPHS[seed // 3 % 4], CURVATURES[seed % 3]
    problem = mg.problems.random_quadratic(
        NODES, DIMENSION, kappa=kappa, heterogeneity=heterogeneity, curvature=curvature, seed=seed
    )
    draw = {"seed": seed} if graph == "erdos_renyi" else {}
    network, method = getattr(mg.networks, graph)(NODES, **draw), mg.methods.tracked()
    rate, worst = mg.analysis.rate(method, problem, network), nesterov_iterations(kappa)
    # The plain path mixes densely, so that all these graphs share one compiled program.
    budget = max(2 * worst, 200)
    trace = mg.run(method, problem, network, iterations=budget, records=201, fast_path=False)
    return {
        "seed": seed,
        "graph": graph,
        "curvature": curvature,
        "kappa": kappa,
        "depth": trace.parameters["depth"],
        "diverged": rate >= 1 or trace.diverged[0],
        "by_rate": math.log(1 - kappa**-0.5) / math.log(rate),
        "by_run": mg.results.cost_to_reach(trace, GAP, "iterations", relative=True)[0] / worst,
    }


def draw(lab: Lab) -> None:
    table = pd.DataFrame(map(measure, range(lab.pick(200, 3))))
    print(
        f"{len(table)} quadratics: {table.diverged.sum()} diverged. Iterations over Nesterov's "
        f"worst case, at most: {table.by_rate.max():.3f} by the exact rate, "
        f"{table.by_run.max():.3f} in a run to {GAP:g}"
    )
    figure, axes = pyplot.subplots(1, 2, figsize=(PAGE, 2.4), sharey=True)
    titles = {"by_rate": "From the exact rate", "by_run": f"Runs to a relative gap of {GAP:g}"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        for curvature, marker in zip(CURVATURES, "o^x", strict=True):
            rows = table[table.curvature == curvature]
            ax.plot(rows.kappa, rows[column], marker, fillstyle="none", label=curvature)
        ax.set(xscale="log", xlabel="κ", title=title)
    axes[0].set_ylabel("iterations ÷ Nesterov's worst case")
    axes[0].legend(title="curvatures")
    lab.save(figure, table)
