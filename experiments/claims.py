"""The numbers in docs/claims.md, worked out from the tables in figures/.

On the page a number is a link, `[0.52][its name]`, to its table. After the figures change,
`python -m experiments.claims` rewrites the numbers; the verdicts are for you to read again.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.figures.table1 import WITHOUT_LOG
from experiments.fits import exponent, spelled
from experiments.lab import ROOT
from experiments.scaling import BOUND

PAGE = ROOT / "docs" / "claims.md"
NUMBER = re.compile(r"\[[^\[\]]*\]\[([^\[\]]+)\]")
Numbers = Iterator[tuple[str, str | float]]


def fast_gossip(table: pd.DataFrame) -> Numbers:
    for graph, rows in table.groupby("graph"):
        ratio = rows.fga / rows.claimed
        yield f"worst {graph}", ratio.max()
        yield f"deepest {graph}", ratio.iloc[-1]
        yield f"largest {graph}", rows.fga.max()


def table1(table: pd.DataFrame) -> Numbers:
    for row in table.itertuples():
        name = "without log" if row.title == WITHOUT_LOG else row.method
        yield f"{name} {'κ' if row.of == 'kappa' else 'β'}", spelled(row)


def condition(table: pd.DataFrame) -> Numbers:
    return _over_the_bound(table, "κ")


def connectivity(table: pd.DataFrame) -> Numbers:
    return _over_the_bound(table, "β")


def noise(table: pd.DataFrame) -> Numbers:
    falling = table[~table.step_capped]
    for x, rows in falling.groupby("against"):
        yield f"slope {x}", spelled(exponent(rows[x], rows.gap))
        yield f"slope {x} without log", spelled(exponent(rows[x], rows.gap / rows.logarithm))
    yield "under the bound", (table.bound / table.gap).min()
    yield "least over limit", (falling.gap / falling.limit).min()
    yield "most over limit", (falling.gap / falling.limit).max()


def depth_and_batch(table: pd.DataFrame) -> Numbers:
    best, diagonal = table.loc[table.gap.idxmin()], table.query("depth == batch")
    yield "best R", int(best.depth)
    yield "best B", int(best.batch)
    yield "theorem R", int(best.theorem)
    yield "best diagonal R", int(diagonal.depth[diagonal.gap.idxmin()])
    yield "best diagonal", diagonal.gap.min() / best.gap
    yield "theorem's cell", diagonal.query("depth == theorem").gap.item() / best.gap


def depth_and_batch_floor(table: pd.DataFrame) -> Numbers:
    yield "unstable R", int(table.depth[np.isinf(table.floor)].max())
    yield "exact R", int(table.theorem[0])
    yield "floor", table.query("depth == theorem").floor.item()


def heterogeneity(table: pd.DataFrame) -> Numbers:
    for name, rows in table.groupby("method"):
        yield f"{name} identical", rows.gap.iloc[0]
        yield f"{name} sorted", rows.gap.iloc[-1]
        yield f"{name} growth", rows.gap.iloc[-1] / rows.gap.iloc[0]


def real_data_final(table: pd.DataFrame) -> Numbers:
    for row in table.itertuples():
        unit = " by vectors" * (row.budget == "vectors")
        yield f"{row.method} {row.graph.partition(':')[0]}{unit}", row.gap


def simulated_time(table: pd.DataFrame) -> Numbers:
    times = table.pivot(index="price", columns="method", values="time")
    for name, shares in times.div(times.min(axis=1), axis=0).items():
        yield f"{name} cheap", shares.iloc[0]
        yield f"{name} dear", shares.iloc[-1]
    yield "least price", f"{times.index[0]:,g}"
    yield "greatest price", f"{times.index[-1]:,g}"


READERS = (
    *(fast_gossip, table1, condition, connectivity, noise, depth_and_batch),
    *(depth_and_batch_floor, heterogeneity, real_data_final, simulated_time),
)


def stored(name: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "figures" / f"{name}.csv")


def refreshed(page: str) -> str:
    """The page with today's numbers, and below it the table that each links to."""
    known = {
        name: (_spell(value), reader.__name__)
        for reader in READERS
        for name, value in reader(stored(reader.__name__))
    }
    text = re.sub(r"^\[.*\]: .*\n", "", page, flags=re.M).rstrip()
    text = NUMBER.sub(lambda link: f"[{known[link[1]][0]}][{link[1]}]", text)
    names = dict.fromkeys(NUMBER.findall(text))
    return text + "\n\n" + "".join(f"[{name}]: ../figures/{known[name][1]}.csv\n" for name in names)


def _over_the_bound(table: pd.DataFrame, axis: str) -> Numbers:
    """On the hardest instance."""
    least = table[table.method == BOUND].iloc[-1]
    for row in table[(table.kappa == least.kappa) & (table.nodes == least.nodes)].itertuples():
        yield f"{row.method} over bound {axis}", row.rounds / least.rounds


def _spell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    if value < 0.01:
        return re.sub(r"e-0?", "e-", f"{value:.1e}")
    return f"{value:,.{sum(value < power for power in (10, 1, 0.1))}f}"


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text("utf-8")), "utf-8")
