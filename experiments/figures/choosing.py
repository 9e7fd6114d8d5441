"""Which method wins in which regime, by rounds, by samples and by bits."""

import itertools
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, Lab, as_ours, costs

NODES, ROUNDS = 16, 10_000
UNITS = ("rounds", "samples", "bits")


class Regime(NamedTuple):
    kappa: float = 1000
    graph: str = "ring"
    split: str = "contiguous"
    loss: float = 0.0


REGIMES = {
    "ring, κ = 1,000, sorted data": Regime(),
    "but κ = 30": Regime(kappa=30),
    "but a hypercube": Regime(graph="hypercube"),
    "but shuffled data": Regime(split="iid"),
    "but 30% of links down": Regime(loss=0.3),
}
FINE, ROUGH = "exact", "noisy"
TASKS = {
    FINE: (1e-8, "Any gradients, to a relative gap of $10^{-8}$"),
    ROUGH: (1e-3, "Fresh samples only, to a relative gap of $10^{-3}$"),
}
# The best-known member of each family that can do the task.
BOTH = ("mgadsgd", "tracked", "damped", "exact-diffusion", "dsgt", "led", "lead")
ENTRANTS = {
    FINE: (*BOTH, "acc-gt", "opapc", "mudag", "scaffnew", "gt-saga", "acc-vr-extra"),
    ROUGH: (*BOTH, "dsgd", "d-masg", "qg-dsgdm", "choco-sgd"),
}
OPTIONS = {"lead": {"compressor": "max-qsgd:1"}, "choco-sgd": {"compressor": "sign"}}


def measure(lab: Lab, task: str, regime: Regime) -> list[dict[str, Any]]:
    problem, rows = digits(NODES, regime.kappa, regime.split), []
    network = mg.networks.get(f"{regime.graph}:{NODES}")
    network = mg.networks.with_failures(network, regime.loss) if regime.loss else network
    names = lab.pick(ENTRANTS[task], ["exact-diffusion"])
    methods = [mg.methods.get(name, **OPTIONS.get(name, {})) for name in names]
    methods = [each for each in methods if not (regime.loss and each.definition.fixed_network)]
    for unit in UNITS:
        is_searched = unit == "samples" and not lab.quick
        batch = "sampled" if task == ROUGH else None if is_searched else "full"
        terms: dict[str, Any] = {"target": lab.pick(TASKS[task][0], 0.5), "relative": True}
        terms |= {"unit": unit, "batch": batch, "rounds": lab.pick(ROUNDS, 100)}
        rows += costs(lab.compare(methods, problem, network, **terms))
    return rows


def draw_panel(ax: Axes, table: pd.DataFrame) -> None:
    cells = itertools.product(enumerate(table.regime.unique()), enumerate(UNITS))
    for (y, regime), (x, unit) in cells:
        entrants = table[(table.regime == regime) & (table.unit == unit)]
        first, *others = entrants.sort_values("cost", kind="stable").itertuples()
        colour = to_rgba(mg.plot.line_style(first.method)["color"], 0.22)
        ax.add_patch(pyplot.Rectangle((x - 0.5, y - 0.5), 1, 1, fc=colour, ec="white", lw=2))
        ax.text(x, y - 0.15, as_ours(first.title), ha="center", va="center", weight="bold")
        for second in others[:1]:
            words = f"then {as_ours(second.title)}, {second.cost / first.cost:.1f}×"
            ax.text(x, y + 0.2, words, ha="center", va="center", size=6.5)
    ax.set_xticks(range(len(UNITS)), [f"fewest {unit}" for unit in UNITS])
    ax.set_yticks(range(table.regime.nunique()), table.regime.unique())
    ax.set(xlim=(-0.5, len(UNITS) - 0.5), ylim=(table.regime.nunique() - 0.5, -0.5))
    ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=8)
    ax.spines[:].set_visible(False)
    ax.grid(False)


def draw(lab: Lab) -> None:
    tasks, regimes = lab.pick((TASKS, REGIMES), ([FINE], list(REGIMES)[:1]))
    table = pd.DataFrame(
        {"task": task, "regime": regime, **row}
        for task, regime in itertools.product(tasks, regimes)
        for row in measure(lab, task, REGIMES[regime])
    )
    figure, axes = pyplot.subplots(len(tasks), figsize=(PAGE, 5.0), squeeze=False)
    for ax, task in zip(axes[:, 0], tasks, strict=True):
        draw_panel(ax, table[table.task == task])
        ax.set_title(TASKS[task][1], weight="bold", size=9)
    caption = f"Digits on {NODES} nodes. Each cell has the winner, and what the runner-up pays."
    figure.supxlabel(f"{caption} Every method had the same search.", size=7)
    lab.save(figure, table)
