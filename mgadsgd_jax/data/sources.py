"""The ways in: a file, arrays, a DataFrame or the embedded digits."""

import contextlib
import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mgadsgd_jax.base.errors import InputError, flag
from mgadsgd_jax.data.dataset import Dataset, finish
from mgadsgd_jax.formats import naming
from mgadsgd_jax.formats.tables.arrays import is_frame, read_grid, read_pair
from mgadsgd_jax.formats.tables.detection import read_file
from mgadsgd_jax.formats.tables.options import Options, parse_options
from mgadsgd_jax.formats.tables.table import Reading

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray, spmatrix

_Pair: TypeAlias = "tuple[ArrayLike | pd.DataFrame | sparray | spmatrix, ArrayLike]"


def load(
    source: "str | os.PathLike[str] | pd.DataFrame | np.ndarray | _Pair",
    *,
    like: Dataset | None = None,
    **options: object,
) -> Dataset:
    """Read a data set from a file, a DataFrame or arrays.

    A file's format is recognized from its content. The result's `description` says what was
    read, skipped and changed. docs/data.md explains every format and option.

    Args:
        source: A file's path, a DataFrame, a NumPy matrix, a `(features, labels)` tuple, or
            `"digits"` for the built-in data set. A file may be LIBSVM text, a text table such as
            CSV, or an xlsx, ARFF, Parquet, MATLAB, npz, npy, IDX (MNIST) or LEAF JSON file. It may
            be compressed with gzip, bzip2 or xz. Load any other format yourself, and pass arrays.
        like: A training set that was loaded earlier. The source is then read as its test set,
            with the same options, columns, categories, classes and scaling.
        **options: Choices that the content cannot settle. `label`, `owner`, `ignore`,
            `categorical` and `one_hot` say what a table's columns mean. `format`, `encoding`,
            `delimiter`, `decimal`, `header`, `skip_rows` and `sheet` say how a file was written,
            and `features` and `index_base` do so for LIBSVM. `fill_missing`, `drop_bad_rows`
            and `keep_spellings` deal with faulty cells. `standardize`, `unit_rows` and
            `intercept` prepare the features.

    Returns:
        The features and labels, as a `Dataset`.

    Raises:
        InputError: The source is faulty, or could be read in two ways. The message names the
            cause, and the option that settles it if there is one.

    Example:
        >>> load(([[0.5, 1.0], [2.0, 0.0]], ["no", "yes"]), intercept=True).features.shape
        (2, 3)
    """
    chosen, training = parse_options(options), getattr(like, "recipe", None)
    if like is not None:
        if training is None:
            raise InputError("like must be a data set that load or digits returned; load it first")
        chosen = training.inherit(chosen)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if name == "digits" and not os.path.isfile(name):
            chosen.allow("the digits")
            return finish(_digits(classes=False), name, chosen, training)
        return finish(read_file(name, chosen), name, chosen, training)
    with naming(name := "DataFrame" if is_frame(source) else "data"):
        if isinstance(source, tuple) and len(source) == 2:
            reading = read_pair(source[0], source[1], chosen)
        elif is_frame(source) or isinstance(source, np.ndarray):
            reading = read_grid(source, chosen)
        else:
            sources = "a path, a DataFrame or a (features, labels) tuple"
            raise InputError(f"cannot load a {type(source).__name__}; give {sources}")
    return finish(reading, name, chosen, training)


def digits(classes: bool = False) -> Dataset:
    """Return the built-in data set: 1,792 of scikit-learn's 8 × 8 images of handwritten digits.

    The rows are sorted by digit, and each is scaled to length 1.

    Args:
        classes: Label each row with its digit. By default, even digits are +1 and odd ones −1.
    """
    return finish(_digits(flag("classes", classes)), "digits", Options())


def _digits(classes: bool) -> Reading:
    pixels, digit = _scikit_learns_digits()
    order = np.argsort(digit, kind="stable")[:1792]  # 7 × 256, so that 32 nodes share it evenly
    pixels, digit = pixels[order], digit[order]
    return Reading(
        pixels / np.linalg.norm(pixels, axis=1, keepdims=True),
        digit.astype(float) if classes else 1.0 - 2.0 * (digit % 2),
        "scikit-learn's handwritten digits",
        "labels" if classes else "even against odd",
    )


def _scikit_learns_digits() -> tuple[np.ndarray, np.ndarray]:
    """Straight from its file where that is found, since importing it takes over a second."""
    package = find_spec("sklearn")
    if package and package.origin:
        with contextlib.suppress(OSError):
            path = Path(package.origin).with_name("datasets") / "data" / "digits.csv.gz"
            table = np.loadtxt(path, delimiter=",")
            return table[:, :-1], table[:, -1].astype(int)
    from sklearn.datasets import load_digits

    return load_digits(return_X_y=True)
