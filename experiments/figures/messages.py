"""Which topology reaches a target in the fewest messages per node."""

import bisect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

import mgadsgd_jax as mg
from experiments.instances import digits
from experiments.lab import PAGE, TRIALS, Lab
from mgadsgd_jax.networks.changing import Period
from mgadsgd_jax.plot.style import BLUE, ORANGE

KAPPA, TARGET = 100, 1e-8
TORI = {32: "4x8", 100: "10x10"}
TOPOLOGIES = {
    "one-peer exponential": "one-peer-exponential:{n}",
    "Base-2": "base-graph:{n}",
    "Base-3": "base-graph:{n},peers=2",
    "EquiTopo, one peer": "equitopo:{n}",
    "directed exponential": "directed-exponential:{n}",
    "torus": "torus:{torus}",
    "ring": "ring:{n}",
    "directed ring": "directed-ring:{n}",
    "complete": "complete:{n}",
}
TASKS = {
    "averaging": "Averaging, to $10^{-8}$ of the squared disagreement",
    "dsgt": "DSGT on digits, to $10^{-8}$ of the gap",
}
MOST_GOSSIP_ROUNDS = 2**15
DSGT_ROUNDS = 12_000


def messages(network: mg.networks.Network, rounds: int) -> float:
    """The mean node's, in so many rounds. A message is one vector over one link, one way."""
    if isinstance(network.changes, Period):
        each = 2 * np.count_nonzero(network.changes.weights, axis=1) / network.n
        return float(np.resize(each, rounds).sum())
    if network.changes is not None:  # one peer per round
        return rounds
    return rounds * len(network.edges) * (1 if network.directed else 2) / network.n


def averaging(network: mg.networks.Network, seeds: int) -> dict[str, Any]:
    V = np.random.default_rng(0).normal(size=(network.n, 32))
    V -= V.mean(0)

    @jax.jit
    def left(rounds: int, key: jax.Array) -> jax.Array:
        return jnp.sum(mg.gossip.plain(network, V, rounds, key=key) ** 2) / np.sum(V**2)

    def needed(key: jax.Array) -> int:
        """Gossip never widens the disagreement, so the first round that suffices can be sought."""
        enough = 1
        while left(enough, key) > TARGET:
            if (enough := 2 * enough) > MOST_GOSSIP_ROUNDS:
                raise RuntimeError(f"{network.name} did not average")
        return bisect.bisect_left(range(enough), True, key=lambda r: bool(left(r, key) <= TARGET))

    rounds = [needed(jax.random.key(seed)) for seed in range(seeds)]
    sent = np.mean([messages(network, each) for each in rounds])
    return {"rounds": np.mean(rounds), "messages": sent, "reached": True}


def dsgt(
    lab: Lab, problem: mg.problems.Problem, network: mg.networks.Network, seeds: int
) -> dict[str, Any]:
    method, budget = mg.methods.dsgt(batch="full", lazy=False), lab.pick(DSGT_ROUNDS, 100)
    terms: dict[str, Any] = {"target": TARGET, "relative": True, "rule": "first"}
    (cell,) = lab.compare(method, problem, network, rounds=budget, seeds=seeds, **terms)
    needed = mg.results.cost_to_reach(cell.trace, **terms)
    rounds = np.minimum(needed, budget).astype(int)
    return {
        "rounds": rounds.mean(),
        "messages": np.mean([2 * messages(network, each) for each in rounds]),  # X and S
        "reached": bool(np.isfinite(needed).all()),
        "step_times_L": cell.trace.parameters["stepsize"] * problem.L,
    }


def draw_panel(ax: Axes, table: pd.DataFrame) -> None:
    for offset, colour, (n, rows) in zip(
        (-0.2, 0.2), (BLUE, ORANGE), table.groupby("nodes"), strict=False
    ):
        places, best = np.arange(len(rows)) + offset, rows.messages[rows.reached].min()
        bars = ax.barh(places, rows.messages, 0.38, color=colour, label=f"{n} nodes")
        words = [f"{'' if r.reached else 'over '}{r.messages:,.0f}" for r in rows.itertuples()]
        texts = ax.bar_label(bars, words, padding=2, fontsize=6.5)
        for bar, text, row in zip(bars, texts, rows.itertuples(), strict=True):
            bar.set_alpha(1 if row.reached else 0.35)
            text.set_fontweight("bold" if row.reached and row.messages == best else "normal")
        ax.set_yticks(range(len(rows)), rows.topology)
    limits = table.messages.min() / 2, table.messages.max() * 6
    ax.set(xscale="log", xlim=limits, xlabel="messages sent per node")
    ax.grid(False, axis="y")


def draw(lab: Lab) -> None:
    rows, seeds = [], lab.pick(8, 1)
    for n in lab.pick((32, 100), (32,)):
        problem = digits(n, KAPPA)
        for name in lab.pick(list(TOPOLOGIES), ["Base-2"]):
            network = mg.networks.get(TOPOLOGIES[name].format(n=n, torus=TORI[n]))
            drawn = seeds if network.changes and network.changes.drawn else 1
            which = {"nodes": n, "topology": name}
            rows.append({"task": "averaging", **which, **averaging(network, drawn)})
            rows.append({"task": "dsgt", **which, **dsgt(lab, problem, network, drawn)})
    table = pd.DataFrame(rows).sort_values("task", kind="stable")
    print(table.to_string(index=False))

    figure, axes = pyplot.subplots(1, 2, figsize=(PAGE, 3.6), sharey=True)
    for ax, (task, title) in zip(axes, TASKS.items(), strict=True):
        draw_panel(ax, table[table.task == task])
        ax.set_title(title)
    axes[0].invert_yaxis()
    caption = (
        f"The fewest are in bold. DSGT has exact gradients, κ = {KAPPA}, and the best of "
        f"{TRIALS} steps for each topology"
    )
    handles = axes[0].get_legend_handles_labels()
    legend = figure.legend(*handles, loc="outside lower center", ncols=2, title=caption)
    legend.get_title().set(size=7)
    lab.save(figure, table)
