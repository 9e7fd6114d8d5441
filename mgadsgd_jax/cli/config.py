"""A sweep's TOML file: its keys are `run`'s flags, and a list is swept."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from mgadsgd_jax import formats
from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.cli import flags

T = TypeVar("T")
_KINDS = {flag.name: flag.kind for flag in flags.ALL} | {"method": str, "out": str}
_TUNE_KINDS = {"fresh_seeds": int, "target": float, "unit": str, "relative": bool, "rule": str}
_SINGLE = {"out", *(flag.name for flag in flags.WHOLE), *_TUNE_KINDS}
_WORDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
# These name a column by its position as well, or answer yes and no.
_ALSO = {"label": int, "owner": int, "sheet": int, "header": bool, "graph_header": bool}


@dataclasses.dataclass(frozen=True)
class Config:
    values: dict[str, Any]  # the settings, with their defaults
    methods: list[dict[str, dict[str, Any]]]  # as `mg.sweep` takes them
    tune: dict[str, Any] | None


def read_config(path: Path) -> Config:
    raw = formats.read_bytes(path)
    try:
        text = formats.decode(raw, str(path))
    except InputError:
        raise InputError(f"{path} is not text in a known encoding; save it as UTF-8") from None
    try:
        return _checked(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}; write key = value, with text in straight "
            "quotes, a point in decimals, and / in paths"
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply; a sweep needs one level") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(document: dict[str, Any]) -> Config:
    tables, tune = document.pop("methods", {}), document.pop("tune", None)
    if isinstance(document.get("method"), dict):
        raise InputError("a method's table is written in the plural, as in [methods.dsgd]")
    values = _typed(document, _KINDS, ["methods", "tune"])
    if "test" in values and len(_listed(values.get("data"))) > 1:
        raise InputError("a test set belongs to one data file; sweep each pair from its own file")
    if not isinstance(tables, dict) or not isinstance(tune, dict | None):
        raise InputError("methods and tune must be tables, as in [methods.dsgd] and [tune]")
    specs = values.pop("method", [] if tables else list(flags.SWEEP_METHODS))
    methods = [dict([flags.parse_spec(spec)]) for spec in _listed(specs)]
    for name, options in tables.items():
        for table in _listed(options):
            if not isinstance(table, dict):
                raise InputError(f"methods.{name} must be a table, as in [methods.{name}]")
            methods.append({name: _underscored(table)})
    tune = None if tune is None else _typed(tune, _TUNE_KINDS, [])
    return Config(flags.DEFAULTS | values, methods, tune)


def _typed(table: dict[str, Any], kinds: dict[str, type], others: list[str]) -> dict[str, Any]:
    table = _underscored(table)
    for name, value in table.items():
        kind = kinds[choose("key", name, [*kinds, *others])]
        if name in _SINGLE and isinstance(value, list):
            raise InputError(f"{name} cannot be swept; give it {_WORDS[kind]}")
        for each in _listed(value):
            number = kind in (int, float) and type(each) in (int, float)
            if not number and type(each) not in (kind, _ALSO.get(name)):
                raise InputError(f"{name} must be {_WORDS[kind]}; got {each!r}")
    return table


def _underscored(table: dict[str, Any]) -> dict[str, Any]:
    renamed = {name.replace("-", "_"): value for name, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("a key is given twice, once with - and once with _; keep one")
    return renamed


def _listed(value: T | list[T]) -> list[T]:
    return value if isinstance(value, list) else [value]
