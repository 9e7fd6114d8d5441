"""Files that keep features and labels apart: MATLAB and npz, MNIST's IDX, and LEAF's JSON."""

import dataclasses
import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import count
from mgadsgd_jax.formats import damaged, listing, naming, quote, read_bytes, spell
from mgadsgd_jax.formats.array_files import load_idx
from mgadsgd_jax.formats.tables.arrays import read_grid, read_pair
from mgadsgd_jax.formats.tables.options import Options
from mgadsgd_jax.formats.tables.table import Reading

_LABEL_NAMES = ("y", "labels", "label", "target", "targets", "b")
ELSEWHERE = "save the data as CSV, npz or LIBSVM text, or load it yourself and pass arrays"


def read_named(arrays: dict[str, Any], kind: str, options: Options) -> Reading:
    """Read an array of features and one of labels; `label`, `owner` and `ignore` name arrays."""
    if len(arrays) == 1:
        if isinstance(lone := next(iter(arrays.values())), np.ndarray):
            return read_grid(lone, options)
        raise InputError("it has no labels; give it as --graph, or pass (matrix, labels) in Python")
    options.allow(f"several {kind} arrays", "label", "owner", "ignore", "fill_missing")
    held = listing([f"{quote(key)} {array.shape}" for key, array in arrays.items()]) or "nothing"
    ignored = [key.strip() for key in options.ignore.split(",")] if options.ignore else []
    for key in (options.label, options.owner, *ignored):
        if key is not None and key not in arrays:
            raise InputError(f"it has no array {quote(key)}; it holds {held}")
    free = {key: x for key, x in arrays.items() if x.ndim and key not in (options.owner, *ignored)}
    found = _may_be_labels(free) if options.label is None else [options.label]
    if len(found) != 1:
        raise InputError(f"the labels are ambiguous among {held}; pass {spell('label', 'NAME')}")
    given = arrays[label := found[0]]
    rows = (labels := _labels(given)).shape[:1]
    others = {key: x for key, x in free.items() if key != label and (x.ndim > 1 or len(free) == 2)}
    found = [key for key, x in others.items() if x.ndim == 2 and x.shape[:1] == rows]
    found = found or [key for key, x in others.items() if rows in (x.shape[:1], x.shape[-1:])]
    if len(found) != 1:
        raise InputError(
            f"it must hold one matrix with a row or column for each label in {quote(label)}, but "
            f"holds {held}; save one, or leave others out with {spell('ignore', 'NAMES')}"
        )
    features, form = free[found[0]], f"{kind} array {quote(found[0])}"
    square = features.ndim > 1 and features.shape[0] == features.shape[-1] > 1
    if by_column := features.shape[:1] != rows or (square and given.shape[:1] != rows):
        unsure = options.label is None and label.lower() not in _LABEL_NAMES
        if unsure and not _repeats(labels):
            cause = f"{quote(label)} may label the columns of {quote(found[0])}, or only name them"
            raise InputError(f"{cause}; pass {spell('label', label)}, or save the matrix alone")
        features = np.moveaxis(features, -1, 0) if features.ndim > 2 else features.T
    form += f" with a sample in each {'column' if by_column else 'row'}" * (by_column or square)
    if square and (by_column or (kind == "MATLAB" and given.ndim == 1)):
        doubt = "read the square %s; to be sure, save samples as rows and the labels as a column"
        logging.getLogger("mgadsgd_jax").warning(doubt, form)
    rest = dataclasses.replace(options, label=None, owner=None, ignore=None)
    owners = None if options.owner is None else arrays[options.owner]
    reading = read_pair(_flat(features), labels, rest, owners)
    one_hot = "one-hot " * (labels is not given and given.shape[0] > 1)
    return reading._replace(form=form, label=f"{one_hot}label array {quote(label)}")


