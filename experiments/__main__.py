"""Draw the figures, or run the benchmark."""

import importlib
import pkgutil
import time
from pathlib import Path
from typing import Any

import click
import jax
import matplotlib
import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments import benchmarks, figures
from experiments.lab import ROOT, Lab
from mgadsgd_jax.base.host import cores

FIGURES = [module.name for module in pkgutil.iter_modules(figures.__path__)]
PARTS = [
    module.name
    for module in pkgutil.iter_modules(benchmarks.__path__)
    if module.name not in ("timing", "workloads", "yardsticks")
]
NAMES = [*FIGURES, "benchmark", *(f"benchmark.{part}" for part in PARTS)]
EXISTING = click.Path(exists=True, path_type=Path)


@click.command(epilog=f"Names: {', '.join(NAMES)}.")
@click.argument("names", nargs=-1, type=click.Choice(NAMES), metavar="[NAME]...")
@click.option("--quick", is_flag=True, help="In miniature, to check that everything runs.")
@click.option("--out", type=Path, help="Default: figures/, or results/ for what is not kept.")
@click.option("--data", type=EXISTING, help="Your data set, for the real-data figure.")
@click.option("--graph", help="Your graph, for the real-data figure.")
@click.option(
    "--data-dir",
    type=EXISTING,
    envvar="MGADSGD_TEST_DATA",
    help="Public files, in datasets/ and graphs/, for the measurements that name them.",
)
def main(names: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Draw the named figures (all, by default), or run `benchmark`."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", cores())
    matplotlib.use("agg")
    # The checkout's figures are the full ones, on embedded data.
    kept = not (options["quick"] or options["data"] or options["graph"])
    try:
        for name in names or FIGURES:
            if name.startswith("benchmark"):
                parts = name.split(".")[1:] or PARTS
                _benchmark(parts, out or ROOT / "results", options["quick"], options["data_dir"])
            else:
                _draw(
                    Lab(name, out or ROOT / ("figures" if kept else "results/figures"), **options)
                )
    except mg.InputError as error:
        raise click.ClickException(str(error)) from None


def _draw(lab: Lab) -> None:
    start = time.perf_counter()
    lab.out.mkdir(parents=True, exist_ok=True)
    with mg.plot.paper_style():
        importlib.import_module(f"experiments.figures.{lab.name}").draw(lab)
    pyplot.close("all")
    jax.clear_caches()  # hundreds of programs would otherwise stay in memory
    click.echo(f"{lab.name}: {time.perf_counter() - start:.0f} s, in {lab.out}")


def _benchmark(parts: list[str], out: Path, quick: bool, data_dir: Path | None) -> None:
    rows = []
    for part in parts:
        click.echo(part)
        module = importlib.import_module(f"experiments.benchmarks.{part}")
        for what, value, target in module.measure(quick, data_dir):
            verdict = "" if quick or not target else "met" if _meets(value, target) else "MISSED"
            click.echo(f"  {what:76}{value:9.3g}  {target:7} {verdict}".rstrip())
            rows.append((part, what, value, target, verdict))
    out.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(rows, columns=["part", "what", "measured", "target", "verdict"])
    mg.results.write_table(table, out / "benchmark.md")


def _meets(value: float, target: str) -> bool:
    sign, limit = target.split()[:2]
    return value >= float(limit) if sign == "≥" else value <= float(limit)


if __name__ == "__main__":
    main()
