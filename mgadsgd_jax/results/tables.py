"""Tables as CSV, Markdown, LaTeX or HTML."""

import dataclasses
import math
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mgadsgd_jax.base.errors import choose, expect
from mgadsgd_jax.results import markup
from mgadsgd_jax.results.atomic import write_atomically

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {".csv": "csv", ".md": "markdown", ".tex": "latex"}


class Entry(NamedTuple):
    text: str
    is_number: bool = False
    bold: bool = False


class Column(NamedTuple):
    heading: str
    entries: Sequence[Entry]
    right: bool = False  # how it is aligned
    symbol: bool = False  # its heading is mathematics


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table laid out for people. Print it, or give it to `format_table` or `write_table`.

    Attributes:
        numbers: the DataFrame behind it, which a CSV file gets.
        note, bold: what its numbers mean, and which are in bold.
    """

    numbers: "pd.DataFrame"
    columns: Sequence[Column]
    note: str = ""
    bold: str = ""
    breaks: Collection[int] = ()  # the rows that begin a new group

    @staticmethod
    def of(table: "Table | pd.DataFrame") -> "Table":
        """A DataFrame keeps its names, and each of its numbers is rounded by itself."""
        if isinstance(table, Table):
            return table
        columns = []
        for name, values in table.items():
            entries = [Entry(rounded(value), isinstance(value, float)) for value in values]
            columns.append(Column(rounded(name), entries, values.dtype.kind in "iuf"))
        return Table(table, columns)

    @property
    def caption(self) -> str:
        return f"{self.note} {self.bold}".strip()

    def __repr__(self) -> str:
        rows = self.rows(markup.PLAIN)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        forms = [f"{'<>'[c.right]}{width}" for c, width in zip(self.columns, widths, strict=True)]
        return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)

    def html(self) -> str:
        sides = [' class="number"' * column.right for column in self.columns]
        head, *body = (
            "".join(f"<{tag}{side}>{cell}</{tag}>" for cell, side in zip(row, sides, strict=True))
            for number, row in enumerate(self.rows(markup.HTML))
            for tag in ["td" if number else "th"]
        )
        rows = "".join(f"<tr>{row}</tr>\n" for row in body)
        return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{rows}</tbody>\n</table>"

    _repr_html_ = html  # for notebooks

    def rows(self, style: markup.Markup) -> list[list[str]]:
        """The headings, and then each row."""

        def spelled(entry: Entry) -> str:
            text = (style.number if entry.is_number and entry.text else style.text)(entry.text)
            return style.bold.format(text) if entry.bold else text

        columns = [map(spelled, [Entry(c.heading, c.symbol), *c.entries]) for c in self.columns]
        return [list(row) for row in zip(*columns, strict=True)] or [[]]


def format_table(table: "Table | pd.DataFrame", style: str = "markdown") -> str:
    """The table as "csv" (every digit), "markdown" or "latex" (rounded; it needs booktabs).

    It is a DataFrame, or what `paper_table` returns.
    """
    import pandas as pd

    if not isinstance(table, Table):
        expect(
            "table", table, pd.DataFrame, "results.summary(), or mg.results.paper_table(results)"
        )
    if choose("table style", style, SUFFIXES.values()) == "csv":
        numbers = table.numbers if isinstance(table, Table) else table
        safe = numbers.astype(object).map(_not_a_formula).rename(columns=_not_a_formula)
        return safe.to_csv(index=False, lineterminator="\n")
    return (_markdown if style == "markdown" else _latex)(Table.of(table))


def write_table(table: "Table | pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write the table in the style that the ending names: .csv, .md or .tex."""
    style = SUFFIXES[choose("table ending", Path(path).suffix, SUFFIXES)]
    write_atomically(Path(path), format_table(table, style).encode(errors="replace"))


def rounded(value: object) -> str:
    """A value for people to read."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else " ".join(str(value).split())


def _not_a_formula(value: object) -> object:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value


def _markdown(table: Table) -> str:
    rows = table.rows(markup.MARKDOWN)
    rows.insert(1, ["---:" if column.right else "---" for column in table.columns])
    note = f"\n{markup.MARKDOWN.text(table.caption)}\n" if table.caption else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + note


def _latex(table: Table) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in table.rows(markup.LATEX))
    body = [r"\midrule " * (number in table.breaks) + row for number, row in enumerate(body)]
    sides = "".join("lr"[column.right] for column in table.columns)
    note = [f"% {markup.LATEX.text(table.caption)}"] if table.caption else []
    lines = [r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}", *note, ""])
