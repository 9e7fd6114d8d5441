"""The figures, tables and page that `mgadsgd compare` writes."""

from collections.abc import Mapping
from pathlib import Path

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.cli import drawing
from mgadsgd_jax.cli.page import page
from mgadsgd_jax.plot.lines import usual_costs
from mgadsgd_jax.results import Comparison, comparison
from mgadsgd_jax.results.atomic import write_atomically
from mgadsgd_jax.results.tables import Table
from mgadsgd_jax.sweeps.grid import Scenario

PAGE, TRIALS, SEARCH = "report.html", "trials.csv", "trials.png"
RANKINGS = ("ranking.csv", "ranking.md", "ranking.tex")
CURVES = ("curves.png", "curves.pdf")
FILES = (PAGE, *CURVES, *RANKINGS, SEARCH, TRIALS)


def check_free(out: Path) -> None:
    """Files with these names are a user's own, unless a comparison has been here."""
    taken = [name for name in FILES if (out / name).exists()]
    if taken and not (out / comparison.FILE).exists():
        raise InputError(f"{out} already holds {taken[0]}; choose another --out")


def write(
    out: Path,
    results: Comparison,
    scenario: Scenario,
    ranking: Table,
    settings: Mapping[str, str],
    command: str,
) -> None:
    for name in RANKINGS:
        mg.results.write_table(ranking, out / name)
    mg.results.write_table(results.trials, out / TRIALS)
    costs = list(dict.fromkeys([*usual_costs(results), scenario.budget.unit]))
    drawing.save_curves(results, [out / name for name in CURVES], x=costs)
    drawing.save_trials(results, [out / SEARCH])
    pictures = {Path(png).stem: (out / png).read_bytes() for png in (CURVES[0], SEARCH)}
    title = f"Methods compared on {scenario.labels['data']}, over {scenario.network.name}"
    write_atomically(out / PAGE, page(results, title, ranking, pictures, settings, command))
