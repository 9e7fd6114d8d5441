"""Compile each case, print what its program does in an iteration, and check that."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any
from unittest import mock

import click
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import mgadsgd_jax as mg
from experiments.accelerators import a100, hlo
from experiments.accelerators.cases import THROW_A_COIN, Case, cases
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver import compiling, memory
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.placement import shapes_of
from mgadsgd_jax.parts.budget import Budget

ITERATIONS, RECORDS = 20_000, 200
MOST_WAITS = 1 / 50
ROW = "{:36}{:>8}{:>9}{:>10}{:>10}{:>7}  {}"


@click.command()
@click.argument("names", nargs=-1, metavar="[CASE]...")
@click.option("--float64", is_flag=True, help="As the command line computes on a GPU.")
def main(names: tuple[str, ...], float64: bool) -> None:
    """Compile the named cases (all, by default) for an A100. Nothing is run on one."""
    if missing := a100.missing():
        raise click.ClickException(missing)
    jax.config.update("jax_enable_x64", float64)
    known = {case.name: case for case in cases()}
    if unknown := set(names) - set(known):
        raise click.UsageError(f"{unknown.pop()!r} is not one of: {'; '.join(known)}")
    click.echo(f"Per iteration, of {ITERATIONS:,} with {RECORDS} records; MB on each GPU")
    click.echo(ROW.format("", "waits", "kernels", "XLA's MB", "planned", "blocks", ""))
    gpus = a100.devices()
    failures = sum(not _report(known[name], gpus) for name in names or known)
    sys.exit(failures > 0)


def _report(case: Case, gpus: Sequence[jax.Device]) -> bool:
    gpus, faults, planned, blocks, scans = gpus[: case.gpus], [], None, 1, 1
    if case.simulate:
        program = _simulation(case, gpus)
    else:
        compiled = _run(case, gpus)
        program, planned, blocks = compiled.advance, sum(compiled.memory), len(compiled.own)
        stops, stride = compiled.shared.tree.stops, compiled.shared.tree.stride
        gaps = np.diff(np.reshape(stops, (-1, RECORDS))[0])
        scans = 1 + int(np.sum(-(-gaps // stride)))
    counts = hlo.count(program.as_text(), scans, RECORDS)
    waits, used = counts["waits"] / ITERATIONS, memory.peak_bytes(program.memory_analysis())
    coin = case.method.name in THROW_A_COIN
    faults += ["the host waits too often"] * (waits > MOST_WAITS and not coin)
    faults += ["an iteration copies records"] * (counts["record copies"] >= ITERATIONS)
    faults += ["an all-gather"] * (counts["gathers"] > 0)
    faults += ["too little memory is planned"] * (planned is not None and planned < used)
    faults += ["it does not fit the card"] * (max(used, planned or 0) > case.card)
    least = "≥" * bool(counts["open loops"])
    numbers = f"{least}{waits:.3f}", f"{least}{counts['kernels'] / ITERATIONS:.0f}"
    sizes = (f"{size / 1e6:,.1f}" if size else "" for size in (used, planned))
    remark = f"FAILED: {', '.join(faults)}" if faults else "it throws a coin" * coin
    click.echo(ROW.format(case.name, *numbers, *sizes, blocks, remark).rstrip())
    jax.clear_caches()
    return not faults


def _run(case: Case, gpus: Sequence[jax.Device]) -> compiling.Compiled:
    plan = Plan.of(*case[1:4], Budget("iterations", ITERATIONS), RECORDS)
    job = Job([plan], np.arange(case.seeds), jax.random.key(0), devices=gpus, spread=case.spread)
    return compiling.within(memory.USABLE * case.card, job, job.placement)


def _simulation(case: Case, gpus: Sequence[jax.Device]) -> Any:
    with mock.patch("jax.default_backend", return_value="gpu"):  # as on a machine that has one
        algorithm = mg.build(*case[1:4], iterations=ITERATIONS)
    on = partial(NamedSharding, Mesh(np.array(gpus), ("seeds",)))
    keys = shapes_of(jax.random.split(jax.random.key(0), case.seeds), on(PartitionSpec("seeds")))
    over_seeds = jax.vmap(partial(mg.simulate, records=RECORDS), (None, 0))
    return jax.jit(over_seeds).lower(shapes_of(algorithm, on(PartitionSpec())), keys).compile()


if __name__ == "__main__":
    main()
