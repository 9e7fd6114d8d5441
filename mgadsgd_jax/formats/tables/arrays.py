"""Data that is already in arrays: NumPy, JAX, SciPy and pandas objects."""

import dataclasses
import sys
from typing import Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.formats import BadRows, quote
from mgadsgd_jax.formats.cells import as_cell
from mgadsgd_jax.formats.numerals import find_decimal
from mgadsgd_jax.formats.tables.columns import FILL, MAX_COLUMNS, Column, Role, Table
from mgadsgd_jax.formats.tables.libsvm import MAX_FEATURES
from mgadsgd_jax.formats.tables.options import COLUMN_OPTIONS, Options
from mgadsgd_jax.formats.tables.table import Reading, read_table

_SHAPE = "got the shape {}; give rows × columns, at least one of each and at most {:,} columns"


def is_frame(source: object) -> bool:
    """Whether `source` is a DataFrame; none can exist before pandas is imported."""
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def read_grid(source: Any, options: Options) -> Reading:
    """Read a DataFrame or a single array as a table, with the label among its columns."""
    options.allow("an array or a DataFrame", *COLUMN_OPTIONS, "decimal")
    return read_table(_table(source, options), options)


def read_pair(features: Any, labels: Any, options: Options, owners: Any = None) -> Reading:
    """Read features and their labels. Rows are matched by position, and counted from 1."""
    from scipy import sparse

    if not (is_frame(features) or sparse.issparse(features)):
        features = _array(features, "the features")
    if len(features.shape) != 2 or 0 in features.shape or features.shape[1] > MAX_FEATURES:
        raise InputError(_SHAPE.format(features.shape, MAX_FEATURES))
    label = _beside(labels, "label", features.shape[0])
    tabular = is_frame(features) or features.dtype.kind in "OUS" or options.fill_missing
    if (tabular or options.training) and owners is None and not sparse.issparse(features):
        options.allow("a (features, labels) pair", *COLUMN_OPTIONS[1:], "decimal")
        return read_table(_table(features, options, label), options)
    options.allow("a numeric (features, labels) pair")
    if features.dtype.kind not in "biuf":
        raise InputError(f"the features must be real numbers; got {features.dtype}")

    if sparse.issparse(features):
        form, features = "sparse matrix", sparse.csr_array(features, dtype=float, copy=True)
        features.sum_duplicates()
    else:
        form, features = "arrays", features.astype(float)
    rows = np.arange(1, features.shape[0] + 1)
    table = Table([], rows, BadRows("row", options.drop_bad_rows), form)
    _reject_unfit(features, table, FILL if form == "arrays" and owners is None else "")
    decimal = find_decimal([label.cells] if isinstance(label.cells, list) else [], False)
    labels = table.numbers(label, decimal) if label.is_numeric() else table.words(label)
    good = table.good
    if owners is not None:
        owners = table.owners(_beside(owners, "owner", len(rows)))[good]
    notes = table.bad.settle(int(good.sum()))
    if not options.keep_spellings:
        table.check_spellings(label, labels)
    features = features if good.all() else features[good]
    return Reading(features, labels[good], form, owners=owners, notes=notes)


def _table(source: Any, options: Options, *apart: Column) -> Table:
    form, named = "array", []
    if is_frame(source):
        form, named = "table", [(str(key).strip(), values) for key, values in source.items()]
    elif source.dtype.names and source.ndim == 1:
        named = [(key, source[key]) for key in source.dtype.names]
    elif source.ndim == 2 and source.shape[1] <= MAX_COLUMNS:
        named = [("", values) for values in source.T]
    if not named or not len(source):
        raise InputError(_SHAPE.format(source.shape, MAX_COLUMNS))
    columns = [_column(j, key, values) for j, (key, values) in enumerate(named, 1)]
    bad = BadRows("row", options.drop_bad_rows)
    return Table([*columns, *apart], np.arange(1, len(source) + 1), bad, form)


def _beside(values: Any, role: Role, rows: int) -> Column:
    """A vector that must have an entry for each row of the features."""
    values = _array(values, f"the {role}s")
    if values.shape not in ((rows,), (rows, 1)):
        cause = f"the features have {rows:,} rows but the {role}s have the shape {values.shape}"
        raise InputError(f"{cause}; give one for each row")
    return dataclasses.replace(_column(0, f"{role}s", values.ravel()), role=role)


def _column(position: int, key: str, values: Any) -> Column:
    values = _array(values, quote(key))
    if values.ndim == 1 and values.dtype.kind in "biuf":
        return Column(position, key, values)
    if values.ndim != 1 or values.dtype.kind in "cV":
        raise InputError(f"{Column(position, key, [])} must hold one real number or word a row")
    return Column(position, key, list(map(as_cell, values)))


def _array(values: Any, what: str) -> np.ndarray:
    try:
        if np.ma.isMaskedArray(values):
            return np.where(np.ma.getmaskarray(values), np.nan, values.data)
        return np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{what} do not form an array; give rows of equal length") from None


def _reject_unfit(features: Any, table: Table, remedy: str) -> None:
    for cause, is_unfit in ("missing value (NaN)", np.isnan), ("infinite value", np.isinf):
        if isinstance(features, np.ndarray):
            rows, columns = np.nonzero(is_unfit(features))
        else:
            rows, columns = (axis[is_unfit(features.data)] for axis in features.tocoo().coords)
        if len(rows):
            place, gap = f"column {columns[0] + 1}: {cause}", is_unfit is np.isnan
            table.reject(rows, place, remedy if gap else "", gap)
