"""From a table's columns, wherever they came from, to features, labels and owners."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import count
from mgadsgd_jax.base.types import Features
from mgadsgd_jax.formats import listing, quote, spell
from mgadsgd_jax.formats.numerals import find_decimal
from mgadsgd_jax.formats.tables import roles
from mgadsgd_jax.formats.tables.columns import TRUTHS, Column, Schema, Table
from mgadsgd_jax.formats.tables.options import Options
from mgadsgd_jax.formats.tables.totals import reject_totals


class Reading(NamedTuple):
    """A source's rows before preprocessing, with the phrases that will describe them."""

    features: Features
    labels: np.ndarray
    form: str
    label: str = "labels"
    owners: np.ndarray | None = None
    notes: Sequence[str] = ()
    schema: Schema | None = None  # of a table
    index_base: int | None = None  # of a LIBSVM file


def read_table(table: Table, options: Options) -> Reading:
    """Give each column its role, convert it, leave out the bad rows, and encode the features."""
    if training := options.training:
        roles.match(table, training)
    else:
        roles.assign(table, options)
    inputs, (label,) = table.having("feature"), table.having("label")
    texts = [c.cells for c in (*inputs, label) if c.kind == "numbers" and isinstance(c.cells, list)]
    if training and training.decimal == ",":
        texts.append(["0,5"])  # the training set's mark counts as evidence
    decimal = options.decimal or find_decimal(texts, table.form.startswith("semicolon"))
    values = _convert(table, [*inputs, label], decimal, options)
    hint = "check the options delimiter, decimal, skip_rows and ignore"
    notes = [*table.notes, *table.bad.settle(int(table.good.sum()), hint)]
    for column in values:
        if not options.keep_spellings:
            table.check_spellings(column, values[column])
        values[column] = values[column][table.good]

    for column in [] if training else inputs:
        _learn(column, values[column])
    if filled := sum(int(_gaps(values[column]).sum()) for column in inputs):
        notes.append(f"filled {count(filled, 'missing cell')} with the mean or commonest word")
    blocks = {column: _encode(column, values[column]) for column in inputs}
    if encoded := [column for column in inputs if column.categories is not None]:
        notes.append(f"one-hot encoded {listing(encoded)}")
    if unseen := sum(len(values[column]) - int(blocks[column].sum()) for column in encoded):
        notes.append(f"zeros for {count(unseen, 'cell')} whose category training never saw")
    if ignored := table.having("ignored"):
        notes.append(f"ignored {listing(ignored)}")
    owners = None
    for column in table.having("owner"):
        owners = values[column]
        notes.append(f"{count(len(np.unique(owners)), 'owner')} in {column}")
    schema = Schema([dataclasses.replace(column, cells=[]) for column in table.columns], decimal)
    form = table.form + (" with decimal commas" if decimal == "," else "")
    role = f"label {label}" if label.position else label.name
    return Reading(join(list(blocks.values())), values[label], form, role, owners, notes, schema)


def join(blocks: list[Features]) -> Features:
    """Put blocks of columns side by side; the result is sparse if any of them is."""
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.hstack(blocks)
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")


def _convert(
    table: Table, used: list[Column], decimal: str, options: Options
) -> dict[Column, np.ndarray]:
    """Return each column's numbers or words, while the table marks the bad rows."""
    fill = options.fill_missing
    values = {c: table.numbers(c, decimal, fill) for c in used if c.kind == "numbers"}
    reject_totals(table, values)
    for column in [column for column in used if column not in values]:
        if column.position and not column.kind:
            table.check_categories(column)
        values[column] = table.words(column, fill)
        if column.role == "feature" and not column.kind:
            values[column] = _truth_or_text(values[column], column, table.good, options)
        column.kind = column.kind or ("words" if values[column].dtype.kind == "U" else "numbers")
    return values | {column: table.owners(column) for column in table.having("owner")}


def _truth_or_text(
    words: np.ndarray, column: Column, good: np.ndarray, options: Options
) -> np.ndarray:
    distinct = [word for word in dict.fromkeys(words[good].tolist()) if word]
    if all(word.lower() in TRUTHS for word in distinct):
        return np.where(words == "", np.nan, np.char.lower(words) == "true")
    if not options.one_hot:
        raise InputError(
            f"{column} holds text such as {quote(distinct[0])}; "
            f"pass {spell('one_hot')} to encode it, {spell('ignore', column.position)} to "
            f"leave it out, or {spell('label', column.position)} if it is the label"
        )
    return words


def _learn(column: Column, values: np.ndarray) -> None:
    """Note the column's categories, and the mean or commonest word with which to fill it."""
    if not len(present := values[~_gaps(values)]):
        raise InputError(f"{column} has no value; pass {spell('ignore', column.position)}")
    if len(present) < len(values) and (present == present[0]).all():
        cause = (
            "%s has one value, so filling makes it constant; if a gap means absent, write 1 and 0"
        )
        logging.getLogger("mgadsgd_jax").warning(cause, column)
    if column.kind == "numbers":
        column.filler = (present / len(present)).sum()  # the plain sum might overflow
    else:
        column.categories, counts = np.unique(present, return_counts=True)
        column.filler = column.categories[counts.argmax()]


def _gaps(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype.kind == "U" else np.isnan(values)


def _encode(column: Column, values: np.ndarray) -> Features:
    """Fill the gaps, and return one column of numbers or a 0/1 column for each category."""
    values = np.where(_gaps(values), column.filler, values)
    if column.categories is None:
        return values[:, None]
    from scipy.sparse import csr_array

    rows = np.flatnonzero(np.isin(values, column.categories))
    places = rows, np.searchsorted(column.categories, values[rows])
    return csr_array((np.ones(len(rows)), places), shape=(len(values), len(column.categories)))
