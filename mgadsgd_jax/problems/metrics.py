"""Checks on the functions that a user wants recorded."""

from collections.abc import Callable, Mapping

import jax

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.types import Array, PyTree, Real
from mgadsgd_jax.base.units import COUNTED
from mgadsgd_jax.oracles.base import ERRORS

Metric = Callable[[PyTree], Real | Array]
Named = tuple[tuple[str, Metric], ...]

# A metric of one of these names would overwrite a record, or a column of the tables.
TAKEN_NAMES = (
    *ERRORS,
    *COUNTED,
    *("consensus", "seed", "diverged"),
    *("method", "label", "problem", "graph", "budget"),
)


def checked_metrics(metrics: object, *arguments: PyTree, arrays: bool = False) -> Named:
    if not isinstance(metrics, Mapping):
        raise InputError("metrics must map names to functions, as in {'accuracy': accuracy}")
    for name, function in metrics.items():
        check_name(name)
        check_result(f"metrics[{name!r}]", function, *arguments, arrays=arrays)
    return tuple(sorted(metrics.items()))


def check_name(name: object) -> None:
    plain = isinstance(name, str) and not name.startswith(("worst_", "lowest_", "highest_"))
    if not plain or name in TAKEN_NAMES:
        raise InputError(f"a metric cannot be called {name!r}; choose a name like 'test_loss'")


def check_result(name: str, function: object, *arguments: PyTree, arrays: bool = False) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function; got a {type(function).__name__}")
    result = jax.eval_shape(function, *arguments)
    if (shape := getattr(result, "shape", None)) is None or (shape and not arrays):
        got = f"a {type(result).__name__}" if shape is None else f"shape {shape}"
        wanted = "a number or an array" if arrays else "one number, such as a mean"
        raise InputError(f"{name} must return {wanted}; got {got}")