def read_idx(raw: bytes, path: Path, options: Options) -> Reading:
    """Read images, with the labels from the file beside them, however each is spelt and packed."""
    if (images := load_idx(raw)).ndim == 1:
        raise InputError("it holds only IDX labels; give the file of images beside it")
    wanted = re.sub(r"(?i)idx\d", "idx1", re.sub(r"(?i)(.*)images", r"\1labels", path.name))
    found = [file for file in path.parent.iterdir() if _stem(file.name) == _stem(wanted)]
    if not (found := [file for file in found if file.is_file() and "labels" in file.name.lower()]):
        names = wanted if "labels" in wanted else "NAME-labels-idx1, and call this NAME-images-idx3"
        raise InputError(f"its labels must be in a file beside it; save them as {names}")
    file = min(found, key=lambda file: (file.name != wanted, file.name))
    packed = read_bytes(file)
    with naming(file.name):
        labels = load_idx(packed)
    reading = read_pair(_flat(images), labels, options)
    return reading._replace(form="IDX", label=f"labels from {file.name}")


def read_leaf(text: str, options: Options) -> Reading:
    """Read LEAF's federated data, whose users are the owners."""
    if '"user_data"' not in text:
        raise InputError(f"it is JSON, but not LEAF's; {ELSEWHERE}")
    with damaged("LEAF JSON"):
        data = (content := json.loads(text))["user_data"]
        users = list(map(str, content.get("users", data)))
        x, y = ([data[user][key] for user in users] for key in "xy")
        sizes = list(map(len, x))
        if len(users) != len(data) or not sizes == list(map(len, y)) == content.get(
            "num_samples", sizes
        ):
            raise InputError("its users, num_samples, x and y differ in length; correct them")
    try:
        features = np.concatenate([_flat(np.array(own, dtype=float)) for own in x if own])
        labels = np.array([label for own in y for label in own])
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"its samples are not numbers of one shape; {ELSEWHERE}") from None
    reading = read_pair(features, _labels(labels, 1), options, np.repeat(users, sizes))
    notes = [f"{count(len(users) - sizes.count(0), 'user')} with samples, as owners"]
    return reading._replace(form="LEAF JSON", notes=[*reading.notes, *notes])


def _may_be_labels(arrays: dict[str, Any]) -> list[str]:
    """The arrays whose shape allows it. A usual name comes first, and a vector before a matrix."""
    coded = [key for key, array in arrays.items() if _labels(array) is not array]
    vectors = [key for key, array in arrays.items() if array.shape[1:] in ((), (1,))]
    usual = [key for key in arrays if key.lower() in _LABEL_NAMES]
    named = [key for key in usual if key in vectors] or [key for key in usual if key in coded]
    if coded and len(arrays) > 2:  # beside one-hot labels, distinct words name the classes
        vectors = [key for key in vectors if arrays[key].dtype.kind != "U" or _repeats(arrays[key])]
    return named or vectors or ([] if usual else coded)


def _labels(array: Any, *axes: int) -> Any:
    """Make a vector of a row, or of one-hot labels, as classes from 0. Leave anything else."""
    if array.ndim != 2 or array.shape[1] < 2 or array.dtype.kind not in "biuf":
        return array
    if array.shape[0] == 1 and not axes:
        return array[0]
    signs = isinstance(array, np.ndarray) and np.isin(array, (-1, 1)).all()
    hot = [
        axis
        for axis in axes or (0, 1)
        if ((array == 1).sum(axis) == 1).all() and (signs or (array != 0).sum(axis).max() == 1)
    ]
    return np.ravel(array.argmax(hot[0])) if len(hot) == 1 else array


def _repeats(vector: np.ndarray) -> bool:
    return len(np.unique(vector)) < len(vector)


def _flat(samples: Any) -> Any:
    return samples if samples.ndim == 2 or not samples.size else samples.reshape(len(samples), -1)


def _stem(name: str) -> str:
    return re.sub(r"[\W_]|idx\d|ubyte|(gz|bz2|xz)$", "", name.lower())
