"""The commands and their flags. Each imports JAX only when it runs, so that --help is quick."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

import mgadsgd_jax as mg
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.cli import cluster, flags
from mgadsgd_jax.cli.help import GroupedHelp

FOLDER = click.Path(path_type=Path)
FORMATS = ("png", "pdf", "svg")
IMPORT = click.option(
    "--import",
    "imports",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE.py",
    help="Run this Python file first, to define methods of your own. May be repeated.",
)
CHECKPOINT_EVERY = click.option(
    "--checkpoint-every",
    type=click.FloatRange(0, min_open=True),
    default=60.0,
    metavar="SECONDS",
    help="How often work under way is saved (default: 60).",
)
PLAIN = click.option(
    "--plain", is_flag=True, help="Take the slow, literal path, to check the fast one."
)


def _methods(defaults: tuple[str, ...]) -> Any:
    summary = f"May be repeated (default: {', '.join(defaults)})."
    return click.option(
        "--method", "specs", multiple=True, metavar="NAME[:key=value,...]", help=summary
    )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(mg.__version__)
def mgadsgd() -> None:
    """Decentralized stochastic optimization: MG-ADSGD and its rivals."""


@mgadsgd.command(cls=GroupedHelp)
@_methods(flags.DEFAULT_METHODS)
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: a new folder in results/.")
@click.option("--overwrite", is_flag=True, help="Replace the results that --out holds.")
@PLAIN
@click.option("--target", type=float, metavar="VALUE", help="Stop once every seed has reached it.")
@CHECKPOINT_EVERY
@IMPORT
@flags.options(flags.ALL)
@cluster.flags
@click.pass_obj
def run(arguments: list[str], **values: Any) -> int:
    """Run methods side by side, and write their curves and a summary.

    With no arguments it solves logistic regression on digits, over a ring of 32.
    """
    processes = cluster.from_flags(values)

    def work() -> None:
        from mgadsgd_jax.cli import running

        running.run(processes, **values)

    return processes.carry_out(work, arguments)


@mgadsgd.command(cls=GroupedHelp)
@_methods(flags.COMPARED_METHODS)
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: a folder in results/.")
@click.option("--overwrite", is_flag=True, help="Replace another comparison that --out holds.")
@PLAIN
@CHECKPOINT_EVERY
@IMPORT
@flags.options(flags.COMPARING)
@cluster.flags
@click.pass_obj
def compare(arguments: list[str], **values: Any) -> int:
    """Tune every method alike, and rank them on fresh seeds. The same command again resumes.

    Options that you give a method are held, and its others are searched. It writes figures,
    tables and a page, report.html.
    """
    processes = cluster.from_flags(values)

    def work() -> None:
        from mgadsgd_jax.cli import comparing

        comparing.compare(processes, arguments, **values)

    return processes.carry_out(work, arguments)


@mgadsgd.command()
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: results/CONFIG.")
@CHECKPOINT_EVERY
@IMPORT
@cluster.flags
@click.pass_obj
def sweep(arguments: list[str], **values: Any) -> int:
    """Run every configuration of a TOML file. The same command again resumes."""
    processes = cluster.from_flags(values)

    def work() -> None:
        from mgadsgd_jax.cli import sweeping

        sweeping.sweep(processes, **values)

    return processes.carry_out(work, arguments)


@mgadsgd.command()
def example() -> None:
    """Print a sweep file to start from: mgadsgd example > steps.toml."""
    click.echo(Path(__file__).with_name("example.toml").read_text("utf-8"), nl=False)


@mgadsgd.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--out", type=FOLDER, metavar="DIR", help="Default: DIR/figures.")
@click.option("--format", "formats", multiple=True, type=click.Choice(FORMATS), default=FORMATS)
@click.option("--x", multiple=True, type=click.Choice(list(UNITS)))
@click.option("--timing", metavar="PRICES", help=f"For seconds, as in {flags.TIMING_EXAMPLE}.")
@click.option("--y", metavar="METRIC", help="Any that was recorded (default: gap).")
@click.option("--band", type=click.Choice(["ci", "quantiles"]), default="ci")
@click.option("--where", multiple=True, metavar="KEY=VALUE", help="Draw only these.")
@click.option("--heatmap", nargs=2, metavar="X Y", help="Draw the final value over these two keys.")
def plot(**options: Any) -> None:
    """Draw the stored results in a folder. --format, --x and --where may be repeated."""
    from mgadsgd_jax.cli import drawing

    drawing.plot(**options)


@mgadsgd.command()
@click.argument("file")
@click.option("--graph", is_flag=True, help="Read a graph file, or a topology such as ring:32.")
@click.option("--json", "as_json", is_flag=True, help="Print the facts as JSON.")
@flags.options((*flags.READING_GRAPHS, *flags.READING_DATA))
def inspect(file: str, graph: bool, as_json: bool, **values: Any) -> None:
    """Say what a data file or a graph file holds."""
    for_graphs = flags.given(values, flags.READING_GRAPHS)
    for_data = flags.given(values, flags.READING_DATA)
    graph = graph or (Path(file).is_file() and mg.networks.looks_like_graph(file))
    if stray := for_data if graph else for_graphs:
        kind, other = ("a graph", "data") if graph else ("data", "graphs, with --graph")
        switch = "--" + next(iter(stray)).replace("_", "-")
        raise mg.InputError(f"{file} is read as {kind}, and {switch} is for {other}")
    facts = (
        mg.networks.facts(file, **for_graphs) if graph else mg.data.load(file, **for_data).facts()
    )
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if value is not None:
            click.echo(f"{name:16}{_spell(value)}")


@mgadsgd.command()
@click.argument("name", required=False)
def methods(name: str | None) -> None:
    """List each method's source, needs, cost and defaults; with NAME, its recursion too."""
    for each in [name] if name else mg.methods.names():
        definition = mg.methods.get(each).definition
        click.echo(f"{each}: {definition.title}")
        facts = ("source", "needs", "cost", "defaults")
        lines = {fact: getattr(definition, fact) for fact in facts}
        lines |= {"papers": " ".join(definition.links), "options": ", ".join(definition.options)}
        for fact, text in filter(all, lines.items()):
            click.echo(textwrap.fill(f"  {fact:10}{text}", 100, subsequent_indent=" " * 12))
        click.echo(f"\n    {definition.rule.__doc__}" if name else "")


@mgadsgd.command()
@click.option("--float32", is_flag=True, help="Check float32 (default: float64, except on a TPU).")
def check(float32: bool) -> int:
    """Check that your GPU or TPU gives the CPU's curves, and time both. It takes about a minute."""
    from mgadsgd_jax.cli import checking

    return 0 if checking.check(float32) else 1


def _spell(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{label} ({rows})" for label, rows in value.items())
    if isinstance(value, list):
        return ", ".join(map(_spell, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)
