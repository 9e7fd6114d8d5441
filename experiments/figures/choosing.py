"""Which method wins in which regime, by rounds, vectors, samples and bits."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, Lab, as_ours, to_reach

NODES, ROUNDS = 16, 20_000
SLACK = 4  # the budget, over what `damped` needs on its defaults
UNITS = ("rounds", "vectors", "samples", "bits")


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
# The strongest of each family that can do the task, under the cost for which it is tuned. A method
# sends as much in every round, so its best setting for rounds is also that for vectors and bits.
ENTRANTS = {
    FINE: {
        "rounds": "damped adaptive mgadsgd exact-diffusion dsgt opapc mudag ogt daccgd adom-plus "
        "admm scaffnew acc-vr-extra",
        "samples": "damped mgadsgd mudag ogt gt-saga gt-sarah acc-vr-extra",
        "bits": "lead",
    },
    ROUGH: {
        "rounds": "damped mgadsgd exact-diffusion dsgt d-masg daccgd detag dsmt relay-sgd",
        "samples": "damped mgadsgd exact-diffusion dsgt daccgd detag",
        "bits": "lead choco-sgd",
    },
}
WITH_OPTIONS = {
    "adaptive": mg.methods.damped(adaptive=True),
    "lead": mg.methods.lead(compressor="max-qsgd:1"),
    "choco-sgd": mg.methods.choco_sgd(compressor="sign"),
}


def entrants(names: str, regime: Regime) -> list[mg.methods.Method]:
    methods = [WITH_OPTIONS.get(name) or mg.methods.get(name) for name in names.split()]
    return [
        each
        for each in methods
        if not (regime.loss and (each.definition.fixed_network or each.options.get("adaptive")))
    ]


def measure(lab: Lab, task: str, regime: Regime) -> Iterator[dict[str, Any]]:
    network = mg.networks.get(f"{regime.graph}:{NODES}")
    network = mg.networks.with_failures(network, regime.loss) if regime.loss else network
    where, target = (digits(NODES, regime.kappa, regime.split), network), TASKS[task][0]
    terms: dict[str, Any] = {"target": target, "relative": True}
    batch = "sampled" if task == ROUGH else "full"
    (untuned,) = lab.compare("damped", *where, rounds=ROUNDS, trials=1, batch=batch, **terms)
    for unit, names in lab.pick(ENTRANTS[task], {"rounds": "exact-diffusion"}).items():
        methods = entrants(names, regime)
        terms["batch"] = None if (task, unit) == (FINE, "samples") else batch
        budget: Any = {unit: round(SLACK * to_reach(untuned.trace, target, unit))}
        for cell in lab.compare(methods, *where, unit=unit, **budget, **terms) if methods else ():
            trace = cell.trace
            about = {"method": trace.method, "title": trace.title, "tuned_for": unit}
            spent = {each: to_reach(trace, target, each) for each in UNITS}
            yield about | spent | {"setting": trace.label}


def ranked(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Each method's cheapest setting in one regime, best first."""
    return table.sort_values(unit, kind="stable").drop_duplicates("method")


def draw_panel(ax: Axes, table: pd.DataFrame) -> None:
    cells = itertools.product(enumerate(table.regime.unique()), enumerate(UNITS))
    for (y, regime), (x, unit) in cells:
        best = ranked(table[table.regime == regime], unit)
        first, *others = best.assign(cost=best[unit]).itertuples()
        colour = to_rgba(mg.plot.line_style(first.method)["color"], 0.22)
        ax.add_patch(pyplot.Rectangle((x - 0.5, y - 0.5), 1, 1, fc=colour, ec="white", lw=2))
        ax.text(x, y - 0.15, as_ours(first.title), ha="center", va="center", weight="bold")
        for second in others[:1]:
            words = f"then {as_ours(second.title)}, {second.cost / first.cost:.1f}×"
            words = words if second.cost < math.inf else "no other arrives"
            ax.text(x, y + 0.2, words, ha="center", va="center", size=6)
    ax.set_xticks(range(len(UNITS)), [f"fewest {unit}" for unit in UNITS])
    ax.set_yticks(range(table.regime.nunique()), table.regime.unique())
    ax.set(xlim=(-0.5, len(UNITS) - 0.5), ylim=(table.regime.nunique() - 0.5, -0.5))
    ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=8)
    ax.spines[:].set_visible(False)
    ax.grid(False)


def draw(lab: Lab) -> None:
    tasks, regimes = lab.pick((TASKS, REGIMES), ([FINE], list(REGIMES)[1:2]))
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
