"""The help of a command with many flags: the ten that matter first, and the rest by subject."""

import dataclasses

import click

from mgadsgd_jax.cli import flags
from mgadsgd_jax.cli.cluster import Cluster

# A command shows the first ten of these that it has.
MAIN = (
    "data",
    "graph",
    "specs",
    "rounds",
    "seeds",
    "metric",
    "target",
    "trials",
    "imports",
    "out",
    "split",
)
MAIN_COUNT = 10


def _names(*tables: tuple[flags.Flag, ...]) -> list[str]:
    return [flag.name for table in tables for flag in table]


GROUPS = {
    "The search and the ranking": _names(flags.DECIDING, flags.SEARCHING),
    "The problem": [*_names(flags.PROBLEM), "test"],
    "The budget and the records": [*_names(flags.BUDGET), "timing", "worst"],
    "A network that changes": _names(flags.CHANGES),
    "Reading a data file": _names(flags.READING_DATA),
    "Reading a graph": _names(flags.READING_GRAPHS),
    "Devices and machines": ["spread", *(field.name for field in dataclasses.fields(Cluster))],
}


class GroupedHelp(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {option.name: option.get_help_record(ctx) for option in self.get_params(ctx)}
        main = [name for name in MAIN if name in left][:MAIN_COUNT]
        for title, names in {"Main options": main, **GROUPS, "Other options": list(left)}.items():
            if rows := [row for name in names if (row := left.pop(name, None))]:
                with formatter.section(title):
                    formatter.write_dl(rows)
