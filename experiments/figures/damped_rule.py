"""The rule of `damped` against random and adversarial quadratics, by their exact rates."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments import worst_case
from experiments.lab import PAGE, Lab, to_reach

NODES, GAP = 16, 1e-8
GRAPHS = (
    *("ring:16", "path:16", "star:16", "grid:4x4", "torus:4x4", "complete:16", "hypercube:16"),
    *("exponential:16", "barbell:16", "erdos-renyi:16", "random-geometric:16", "random-regular:16"),
)
KAPPAS = (1, 3, 10, 30, 100, 1e3, 1e4, 1e5, 1e6)
CURVATURES = ("identical", "rotated", "disjoint")
VARIANTS = ("damped", "tracked")

Case = tuple[float, mg.problems.Problem]  # with its rate


def rounds_at(rate: float, depth: int) -> float:
    """To a relative gap of GAP, in the long run; the gap falls by the square of the rate."""
    iterations = math.log(GAP) / (2 * math.log(max(rate, GAP))) if rate < 1 else math.inf
    return depth * max(iterations, 1)


def turned(angles: np.ndarray, kappa: float) -> mg.problems.Problem:
    """Each node has one stiff direction in a plane, at its own angle, and one flat."""
    stiff = np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, :, None]
    A = np.eye(2) / kappa + (1 - 1 / kappa) * stiff * stiff.mT
    return mg.problems.quadratic(A, np.ones((NODES, 2)))


def cases(name: str, network: mg.networks.Network, kappa: float, draws: int) -> Iterator[Case]:
    """Random problems, then angles that follow W's eigenvectors, then a climb from the worst."""
    method, rng = mg.methods.get(name), np.random.default_rng(0)

    def rated(problem: mg.problems.Problem) -> Case:
        return mg.analysis.rate(method, problem, network), problem

    for seed in range(draws):
        curvature = CURVATURES[seed % 3]
        yield rated(
            mg.problems.random_quadratic(NODES, 4, kappa=kappa, curvature=curvature, seed=seed)
        )

    shapes = np.linalg.eigh(network.matrix()).eigenvectors[:, [-2, 0]].T
    sizes = np.geomspace(kappa**-0.5 / 2, 0.8, draws // 2)
    tried = []
    for shape, size in itertools.product(shapes, sizes):
        angles = size * shape / np.abs(shape).max()
        yield (case := rated(turned(angles, kappa)))
        tried.append((case[0], angles))
    for _ in range(draws):
        _, worst = max(tried, key=lambda pair: pair[0])
        angles = worst * rng.lognormal(0, 0.3) + 0.2 * worst.std() * rng.normal(size=NODES)
        yield (case := rated(turned(angles, kappa)))
        tried.append((case[0], angles))


def measure(graph: str, kappa: float, draws: int) -> Iterator[dict[str, object]]:
    network, problem = mg.networks.get(graph), turned(np.zeros(NODES), kappa)
    for name in VARIANTS:
        algorithm = mg.build(mg.methods.get(name), problem, network, iterations=1, fast_path=False)
        rates, problems = zip(*cases(name, network, kappa, draws), strict=True)
        settled = algorithm.recursion.parameters()
        depth = int(settled["depth"])
        row = {"method": name, "graph": graph, "kappa": kappa, "problems": len(rates)}
        row |= {"rate": max(rates), "rounds": rounds_at(max(rates), depth)}
        if name == "damped":
            gap = settled["gap"]
            bound = worst_case.worst_rate(worst_case.rule(kappa, gap), kappa, gap, points=8)
            row |= {"any_quadratic": rounds_at(bound, depth)}
            row |= adaptive_runs(problems, network, kappa)
        yield row


def adaptive_runs(
    problems: Sequence[mg.problems.Problem], network: mg.networks.Network, kappa: float
) -> dict[str, float]:
    """It has no fixed rate, so it is run. These are the worst over the problems."""
    method, root, costs, gaps = mg.methods.damped(adaptive=True), kappa**0.5, [], []
    run: Any = partial(mg.run, method, network=network, fast_path=False)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of float32's floor
        for problem in problems:
            trace = run(problem, iterations=round(200 + 20 * root))
            if to_reach(trace, GAP) == math.inf:
                trace = run(problem, iterations=round(400 + 80 * root))
            costs.append(to_reach(trace, GAP))
            with jax.enable_x64(False):
                gap = run(problem, iterations=round(400 + 30 * root)).gap[0]
            gaps.append(gap[-1] / gap[0])
    return {"adaptive": max(costs), "adaptive_float32_gap": float(np.max(gaps))}


def against_best_gains(kappa: float, gap: float, effort: int) -> dict[str, float]:
    settings = worst_case.rule(kappa, gap), worst_case.best_setting(kappa, gap, effort)
    ours, best = (rounds_at(worst_case.worst_rate(each, kappa, gap), 1) for each in settings)
    return {"kappa": kappa, "gap": gap, "rule_over_best": ours / best, **settings[1]._asdict()}


def draw(lab: Lab) -> None:
    kappas, draws = lab.pick((KAPPAS, 8), ((100,), 2))
    cells = itertools.product(lab.pick(GRAPHS, GRAPHS[:1]), kappas)
    table = pd.DataFrame(row for cell in cells for row in measure(*cell, draws))
    print(table.groupby("method").agg({"problems": "sum", "rate": "max"}).to_string())
    worst = table.pivot_table("rounds", "kappa", "method", "max")
    others = ["any_quadratic", "adaptive", "adaptive_float32_gap"]
    worst[others] = table.groupby("kappa")[others].max()
    print(f"The most rounds to a relative gap of {GAP:g}\n{worst.to_string()}")

    gaps = lab.pick([0.08, 0.16, 0.4], [0.08])
    grid = itertools.product([kappa for kappa in kappas if kappa >= 10], gaps)
    search = pd.DataFrame(against_best_gains(*case, lab.pick(200, 6)) for case in grid)
    lab.table(search, "damped_rule_search")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(PAGE, 2.5))
    for name in VARIANTS:
        label, style = f"{mg.methods.get(name).title}, worst found", mg.plot.line_style(name)
        left.plot(worst[name] / worst.index**0.5, marker="o", label=label, **style)
    left.plot(
        worst.any_quadratic / worst.index**0.5,
        ":",
        color="black",
        zorder=3,
        label="Damped, any quadratic",
    )
    label, style = "Damped, adaptive: the slowest run", mg.plot.line_style("damped")
    left.plot(worst.adaptive / worst.index**0.5, "s--", label=label, color=style["color"])
    left.set(xscale="log", xlabel="κ", ylabel=f"rounds to {GAP:g}, over √κ", ylim=(0, None))
    left.set_title(f"The worst of {table.graph.nunique()} graphs of {NODES} nodes")
    for gap, rows in search.groupby("gap"):
        right.plot(rows.kappa, rows.rule_over_best, "o-", label=f"gap = {gap}")
    right.set(xscale="log", xlabel="κ", ylabel="worst-case rounds, rule ÷ best", ylim=(0.9, None))
    right.set_title("The rule against the best θ and gains found")
    left.legend()
    right.legend(loc=(0.6, 0.2))
    lab.save(figure, table)
