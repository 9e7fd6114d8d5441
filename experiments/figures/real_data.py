"""Real data: the methods that were made for noise, equally tuned, by each kind of cost."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import mgadsgd_jax as mg
from experiments.drawing import line, name_the_grey
from experiments.instances import digits, without_local_steps
from experiments.lab import PAGE, TUNED, Lab
from mgadsgd_jax.data.dataset import loss_for

KAPPA = 1000
GRAPHS = ("ring:32", "grid:4x8", "exponential:32")
COSTS = {
    "rounds": "gossip rounds",
    "vectors": "vectors sent per node",
    "samples": "samples per node",
}
# D² and NIDS are the recursion of Exact Diffusion, which stands for all three.
NAMES = (
    *("mgadsgd", "damped", "dsgd", "dsgt", "exact-diffusion", "d-masg", "lmt"),
    *("mg-dsgd", "daccgd", "detag", "dsmt", "central-sgd"),
)
THEOREM = "mgadsgd-theorem"
SHOWN = ("mgadsgd", THEOREM, "damped", "daccgd", "dsgd", "exact-diffusion", "central-sgd")
TITLES = {"mgadsgd": "MG-ADSGD, tuned", THEOREM: "MG-ADSGD, the theorem's"}


def problem_for(lab: Lab, nodes: int) -> mg.problems.Problem:
    """The user's data takes the loss that suits its labels, and is dealt in their order."""
    if lab.data is None:
        return digits(nodes, KAPPA)
    data = mg.data.load(lab.data)
    build = getattr(mg.problems, loss_for(data))
    return build(data.features, data.labels, nodes, kappa=KAPPA, split="sorted")


def measure(lab: Lab, network: mg.networks.Network, rounds: int, **terms: Any) -> pd.DataFrame:
    """A method that sends several vectors in a round is tuned again, for a budget in vectors."""
    where = problem_for(lab, network.n), network

    def tuned(names: Iterable[str], **budget: Any) -> dict[str, mg.Trace]:
        if not (methods := without_local_steps(names)):
            return {}
        results = lab.compare(methods, *where, batch="sampled", **budget, **terms)
        return {cell.trace.method: cell.trace for cell in results}

    traces = tuned(lab.pick(NAMES, ["dsgd"]), rounds=rounds)
    traces[THEOREM] = lab.sweep("mgadsgd", *where, rounds=rounds, **terms).cells[0].trace
    again = tuned([name for name in traces if traces[name].vectors[-1] > rounds], vectors=rounds)
    return pd.concat(
        curve_of(name, trace).assign(budget=unit)
        for unit, each in {"rounds": traces, "vectors": traces | again}.items()
        for name, trace in each.items()
    )


def curve_of(name: str, trace: mg.Trace) -> pd.DataFrame:
    curve = mg.results.Results.of(trace).curves()
    curve = curve.rename(columns={"gap_mean": "gap", "gap_ci_low": "low", "gap_ci_high": "high"})
    title = TITLES.get(name, trace.title) + " (ideal)" * trace.centralised
    curve = curve.assign(method=name, title=title, setting=trace.label)
    return curve[["method", "title", "setting", *COSTS, "gap", "low", "high"]]


def draw_panel(ax: Axes, table: pd.DataFrame, cost: str) -> None:
    for name, rows in table.groupby("method", sort=False):
        style = line("mgadsgd" if name == THEOREM else name, rows.title.iloc[0], name in SHOWN)
        ax.semilogy(rows[cost], rows.gap, **style | ({"linestyle": ":"} if name == THEOREM else {}))
        if name in SHOWN:
            ax.fill_between(rows[cost], rows.low, rows.high, color=style["color"], alpha=0.15, lw=0)
    name_the_grey(ax, len(set(table.method) - set(SHOWN)))
    # Curves that spent less stop short; a step that is large at first may overshoot the start.
    ax.set(xlim=(0, table[cost].max()), ylim=(table.gap.min() / 2, table.gap.iloc[0] * 3))
    ax.locator_params(axis="x", nbins=4)


def draw_the_first_alone(lab: Lab, table: pd.DataFrame, title: str) -> None:
    """For the front page."""
    table = table[(table.budget == "rounds") & table.method.isin(SHOWN)]
    figure, axes = pyplot.subplots(1, 2, figsize=(PAGE, 2.5), sharey=True)
    for ax, cost in zip(axes, ("samples", "rounds"), strict=True):
        draw_panel(ax, table, cost)
        ax.set_xlabel(COSTS[cost])
    axes[0].set_ylabel(r"$f(\bar x) - f^*$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(title, size="medium", parse_math=False)
    lab.save(figure, table[["method", *COSTS, "gap", "low", "high"]], "real_data_first")


def draw(lab: Lab) -> None:
    graphs = [lab.graph] if lab.graph else lab.pick(GRAPHS, GRAPHS[2:])
    networks = [mg.networks.get(graph) for graph in graphs]
    # On a poorly connected graph, one iteration of the theorem's takes thousands of rounds.
    rounds = max(lab.pick(4000, 200), *(int(100 / (1 - each.beta) ** 0.5) for each in networks))
    budget = {"rounds": rounds, "seeds": lab.pick(16, 2), "records": 26}
    tables = [measure(lab, network, **budget) for network in networks]

    size = (PAGE, 1.3 + 1.9 * len(graphs))
    figure, axes = pyplot.subplots(len(graphs), 3, figsize=size, sharey="row", squeeze=False)
    for row, network, table in zip(axes, networks, tables, strict=True):
        for ax, (cost, label) in zip(row, COSTS.items(), strict=True):
            draw_panel(ax, table[table.budget == (cost if cost == "vectors" else "rounds")], cost)
            ax.set_xlabel(label)
        row[0].set_ylabel(r"$f(\bar x) - f^*$")
        row[1].set_title(f"{network.name}, β = {network.beta:.3f}", parse_math=False)
    caption = (
        f"{lab.data.name if lab.data else 'Digits'}, sorted, κ = {KAPPA:,}; mean of "
        f"{budget['seeds']} seeds, with its 95% band; {TUNED}, for the end of the budget"
    )
    legend = figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, title=caption
    )
    legend.get_title().set(size=7, parse_math=False)

    table = pd.concat(t.assign(graph=n.name) for n, t in zip(networks, tables, strict=True))
    lab.save(figure, table[["graph", "budget", "method", *COSTS, "gap", "low", "high"]])
    lab.table(table.groupby(["graph", "budget", "method"], sort=False).tail(1), "real_data_final")
    about = f"{caption.partition(';')[0]}, {networks[0].name}; noisy gradients; {TUNED}"
    draw_the_first_alone(lab, tables[0], about)
