"""A folder's list of configurations: those that it holds, and those that it has set aside."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.driver.origin import Origin
from mgadsgd_jax.results import chunks
from mgadsgd_jax.results.atomic import write_atomically

_PARTS = ("setting", "options", "conditions", "recipe")
_OPTIONAL = ("functions", "tracer", "timing", "constants")
EARLIER = "an earlier release"  # the `tracer` of an entry from format version 1 or 2


@dataclasses.dataclass(frozen=True)
class Entry:
    """A configuration in the manifest.

    `conditions`, `recipe` and `functions` decide its numbers, by content; `setting` only names
    it in tables, so that a renamed file is still the same data.
    """

    setting: dict[str, Any]
    options: dict[str, Any]
    conditions: dict[str, Any]  # hashes of the problem and network, budget, key, precision
    recipe: dict[str, Any]  # the method and its resolved parameters
    functions: dict[str, str] = dataclasses.field(default_factory=dict)  # the user's, as digests
    tracer: str = ""  # digests of programs can be compared only if this is the same
    stored_as: str | None = None
    timing: dict[str, float] | None = None  # it decides only the seconds, which are not stored
    constants: dict[str, float | None] = dataclasses.field(default_factory=dict)  # β and κ
    users_problem: bool = False  # it is not stored

    @cached_property
    def identity(self) -> str:
        functions = [self.functions] if self.functions else []
        return short_digest([self.conditions, self.recipe, self.options, *functions])

    @property
    def id(self) -> str:
        """What the names of its chunks begin with."""
        return self.stored_as or self.identity

    @cached_property
    def label(self) -> str:
        """What tables know it by."""
        return short_digest([self.setting, self.recipe["method"], self.options])

    def completed(self, chunk: Trace) -> Trace:
        """With what only the manifest holds."""
        kappa, beta = map(self.constants.get, ("kappa", "beta"))
        log_records = self.conditions.get("records") == "log"
        origin = Origin(self.setting.get("graph"), kappa, beta, log_records)
        timing = Timing(**self.timing) if self.timing else None
        return dataclasses.replace(chunk, origin=origin, timing=timing)

    def shares_conditions(self, stored: "Entry") -> bool:
        """Earlier releases mixed a user's loss into the hash of the data, which now differs."""
        doubtful = stored.tracer == EARLIER and self.users_problem
        lenient = {"data": self.conditions["data"]} if doubtful else {}
        return self.conditions == stored.conditions | lenient


class Manifest(NamedTuple):
    cells: Sequence[Entry] = ()
    set_aside: Sequence[Entry] = ()

    @staticmethod
    def read(path: Path) -> "Manifest":
        if not path.exists():
            return Manifest()
        try:
            stored = json.loads(path.read_bytes())
            chunks.check_version(version := stored["format_version"], path)
            lists = stored["cells"], stored.get("set_aside", [])
            return Manifest(*([_entry(cell, version) for cell in cells] for cells in lists))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged, or is not this kit's; choose another folder, or remove that "
                "file and repeat the sweep, which will reuse its chunks"
            ) from None

    def write(self, path: Path) -> None:
        stored: dict[str, Any] = {"format_version": chunks.FORMAT_VERSION}
        for name, entries in self._asdict().items():
            stored[name] = list({(e.id, e.label): _cell(e) for e in entries}.values())
        write_atomically(path, json.dumps(stored, indent=1).encode())


def short_digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def _cell(entry: Entry) -> dict[str, Any]:
    names = [*_PARTS, *(name for name in _OPTIONAL if getattr(entry, name))]
    return {"id": entry.id, **{name: getattr(entry, name) for name in names}}


def _entry(cell: dict[str, Any], version: int) -> Entry:
    if not re.fullmatch("[0-9a-f]{20}", cell["id"]):  # it becomes part of a path
        raise ValueError
    setting, options, conditions, recipe = (dict(cell[name]) for name in _PARTS)
    functions, tracer = dict(cell.get("functions", {})), cell.get("tracer", "")
    if "method" not in recipe:
        raise KeyError
    if version < 3:
        tracer = EARLIER
        if "metrics" in conditions:  # a digest followed their names
            conditions["metrics"] = conditions["metrics"][:-1]
    content = conditions, recipe, functions, tracer
    constants = {name: v and float(v) for name, v in dict(cell.get("constants", {})).items()}
    return Entry(setting, options, *content, cell["id"], cell.get("timing"), constants)
