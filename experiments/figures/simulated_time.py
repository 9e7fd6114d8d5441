"""Does deep gossip pay? The winner in simulated time, as a round gets dearer than a sample."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, TUNED, Lab

NODES, KAPPA, TARGET, SEEDS = 16, 1000, 1e-3, 16
# A price is the time of a round, in samples.
TUNED_AT, PRICES = (0.01, 1, 10, 100, 10_000), np.logspace(-2, 4, 25)
SAMPLES, ROUNDS = 6000, 2000  # a method has lost after the time that these take together
NAMES = ("mgadsgd", "damped", "exact-diffusion", "d-masg", "opapc", "dsgt")


def winners(lab: Lab, problem: mg.problems.Problem, price: float) -> Iterator[dict[str, Any]]:
    """The rounds and samples that each method's best setting at this price takes to the target."""
    goal: dict[str, Any] = {"target": lab.pick(TARGET, 0.5), "relative": True, "rule": "mean"}
    results = lab.compare(
        lab.pick(NAMES, ["opapc"]),
        problem,
        mg.networks.ring(NODES),
        seconds=SAMPLES + ROUNDS * price,
        timing=mg.Timing(sample=1, round=price),
        unit="seconds",
        seeds=SEEDS,
        **goal,
    )
    for trace in (cell.trace for cell in results):
        spent = {
            unit: mg.results.cost_to_reach(trace, unit=unit, **goal)[0]
            for unit in ("rounds", "samples")
        }
        method = {"method": trace.method, "title": trace.title, "tuned_at": price}
        yield method | spent | {"setting": trace.label}


def fastest(settings: pd.DataFrame) -> pd.DataFrame:
    """At each price, each method's quickest setting."""
    table = pd.DataFrame({"price": PRICES}).merge(settings, how="cross")
    table.insert(1, "time", table.samples + table.price * table.rounds)
    return table.loc[table.groupby(["price", "method"], sort=False).time.idxmin()]


def draw_panel(ax: Axes, table: pd.DataFrame) -> None:
    shares = (table.time / table.groupby("price").time.transform("min")).replace(math.inf, math.nan)
    for name, rows in table.assign(share=shares).groupby("method", sort=False):
        ax.loglog(rows.price, rows.share, label=rows.title.iloc[0], **mg.plot.line_style(name))
    ax.set(xlabel="time of a round ÷ time of a sample", ylabel="time to the target ÷ the winner's")
    ax.set_yticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.minorticks_off()


def draw(lab: Lab) -> None:
    problem, prices = digits(NODES, KAPPA), lab.pick(TUNED_AT, TUNED_AT[:1])
    settings = pd.DataFrame(row for price in prices for row in winners(lab, problem, price))
    print(settings.drop(columns="title").to_string(index=False))

    figure, ax = pyplot.subplots(figsize=(PAGE, 3.4))
    draw_panel(ax, table := fastest(settings))
    caption = (
        f"Digits, sorted, κ = {KAPPA:,}, ring of {NODES}, to a relative gap of {TARGET:g} "
        f"in the mean of {SEEDS} seeds; {TUNED}"
    )
    figure.legend(loc="outside lower center", ncols=6, title=caption, title_fontsize=7)
    lab.save(figure, table)
