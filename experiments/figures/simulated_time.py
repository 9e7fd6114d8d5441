"""Does deep gossip pay? The winner in simulated time, as a round gets dearer than a sample."""

import math
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, TUNED, Lab, as_ours, costs

NODES, KAPPA, TARGET, SEEDS = 16, 1000, 1e-3, 16
PRICES = (0.01, 0.1, 1, 10, 100, 1000, 10_000)  # of a round, in samples
SAMPLES, ROUNDS = 8000, 3000  # a method has lost after the time that these take together
NAMES = ("mgadsgd", "damped", "mg-dsgd", "dsgt", "exact-diffusion", "d-masg", "led", "opapc")


def measure(lab: Lab, problem: mg.problems.Problem, price: float) -> list[dict[str, Any]]:
    results = lab.compare(
        lab.pick(NAMES, ["opapc"]),
        problem,
        mg.networks.ring(NODES),
        seconds=SAMPLES + ROUNDS * price,
        timing=mg.Timing(sample=1, round=price),
        target=lab.pick(TARGET, 0.5),
        relative=True,
        unit="seconds",
        seeds=SEEDS,
    )
    return [
        {
            "price": price,
            **row,
            **{name: cell.trace.parameters.get(name) for name in ("depth", "batch")},
        }
        for cell, row in zip(results, costs(results), strict=True)
    ]


def draw_panel(ax: Axes, table: pd.DataFrame) -> None:
    least = table.groupby("price").cost.transform("min")
    shares = table[["cost", "low", "high"]].div(least, axis=0).replace(math.inf, math.nan)
    for name, rows in table.assign(**shares).groupby("method", sort=False):
        style = mg.plot.line_style(name) | {"marker": ".", "label": rows.title.iloc[0]}
        ax.loglog(rows.price, rows.cost, **style)
        ax.fill_between(rows.price, rows.low, rows.high, color=style["color"], alpha=0.12, lw=0)
    ax.set(xlabel="time of a round ÷ time of a sample", ylabel="time to the target ÷ the winner's")
    ax.yaxis.set_major_formatter("{x:g}")
    winners = table.loc[table.groupby("price").cost.idxmin()]
    above = ax.secondary_xaxis("top")
    above.set_xticks(winners.price, winners.title.map(as_ours), size=7)
    above.minorticks_off()
    above.set_xlabel("the winner")


def draw(lab: Lab) -> None:
    problem, prices = digits(NODES, KAPPA), lab.pick(PRICES, PRICES[:1])
    table = pd.DataFrame(row for price in prices for row in measure(lab, problem, price))
    print(table.pivot(index="price", columns="method", values="cost").round().to_string())

    figure, ax = pyplot.subplots(figsize=(PAGE, 3.8))
    draw_panel(ax, table)
    caption = (
        f"Digits, sorted, κ = {KAPPA:,}, ring of {NODES}, to a relative gap of {TARGET:g}; "
        f"{SEEDS} seeds, with 95% bands; {TUNED}"
    )
    figure.legend(loc="outside lower center", ncols=4, title=caption, title_fontsize=7)
    lab.save(figure, table)
