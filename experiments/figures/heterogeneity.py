"""Heterogeneity: one objective, dealt to the nodes in ways that run from identical to sorted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments.instances import without_local_steps
from experiments.lab import COLUMN, TUNED, Lab

NODES, BLOCK, L2 = 32, 14, 2e-4
# Plain, accelerated and multi-gossip methods without a correction; then those with one.
NAMES = ("dsgd", "d-masg", "mg-dsgd", "mgadsgd", "exact-diffusion", "dsgt", "lmt", "tracked")


def dealt(private: int) -> mg.problems.Problem:
    """Every fourth digit, in a block per node. Of each block, `private` rows stay at their node.

    The other rows go to every node. A private row is repeated, so that f stays the same.
    """
    data = mg.data.digits()
    blocks = np.arange(0, len(data.labels), 4).reshape(NODES, BLOCK)
    shared = np.tile(blocks[:, private:].ravel(), (NODES, 1))
    rows = np.hstack([blocks[:, :private].repeat(NODES, axis=1), shared]).ravel()
    return mg.problems.logistic(data.features[rows], data.labels[rows], NODES, L2, "contiguous")


def measure(lab: Lab, private: int, rounds: int, seeds: int) -> Iterator[dict[str, object]]:
    problem, ring = dealt(private), mg.networks.ring(NODES)
    methods = without_local_steps(lab.pick(NAMES, NAMES[:1]))
    results = lab.compare(methods, problem, ring, rounds=rounds, seeds=seeds, records=2)
    for cell, final in zip(results, results.summary().itertuples(), strict=True):
        yield {
            "sorted_percent": 100 * private / BLOCK,
            "method": cell.trace.method,
            "title": cell.trace.title,
            "gap": final.final_gap,
            "low": final.final_gap_ci_low,
            "high": final.final_gap_ci_high,
            "setting": cell.trace.label,
        }


def draw(lab: Lab) -> None:
    rounds, seeds = lab.pick(4000, 100), lab.pick(16, 2)
    shares = lab.pick([0, 2, 7, 14], [0, 14])
    table = pd.DataFrame(row for share in shares for row in measure(lab, share, rounds, seeds))

    figure, ax = pyplot.subplots(figsize=(COLUMN, 3.6))
    for name, rows in table.groupby("method", sort=False):
        style, x = mg.plot.line_style(name), rows.sorted_percent
        ax.semilogy(x, rows.gap, marker=".", label=rows.title.iloc[0], **style)
        ax.fill_between(x, rows.low, rows.high, color=style["color"], alpha=0.2, lw=0)
    ax.set_xticks([0, 25, 50, 75, 100], ["0\nidentical", "25", "50", "75", "100\nsorted"])
    ax.set(xlabel="rows that only one node holds, %", ylabel=r"$f(\bar x) - f^*$ at the end")
    ax.set_title(f"Digits, ring of {NODES}, {rounds:,} rounds")
    caption = f"Mean of {seeds} seeds, with its 95% band;\n{TUNED}"
    figure.legend(
        loc="outside lower center", ncols=2, title=caption, title_fontsize=7
    ).get_title().set_multialignment("center")
    lab.save(figure, table)
