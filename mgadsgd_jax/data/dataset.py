"""The value that every reader ends in, and what it says about itself."""

import dataclasses
import logging
from collections import Counter
from typing import Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import count
from mgadsgd_jax.base.types import Features
from mgadsgd_jax.data.held_out import Recipe
from mgadsgd_jax.data.preprocessing import Scaling, entries, preprocess, store, suits_dense
from mgadsgd_jax.formats import listing, naming, spell
from mgadsgd_jax.formats.tables.options import Options
from mgadsgd_jax.formats.tables.table import Reading

_LARGE_FEATURE = 100.0
_LABEL_NAMES = ("label", "labels", "target", "class")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A data set: one row of features and one label for each example. `load` returns it.

    Attributes:
        features: A float64 matrix with a row for each example. It is a NumPy array, or a SciPy
            CSR array if the data is wide and mostly zero.
        labels: The label of each row, as the source gave it: float64 numbers or strings.
        owners: The node that holds each row, as integers or strings. It is None unless the
            option `owner` was given, or the file is LEAF's.
        description: One line that says what was read, skipped and changed.
        recipe: How this set was read and scaled. `load(..., like=this)` uses it for a test set.
        held_out: Whether this is a test set, which was loaded with `like`.
    """

    features: Features
    labels: np.ndarray
    owners: np.ndarray | None = None
    description: str = ""
    recipe: Recipe | None = dataclasses.field(default=None, kw_only=True)
    held_out: bool = dataclasses.field(default=False, kw_only=True)

    def facts(self) -> dict[str, Any]:
        """Summarize the data set in values that JSON can hold.

        Returns:
            The numbers of `rows`, `features` and `nonzeros`, and of `owners` if there are any.
            `classes` maps each label to its number of rows. If the labels look like a regression
            target, `classes` is None, and `distinct_labels` and `label_range` are added.
        """
        classes = self.recipe.classes if self.recipe and self.held_out else _classes(self.labels)
        facts = {
            "rows": self.features.shape[0],
            "features": self.features.shape[1],
            "nonzeros": int(np.count_nonzero(entries(self.features))),
            **_label_facts(self.labels, classes),
        }
        if self.owners is not None:
            facts["owners"] = len(np.unique(self.owners))
        return facts

    def __repr__(self) -> str:
        return f"<Dataset {self.description}>"


def finish(
    reading: Reading, name: str, options: Options, training: Recipe | None = None
) -> Dataset:
    """Preprocess what a reader found, and log what was understood."""
    with naming(name):
        reading = training.conform(reading) if training else reading
        rows, width = reading.features.shape
        if rows == 0 or width == 0:
            raise InputError(
                f"it has {count(rows, 'row')} and {count(width, 'feature')}; "
                "a data set needs rows, each with a label and at least one feature"
            )
        dense = training.dense if training else suits_dense(reading.features)
        features = store(reading.features, dense)
        recipe = training or Recipe(
            dataclasses.replace(options, index_base=reading.index_base),
            reading.schema,
            width,
            dense,
            _classes(reading.labels),
            Scaling.of(features) if options.standardize else None,
        )
        features, steps = preprocess(features, options, recipe.scaling)
    parts = [
        f"{reading.form}, {count(rows, 'row')}, {count(width, 'feature')}",
        f"{reading.label}: {_describe_labels(reading.labels, recipe.classes)}",
        *reading.notes,
        *steps,
    ]
    description = f"{name}: {'; '.join(parts)}"
    log = logging.getLogger("mgadsgd_jax")
    log.info("%s", description)
    if options.label is None and not training and (doubt := _other_label(reading, recipe.classes)):
        log.warning("%s: %s", name, doubt)
    values = entries(reading.features)
    largest = max(values.max(initial=0), -values.min(initial=0))
    if largest >= _LARGE_FEATURE and not (options.standardize or options.unit_rows):
        log.info(
            "features reach %g in size, which makes κ huge and every method slow; consider %s",
            largest,
            spell("standardize"),
        )
    return Dataset(
        features,
        reading.labels,
        reading.owners,
        description,
        recipe=recipe,
        held_out=bool(training),
    )


def loss_for(dataset: Dataset) -> str:
    """The name of the function in `mg.problems` that suits the labels."""
    classes = dataset.facts()["classes"]
    return "ridge" if classes is None else "logistic" if len(classes) <= 2 else "softmax"


def _classes(labels: np.ndarray) -> np.ndarray | None:
    """The distinct labels, or None if they look like a regression target."""
    values = np.unique(labels)
    if labels.dtype.kind == "U" or len(values) <= 2:
        return values
    few = len(values) <= np.clip(len(labels) / 5, 10, 100)
    return values if few and np.all(values == np.round(values)) else None


def _other_label(reading: Reading, classes: np.ndarray | None) -> str | None:
    """Say so if another column looks more like the label than the last one, which was taken."""
    columns = reading.schema.columns if reading.schema else []
    label = next((c for c in columns if c.role == "label" and c.position), None)
    if label is None or label.name.lower() in (*_LABEL_NAMES, "y"):
        return None
    inputs = [c for c in columns if c.role == "feature"]
    likely = [c for c in inputs if c.name.lower() in _LABEL_NAMES]
    if not likely and inputs[0].kind == "numbers":
        first = store(reading.features[:, :1], dense=True).ravel()
        own = _classes(first)
        grouped = own is not None and 2 <= len(own) <= len(first) / 2 and not (own % 1).any()
        # The corner pixel of images is nearly constant, and 0/1 features have no −1.
        counts = np.unique(reading.labels, return_counts=True)[1]
        flat = len(counts) != 2 and counts.max() > 0.9 * len(first)
        signs = set(first) == {-1, 1} and -1 not in reading.labels.tolist()
        signs = signs and len(inputs) > 1 and not (reading.features[:, 1:] < 0).sum()
        likely = inputs[:1] if grouped and (classes is None or flat or signs) else []
    if not likely:
        return None
    return (
        f"{label} was taken as the label, but {likely[0]} looks like one; pass "
        f"{spell('label', likely[0].position)} if it is, or {spell('label', label.position)} if not"
    )


def _label_facts(labels: np.ndarray, classes: np.ndarray | None) -> dict[str, Any]:
    if classes is None:
        span = [float(labels.min()), float(labels.max())]
        return {"classes": None, "distinct_labels": len(np.unique(labels)), "label_range": span}
    counts = dict.fromkeys(classes.tolist(), 0) | Counter(labels.tolist())
    names = (x if isinstance(x, str) else repr(x + 0.0).removesuffix(".0") for x in counts)
    return {"classes": dict(zip(names, counts.values(), strict=True))}


def _describe_labels(labels: np.ndarray, known: np.ndarray | None) -> str:
    facts = _label_facts(labels, known)
    if facts["classes"] is None:
        low, high = facts["label_range"]
        return f"{facts['distinct_labels']:,} values from {low:g} to {high:g}"
    classes = [
        f"{name if name.isprintable() and len(name) <= 40 else repr(name[:40])} ({rows:,})"
        for name, rows in facts["classes"].items()
    ]
    return f"{len(classes):,} class{'es' * (len(classes) != 1)}, {listing(classes)}"
