"""`mgadsgd run`: a few methods in one scenario, with their curves and a summary."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.units import COSTS, TIME
from mgadsgd_jax.cli import drawing, flags, folders, machine, report
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.cli.imports import import_files
from mgadsgd_jax.cli.scenarios import Scenarios, deciding_metric
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.measures import Requested
from mgadsgd_jax.driver.api import run_job, seed_numbers
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.processes import agreed
from mgadsgd_jax.results import Cell, Results, checkpoints
from mgadsgd_jax.results.atomic import write_atomically
from mgadsgd_jax.results.checkpoints import Checkpoint
from mgadsgd_jax.results.names import words
from mgadsgd_jax.results.store import Store
from mgadsgd_jax.sweeps.grid import Scenario, tasks_of
from mgadsgd_jax.sweeps.identity import entries_of

CHEAP_WORST = 2e10  # multiplications on a core, which take some seconds
ROW_WORK = 50  # of a row's logarithm and exponential


def run(
    cluster: Cluster,
    specs: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    plain: bool,
    spread: str | None,
    target: float | None,
    checkpoint_every: float,
    imports: tuple[Path, ...],
    **values: Any,
) -> None:
    values = flags.DEFAULTS | flags.given(values, flags.ALL)
    metric, timing = values.get("metric"), flags.timing_of(values)
    defaults = flags.PROXIMAL_METHODS if values.get("l1") else flags.DEFAULT_METHODS
    parsed = list(map(flags.parse_spec, dict.fromkeys(specs or defaults)))
    if not imports:  # a mistake is then found before other processes are waited for
        _methods(parsed)
    if out is not None and cluster.leads and not folders.markers(out):
        folders.check_free(out, overwrite)
    devices = machine.configure(values.get("float32", False), cluster)
    import_files(imports)  # after JAX is configured, since the files may use it
    methods = _methods(parsed)
    seeds, key = seed_numbers(values["seeds"]), as_key(values["key"])
    scenario = Scenarios(test=values.get("test")).build(values)
    if scenario.network.directed and not specs:
        methods = list(map(mg.methods.get, flags.DIRECTED_METHODS))
    elif not (specs or scenario.problem.mu or scenario.problem.regulariser):
        methods = list(map(mg.methods.get, flags.PLAIN_METHODS))
    metric = deciding_metric(metric, [scenario])
    spread = spread or ("nodes" if cluster.processes > 1 else "seeds")
    extras = Extras.of(scenario.problem, target=target, metric=metric)

    def jobs_for(worst: bool) -> list[Job]:
        requested = Requested(worst=worst).including(metric)
        recording = dataclasses.replace(scenario, requested=requested)
        plans = _plans(recording, methods, spare_last=not specs)
        return [Job([p], seeds, key, not plain, devices, spread, extras=extras) for p in plans]

    jobs = jobs_for(worst := values.get("worst", not scenario.problem.why_no_gap))
    jobs[0].plan.check_metric(metric)
    unasked = worst and "worst" not in values and metric != "worst_gap"
    if unasked and not all(map(_worst_is_cheap, jobs)):
        methods = methods[: len(jobs)]
        jobs = jobs_for(worst := False)
    if not cluster.leads:
        for job in jobs:  # the leader has the files, and shares what they hold
            if not agreed(0, mesh := job.placement.mesh):
                job.run(checkpoint=Checkpoint(Path(), checkpoint_every, mesh=mesh))
        return

    about = {"seeds": len(seeds), "key": values["key"], "path": "plain" if plain else "tuned"}
    about["machine"] = machine.describe()
    about |= {"timing": vars(timing)} if timing else {}
    report.print_scenario(scenario)
    budget = f"{scenario.budget.amount:,} {scenario.budget.unit}"
    path = "plain" if plain else "fast"
    click.echo(f"run      {budget}, {len(seeds)} seeds; {about['machine']}, {path} path")
    if not worst and "worst" not in values and not scenario.problem.why_no_gap:
        click.echo("         the worst node's gap is costly here and left out; --worst records it")
    entries = entries_of(jobs, [scenario.labels] * len(jobs))
    out = out or folders.default_folder(entries, seeds)
    traces: list[mg.Trace] = []
    with Store(out).locked():
        entries, resumes = folders.claim(out, jobs, entries, overwrite)
        try:
            for job, entry in zip(jobs, entries, strict=True):
                mesh = job.placement.mesh
                checkpoint = Checkpoint.of(out, [entry.id], seeds, checkpoint_every, mesh)
                stored = Store(out).read(entry, repair=True) if resumes else []
                trace = _trace(job, checkpoint, stored)
                Store(out).replace(entries, entry, trace)
                traces.append(trace)
                checkpoint.remove()
        finally:  # an interruption keeps the methods that finished
            if traces:
                _write(out, scenario, traces, about, metric or "gap")
        checkpoints.remove(folders.marker(out, entries, seeds))


def _methods(parsed: list[tuple[str, dict[str, Any]]]) -> list[mg.methods.Method]:
    return [mg.methods.get(name, **options) for name, options in parsed]


def _trace(job: Job, checkpoint: Checkpoint, stored: list[mg.Trace]) -> mg.Trace:
    click.echo(f"method   {job.plan.method.label}: {report.spell(job.plan.recursion.parameters())}")
    whole = [trace for trace in stored if np.array_equal(trace.seeds, job.seeds)]
    if agreed(len(whole), job.placement.mesh):
        click.echo("         already in the folder")
        return whole[0]
    again = ", going on from its checkpoint" if checkpoint.path.exists() else ""
    click.echo(f"         gradients by {job.gradients_by()}{again}")
    return run_job(job, True, checkpoint)[0]


def _plans(scenario: Scenario, methods: list[mg.methods.Method], spare_last: bool) -> list[Plan]:
    """Long outages can make one iteration of the last default cost more than the whole budget."""
    tasks = tasks_of([scenario], methods[:-1])
    try:
        tasks += tasks_of([scenario], methods[-1:])
    except InputError as error:
        if not spare_last:
            raise
        warnings.warn(f"{methods[-1].label} is left out: {error}", RuntimeWarning, stacklevel=1)
    return [task.plan for task in tasks]


def _write(
    out: Path, scenario: Scenario, traces: list[mg.Trace], about: dict[str, Any], metric: str
) -> None:
    results = Results(tuple(Cell(scenario.labels, trace.options, trace) for trace in traces))
    _print_results(results, scenario, metric)
    write_atomically(out / "summary.json", report.summary_json(scenario, traces, about))
    mg.results.write_table(results.curves(), out / "curves.csv")
    title = f"{scenario.problem.description}; {scenario.network.name}"
    drawing.save_curves(results, [out / "curves.png"], y=metric, title=title)
    click.echo(f"wrote curves.png, curves.csv and summary.json in {out}")


def _print_results(results: Results, scenario: Scenario, metric: str) -> None:
    final = f"final_{metric}"
    names = {
        "label": "method",
        final: "",  # it comes first
        "interval": "± 95%",
        "final_gap": "gap",
        "final_loss": "loss",
        "final_worst_gap": "worst node",
        "final_worst_loss": "worst node",
        "final_consensus": "consensus",
        "final_nonzeros": "nonzeros",
        "final_test_loss": "test loss",
        "final_test_accuracy": "test accuracy",
        **{name: name for name in (*COSTS, TIME, "status")},
    } | {final: f"final {words(metric)}"}
    table = results.summary().assign(**report.test_scores(results, [scenario]))
    table["interval"] = table[f"{final}_ci_high"] - table[final]
    report.print_table(table[[name for name in names if name in table]].rename(columns=names))


def _worst_is_cheap(job: Job) -> bool:
    problem, placement = job.plan.problem, job.placement
    row_work = problem.workload(job.plan.recursion.batch, Hardware()).row_work + ROW_WORK
    points = len(job.plan.stops) * problem.n * placement.blocks(job.count) * placement.block_size
    work = points * (problem.rows or problem.n) * row_work / placement.mesh.size
    return work <= CHEAP_WORST * (1 if placement.platform == "cpu" else 100)
