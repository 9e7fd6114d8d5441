"""One sample per node and round: `tracked` on its defaults, beside tuned and averaged rivals."""

from typing import Any

from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import COLUMN, Lab

RIVALS = ("exact-diffusion", "dsgd")


def compare(lab: Lab, problem: mg.problems.Problem, name: str, title: str) -> None:
    ring, rounds, seeds = mg.networks.ring(32), lab.pick(20_000, 200), lab.pick(32, 2)
    budget: dict[str, Any] = {"rounds": rounds, "records": 41}
    cells = [*lab.sweep("tracked", problem, ring, seeds=seeds, **budget)]
    if not lab.quick:
        cells += lab.compare(RIVALS, problem, ring, seeds=seeds, **budget)
    results = mg.results.Results.of([cell.trace for cell in cells])

    table = results.summary()
    limit = mg.theory.statistical_limit(problem, table.samples)
    for column, suffix in {"over_limit": "", "low": "_ci_low", "high": "_ci_high"}.items():
        table[column] = table[f"final_gap{suffix}"] / limit
    table = table[["label", "final_gap", "over_limit", "low", "high"]]
    print(f"{title}, L = {problem.L:.4g}")
    print(table.to_string(index=False))
    lab.table(table, f"{name}_final")

    ax = mg.plot.curves(results, ax=pyplot.subplots(figsize=(COLUMN, 3.0))[1], legend=False)
    samples = cells[0].trace.samples[1:]
    limits = mg.theory.statistical_limit(problem, samples)
    ax.plot(samples, limits, ":", color="grey", label="statistical limit")
    ax.set_title(f"{title}; {seeds} seeds, rivals tuned")
    ax.figure.legend(loc="outside lower center", ncols=2)
    columns = ["method", "rounds", "gap_mean", "gap_ci_low", "gap_ci_high"]
    lab.save(ax.figure, results.curves()[columns], name)


def draw(lab: Lab) -> None:
    compare(lab, digits(32, 1e4), "tracked_noise", "Digits, κ = 1e4")
    if lab.data_dir:
        data = mg.data.load(lab.data_dir / "datasets" / "a9a")
        problem = mg.problems.logistic(data.features, data.labels, 32, l2=1e-4, split="sorted")
        compare(lab, problem, "tracked_noise_a9a", "a9a, l2 = 1e-4")
