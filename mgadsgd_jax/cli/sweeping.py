"""`mgadsgd sweep`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

import mgadsgd_jax as mg
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.cli import flags, machine, report
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.cli.config import read_config
from mgadsgd_jax.cli.imports import import_files
from mgadsgd_jax.cli.scenarios import Scenarios, deciding_metric
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.results import Results
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps import grid
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.tuning import TUNED, Tuning

MOST_PRINTED_ROWS = 40


def sweep(
    cluster: Cluster,
    path: Path,
    out: Path | None,
    spread: str | None,
    checkpoint_every: float,
    imports: tuple[Path, ...],
) -> None:
    config = read_config(path)
    values = config.values
    swept = flags.given(values, flags.SWEPT)
    seeds = seed_numbers(values["seeds"])
    grid_of_methods = partial(grid.method_grid, config.methods, grid.count(swept), len(seeds))
    if not imports:  # a mistake is then found before other processes are waited for
        grid_of_methods()
    choosing = dict(config.tune or {})
    fresh_seeds = choosing.pop("fresh_seeds", None)
    tuning = Tuning(Goal(**choosing, metric=values.get("metric")), fresh_seeds)
    flags.timing_of(values | choosing)
    out = out or Path(values.get("out") or Path("results", path.stem))

    devices = machine.configure(values.get("float32", False), cluster)
    import_files(imports)
    methods = grid_of_methods()
    key, builder = as_key(values["key"]), Scenarios(path.parent, values.get("test"))
    scenarios = [builder.build(values | each) for each in grid.combinations(swept)]
    if (metric := deciding_metric(tuning.goal.metric, scenarios)) != tuning.goal.metric:
        tuning = Tuning(Goal(**choosing, metric=metric), fresh_seeds)
        scenarios = [replace(s, requested=s.requested.including(metric)) for s in scenarios]
    tuning.check(tasks := grid.tasks_of(scenarios, methods))
    click.echo(f"{len(tasks):,} configurations × {len(seeds):,} seeds; {machine.describe()}")
    how = Running(out, None, cluster.leads, devices, spread or "seeds", checkpoint_every)
    results = execute(tasks, seeds, key, how)
    if cluster.leads:
        _summarise(results, scenarios, out, tuning.goal)
    if config.tune is not None:
        best = tuning.confirm(tasks, results, key, how)
        if cluster.leads:
            click.echo("The best of each method, on fresh seeds:")
            _summarise(best, scenarios, out / TUNED, tuning.goal)


def _summarise(results: Results, scenarios: list[grid.Scenario], folder: Path, goal: Goal) -> None:
    scores = report.test_scores(results, scenarios)
    paper = mg.results.paper_table(results, extra=scores, **vars(goal))
    table = paper.numbers.sort_index()
    mg.results.write_table(table, folder / "summary.csv")
    final = f"final_{goal.metric or 'gap'}"
    reach = ["reached", f"{goal.unit}_to_target"] * (goal.target is not None)
    brief = table[["label", *results.varying(), final, *scores, *reach, "seeds", "diverged"]]
    brief = brief.rename(columns={"label": "method"})
    for ending in ("md", "tex"):
        mg.results.write_table(brief, folder / f"summary.{ending}")
        mg.results.write_table(paper, folder / f"paper-table.{ending}")
    if len(results) <= MOST_PRINTED_ROWS:
        report.print_table(brief)
    click.echo(
        f"wrote summary.csv, .md and .tex, and paper-table.md and .tex, in {folder}; "
        "`mgadsgd plot` draws that folder"
    )
