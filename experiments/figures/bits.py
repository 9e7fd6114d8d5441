"""Gap against bits: deep gossip of plain vectors beside single rounds of compressed ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, TUNED, Lab

NODES, KAPPA, PLAIN_VECTORS = 16, 1000, 500
PLAIN_LEAD = "lead, uncompressed"
METHODS = {
    **{name: mg.methods.get(name) for name in ("mgadsgd", "tracked", "damped")},
    "choco-sgd": mg.methods.choco_sgd(compressor="sign"),
    "lead": mg.methods.lead(compressor="max-qsgd:1"),
    "beer": mg.methods.beer(compressor="sign"),
    PLAIN_LEAD: mg.methods.lead(compressor="identity"),
}


class Panel(NamedTuple):
    data: str
    problem: mg.problems.Problem
    network: mg.networks.Network
    exact: bool
    bits: int

    @property
    def gradients(self) -> str:
        return "exact gradients" if self.exact else "one sample per round"


def measure(lab: Lab, panel: Panel) -> pd.DataFrame:
    names, tables = lab.pick(list(METHODS), ["beer"]), []
    results = lab.compare(
        [METHODS[name] for name in names],
        panel.problem,
        panel.network,
        bits=panel.bits,
        batch="full" if panel.exact else "sampled",
        seeds=lab.pick(4 if panel.exact else 16, 2),
        records=26,
    )
    for name, trace in zip(names, (cell.trace for cell in results), strict=True):
        curve = mg.results.Results.of(trace).curves()
        curve = curve.rename(
            columns={"gap_mean": "gap", "gap_ci_low": "low", "gap_ci_high": "high"}
        )
        title = trace.title + " without compression" * (name == PLAIN_LEAD)
        tables.append(curve.assign(method=name, title=title, setting=trace.label))
    return pd.concat(tables).assign(data=panel.data, gradients=panel.gradients)


def draw_panel(ax: Axes, table: pd.DataFrame, panel: Panel) -> None:
    for name, rows in table.groupby("method", sort=False):
        style = {"color": "0.7", "zorder": 1} if name == PLAIN_LEAD else mg.plot.line_style(name)
        ax.semilogy(rows.bits / 1e6, rows.gap, label=rows.title.iloc[0], **style)
        if not panel.exact:
            band = rows.bits / 1e6, rows.low, rows.high
            ax.fill_between(*band, color=style["color"], alpha=0.12, lw=0)
    ax.set(xlim=(0, panel.bits / 1e6), ylim=(table.gap.min() / 2, table.gap.iloc[0] * 3))
    ax.set(title=f"{panel.data}, {panel.gradients}", xlabel="megabits sent per node")


def draw(lab: Lab) -> None:
    ring, vectors = mg.networks.ring(NODES), lab.pick(PLAIN_VECTORS, 10)
    cases = [("Digits", digits(NODES, KAPPA), exact) for exact in lab.pick((True, False), (False,))]
    if lab.data_dir and not lab.quick:
        data = mg.data.load(lab.data_dir / "datasets" / "a9a")
        a9a = mg.problems.logistic(data.features, data.labels, NODES, kappa=KAPPA, split="sorted")
        cases.append(("a9a", a9a, False))  # exact gradients would take longer than all the rest
    panels = [
        Panel(name, problem, ring, exact, 32 * problem.d * vectors)
        for name, problem, exact in cases
    ]
    tables = [measure(lab, panel) for panel in panels]

    figure, axes = pyplot.subplots(1, len(panels), figsize=(PAGE, 3.1))
    for ax, table, panel in zip(np.ravel(axes), tables, panels, strict=True):
        draw_panel(ax, table, panel)
    np.ravel(axes)[0].set_ylabel(r"$f(\bar x) - f^*$")
    caption = (
        f"Ring of {NODES}, sorted rows, κ = {KAPPA:,}; the bits of {vectors} plain vectors; "
        + TUNED
    )
    handles = np.ravel(axes)[0].get_legend_handles_labels()
    legend = figure.legend(*handles, loc="outside lower center", ncols=4, title=caption)
    legend.get_title().set(size=7)

    table, which = pd.concat(tables), ["data", "gradients", "method"]
    final = table.groupby(which, sort=False).tail(1)
    print(final[[*which, "rounds", "gap"]].to_string(index=False))
    # The committed figure includes a9a, and a run without that file must not replace it.
    name = "bits" if panels[-1].data == "a9a" else "bits_digits"
    lab.save(figure, table[[*which, "bits", "gap", "low", "high"]], name)
    columns = [*which, "setting", "bits", "rounds", "samples", "gap", "low", "high"]
    lab.table(final[columns], f"{name}_final")
