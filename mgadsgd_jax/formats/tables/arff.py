"""Weka's ARFF. SciPy's reader takes neither sparse rows nor strings, and drops surplus cells."""

import re

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import count
from mgadsgd_jax.formats import PLAIN, BadRows, Row, quote
from mgadsgd_jax.formats.tables.columns import Column, Table
from mgadsgd_jax.formats.tables.options import COLUMN_OPTIONS, Options
from mgadsgd_jax.formats.tables.table import Reading, read_table

MAX_CELLS = 50_000_000

_TOKEN = re.compile(r"""%.*|'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+"|[{}]|[^\s,{}%]+""")
_TYPES = ("{", "numeric", "real", "integer", "string", "date")


def read_arff(text: str, options: Options) -> Reading:
    options.allow("an ARFF file", *COLUMN_OPTIONS, "format", "encoding")
    rows = [Row(i, cells) for i, line in enumerate(text.split("\n"), 1) if (cells := _tokens(line))]
    start = next((i for i, row in enumerate(rows, 1) if row.cells[0].lower() == "@data"), len(rows))
    attributes = [row for row in rows[:start] if row.cells[0].lower() == "@attribute"]
    if not attributes or start == len(rows):
        raise InputError("this ARFF file lacks its attributes or its data; check that it is whole")
    if len(attributes) * (len(rows) - start) > MAX_CELLS:
        raise InputError(f"it is past the limit of {MAX_CELLS:,} cells; save it as LIBSVM text")
    for line, cells, _ in attributes:
        if len(cells) < 3 or not cells[2].lower().startswith(_TYPES):
            raise InputError(f"line {line}: an attribute must be numeric, nominal, string or date")
    declared = [row.cells[3:-1] if row.cells[2] == "{" else [] for row in attributes]
    # What a sparse row leaves out is 0, which for a nominal attribute is its first value.
    zeros = [values[0] if values else "0" for values in declared]
    # A basket's items have one value each. If sparse rows list it, what they leave out is absent.
    lone = {j: min(own) for j, values in enumerate(declared) if len(own := {*values} - {"?"}) == 1}
    items = {j for j, value in lone.items() if value == "1" or not PLAIN.fullmatch(value)}
    sparse = (_expand(row.cells, ["?"] * len(zeros)) for row in rows[start:] if row.cells[0] == "{")
    if items and any(cells[j] != "?" for cells in filter(None, sparse) for j in items):
        zeros = ["?" if j in items else zero for j, zero in enumerate(zeros)]
    allowed = {j: {*values, "?"} for j, values in enumerate(declared) if values}
    bad, body = BadRows("line", options.drop_bad_rows), {}
    for line, cells, _ in rows[start:]:
        cells = _expand(cells, zeros) if cells[0] == "{" else cells
        if len(cells) != len(zeros):
            bad.add([line], f"the row does not fit the {len(zeros)} declared attributes")
        elif stray := [j for j, values in allowed.items() if cells[j] not in values]:
            bad.add([line], f"column {stray[0] + 1}: {quote(cells[stray[0]])} is not declared")
        else:
            body[line] = cells
    if not body:
        bad.settle(0)
    columns, baskets = [], 0
    known = options.training.columns if options.training else []
    trained = {column.name: column.kind == "numbers" for column in known}
    for j, column in enumerate(map(list, zip(*body.values(), strict=True))):
        # Numbers can stay numbers in a flag of 0 and 1, and in the class, which comes last.
        numbers = j == len(zeros) - 1 and all(map(PLAIN.fullmatch, declared[j]))
        name, nominal = attributes[j].cells[1], not (numbers or set(declared[j]) <= {"0", "1"})
        if j in items and trained.get(name, "?" in column):
            column, nominal, baskets = [str(int(x != "?")) for x in column], False, baskets + 1
        columns.append(Column(j + 1, name, column, "nominal" if nominal else ""))
    note = f"read {count(baskets, 'one-valued attribute')} as 1 if present, else 0"
    table = Table(columns, np.array(list(body)), bad, "ARFF", [note] if baskets else [])
    return read_table(table, options)


def _tokens(line: str) -> list[str]:
    tokens = [token for token in _TOKEN.findall(line) if token[0] != "%"]
    return [re.sub(r"\\(.)", r"\1", x[1:-1]) if x[0] == x[-1] in "'\"" else x for x in tokens]


def _expand(cells: list[str], zeros: list[str]) -> list[str]:
    """The full row for "{index value, …}", or none if it is malformed."""
    places = [int(x) if x.isdecimal() and len(x) < 10 else len(zeros) for x in cells[1:-1:2]]
    sound = cells[-1] == "}" and len(cells) == 2 + 2 * len(set(places))
    if not sound or max(places, default=0) >= len(zeros):
        return []
    full = zeros.copy()
    for j, value in zip(places, cells[2::2], strict=True):
        full[j] = value
    return full
