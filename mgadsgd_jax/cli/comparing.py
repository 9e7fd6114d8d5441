"""`mgadsgd compare`: every method tuned alike, and their ranking."""

import dataclasses
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.cli import flags, folders, machine, publishing, report
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.cli.imports import import_files
from mgadsgd_jax.cli.scenarios import Scenarios, deciding_metric
from mgadsgd_jax.comparison.contest import Contest, records_for
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.results import Comparison
from mgadsgd_jax.results.chunks import versions
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.results.tables import Table
from mgadsgd_jax.sweeps.execute import Running
from mgadsgd_jax.sweeps.grid import Scenario


def compare(
    cluster: Cluster,
    arguments: Sequence[str],
    specs: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    plain: bool,
    spread: str | None,
    checkpoint_every: float,
    imports: tuple[Path, ...],
    **options: Any,
) -> None:
    deciding = flags.given(options | {"rule": options["rule"] or "mean"}, flags.DECIDING)
    goal = Goal(metric=options["metric"], **deciding)
    if goal.target is None and (idle := sorted(flags.given(options, flags.DECIDING))):
        raise InputError(f"--{idle[0]} says how a target is reached; add --target, or leave it out")
    flags.timing_of(options)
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
    goal = dataclasses.replace(goal, metric=deciding_metric(goal.metric, [scenario]))
    if goal.target is not None and "records" not in given:
        scenario = dataclasses.replace(scenario, records=records_for(goal, scenario.budget))

    out = out or folders.for_a_comparison([specs, given, search, vars(goal), plain])
    if cluster.leads:
        publishing.check_free(out)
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
        ranking = mg.results.paper_table(results, extra=report.test_scores(results, [scenario]))
        _print(results, ranking)
        command = shlex.join(["mgadsgd", *arguments])
        publishing.write(out, results, scenario, ranking, _settings(contest, values), command)
        click.echo(f"wrote the figures and tables in {out}; open {out / publishing.PAGE}")


def _methods(specs: tuple[str, ...]) -> list[mg.methods.Method]:
    return [mg.methods.get(name, **options) for name, options in map(flags.parse_spec, specs)]


def _defaults(scenario: Scenario) -> tuple[str, ...]:
    if scenario.problem.regulariser:
        return flags.PROXIMAL_METHODS
    return flags.DIRECTED_METHODS if scenario.network.directed else flags.COMPARED_METHODS


def _print(results: Comparison, ranking: Table) -> None:
    report.print_table(ranking)
    for row in ranking.numbers.itertuples():
        lines = f"best     {row.setting}", row.tied_with and f"tied with {row.tied_with}", row.note
        click.echo("\n         ".join(filter(None, lines)))
    for entrant, reason in results.skipped.items():
        click.echo(f"skipped  {entrant}: {reason}")


def _settings(contest: Contest, values: dict[str, Any]) -> dict[str, str]:
    """With the defaults, which the command does not show."""
    scenario, seeds = contest.scenario, len(contest.seeds)
    problem, network, budget = scenario.problem, scenario.network, scenario.budget
    constants = {"L": problem.L, "μ": problem.mu, "κ": problem.kappa or "∞", "σ²": problem.sigma2}
    search = {"trials for each method": contest.trials, "seeds for each trial": contest.trial_seeds}
    search |= {"fresh seeds": seeds} | ({"batch": contest.batch} if contest.batch else {})
    return {
        "Problem": f"{problem.description}; {report.spell(constants)}",
        "Network": f"{network.name}, {network.n:,} nodes, β = {network.beta:.6g}",
        "Budget": f"{budget.amount:,} {budget.unit} for each node",
        "Search": report.spell(search),
        "Flags": ", ".join(f"{name} = {value}" for name, value in values.items()),
        "Machine": machine.describe(),
        "Versions": ", ".join(map(" ".join, versions().items())),
    }
