"""`mgadsgd compare`: every method tuned alike, and their ranking."""

import dataclasses
from pathlib import Path
from typing import Any

import click

import mgadsgd_jax as mg
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.cli import flags, folders, machine, report
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.cli.imports import import_files
from mgadsgd_jax.cli.scenarios import Scenarios
from mgadsgd_jax.comparison.contest import Contest, records_for
from mgadsgd_jax.core.measures import Requested
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.driver.trace import main_metric
from mgadsgd_jax.results import Comparison
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running
from mgadsgd_jax.sweeps.grid import Scenario


def compare(
    cluster: Cluster,
    specs: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    plain: bool,
    spread: str | None,
    checkpoint_every: float,
    imports: tuple[Path, ...],
    **options: Any,
) -> None:
    goal = Goal(**flags.given(options | {"rule": options["rule"] or "mean"}, flags.DECIDING))
    given, search = flags.given(options, flags.ALL), flags.given(options, flags.SEARCHING)
    if str(search.get("batch")).isdecimal():
        search["batch"] = int(search["batch"])
    values: dict[str, Any] = flags.DEFAULTS | given
    if not given.keys() & UNITS.keys():
        values["rounds"] = flags.COMPARED_ROUNDS
    if not imports:  # a mistake is then found before other processes are waited for
        _methods(specs)
    devices = machine.configure(values.get("float32", False), cluster)
    import_files(imports)
    seeds, key = seed_numbers(values["seeds"]), as_key(values["key"])
    scenario = Scenarios(test=values.get("test")).build(values)
    methods = _methods(specs or _defaults(scenario))
    requested = Requested(worst=values.get("worst", False)).including(goal.metric)
    scenario = dataclasses.replace(scenario, requested=requested)
    if goal.target is not None and "records" not in given:
        scenario = dataclasses.replace(scenario, records=records_for(goal, scenario.budget))

    out = out or folders.for_a_comparison([specs, given, search, vars(goal), plain])
    spread = spread or ("nodes" if cluster.processes > 1 else "seeds")
    how = Running(out, None, cluster.leads, devices, spread, checkpoint_every, not plain)
    contest = Contest(scenario, goal, seeds, key, how, **search, overwrite=overwrite)
    report.print_scenario(scenario)
    click.echo(
        f"compare  {scenario.budget.amount:,} {scenario.budget.unit}; {contest.trials} trials for "
        f"each method, then {len(seeds)} fresh seeds; {machine.describe()}"
    )
    results = contest.run(methods)
    if cluster.leads:
        _print_ranking(results, scenario)
        click.echo(f"stored in {out}; `mgadsgd plot` draws that folder")


def _methods(specs: tuple[str, ...]) -> list[mg.methods.Method]:
    return [mg.methods.get(name, **options) for name, options in map(flags.parse_spec, specs)]


def _defaults(scenario: Scenario) -> tuple[str, ...]:
    if scenario.problem.regulariser:
        return flags.PROXIMAL_METHODS
    return flags.DIRECTED_METHODS if scenario.network.directed else flags.COMPARED_METHODS


def _print_ranking(results: Comparison, scenario: Scenario) -> None:
    goal, ranking = results.goal, results.ranking()
    metric = goal.metric or main_metric(results.cells[0].trace.metrics)
    tested = report.with_test_scores(results.summary()[[]], results, [scenario])
    ranking = ranking.join(tested.set_axis(results.entrants), on="entrant")
    names = {
        "rank": "rank",
        "entrant": "method",
        "score": f"final {metric}" if goal.target is None else f"{goal.unit} to target",
        "ci_low": "95% from",
        "ci_high": "to",
        **({} if goal.target is None else {"final": f"final {metric}"}),
        **{name: name.removeprefix("final_").replace("_", " ") for name in tested},
        "tied_with": "tied with",
    }
    report.print_table(ranking[list(names)].rename(columns=names))
    for row in ranking.itertuples():
        click.echo(f"best     {row.setting}" + f"\n         {row.note}" * bool(row.note))
    for entrant, reason in results.skipped.items():
        click.echo(f"skipped  {entrant}: {reason}")
