"""Unfinished work in a folder of results: a job's progress, as an .npz file."""

import contextlib
import dataclasses
import hashlib
import io
import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.driver.execution import Progress
from mgadsgd_jax.driver.processes import agreed_bytes, leads
from mgadsgd_jax.results.atomic import write_atomically

FOLDER = "checkpoints"
FORMAT_VERSION = 1
EVERY_SECONDS = 60.0
_METRIC, _STATE = "metric.", "state."


@dataclasses.dataclass
class Checkpoint:
    """Where a mesh spans several processes, all call each method, and the leader has the file."""

    path: Path
    every: float = EVERY_SECONDS
    job: dict[str, list] = dataclasses.field(default_factory=dict)  # its cells and its seeds
    mesh: Mesh | None = None

    @staticmethod
    def of(
        out: Path, ids: Sequence[str], seeds: np.ndarray, every: float, mesh: Mesh
    ) -> "Checkpoint":
        """Named after its configurations and seeds, so that no other job takes it up."""
        job = {"cells": list(ids), "seeds": seeds.tolist()}
        return Checkpoint(path_for(out, ids, seeds), every, job, mesh)

    def save(self, progress: Progress) -> None:
        if not self._has_the_file:
            return
        about = json.dumps({"format_version": FORMAT_VERSION, "iteration": progress.k, **self.job})
        arrays = {f"{_STATE}{place}": leaf for place, leaf in enumerate(progress.variables)}
        arrays |= {_METRIC + name: values for name, values in progress.records.items()}
        content = io.BytesIO()
        np.savez(
            content, allow_pickle=False, about=about, diverged_at=progress.diverged_at, **arrays
        )
        self.path.parent.mkdir(exist_ok=True)
        write_atomically(self.path, content.getvalue())

    def load(self) -> Progress | None:
        found = [self.path.read_bytes()] if self._has_the_file and self.path.exists() else []
        if not (found := found if self.mesh is None else agreed_bytes(found, self.mesh)):
            return None
        try:
            with np.load(io.BytesIO(found[0]), allow_pickle=False) as stored:
                about = json.loads(stored["about"].item())
                if about["format_version"] != FORMAT_VERSION:
                    raise InputError(f"{self.path} is of a later release; upgrade mgadsgd-jax")
                leaves = sum(name.startswith(_STATE) for name in stored)
                variables = [stored[f"{_STATE}{place}"] for place in range(leaves)]
                names = [name for name in stored if name.startswith(_METRIC)]
                records = {name.removeprefix(_METRIC): stored[name] for name in names}
                return Progress(about["iteration"], variables, records, stored["diverged_at"])
        except (InputError, MemoryError):
            raise
        except Exception:  # a damaged archive fails in many ways
            warnings.warn(f"{self.path} is damaged: starting again", RuntimeWarning, stacklevel=2)
            return None

    def remove(self) -> None:
        if self._has_the_file:
            remove(self.path)

    @property
    def _has_the_file(self) -> bool:
        return self.mesh is None or leads(self.mesh)


def unfinished(out: Path) -> Iterator[tuple[list[str], list[int]]]:
    """The cells and the seeds of each checkpoint in a folder that lists them."""
    for path in sorted((out / FOLDER).glob("*.npz")):
        try:
            with np.load(path, allow_pickle=False) as stored:
                about = json.loads(stored["about"].item())
            ids, seeds = about["cells"], about["seeds"]
            if path != path_for(out, ids, seeds):
                continue
        except Exception:  # `load` names a damaged one
            continue
        yield ids, seeds


def path_for(out: Path, ids: Sequence[str], seeds: Sequence[int] | np.ndarray) -> Path:
    listed = json.dumps([list(ids), np.asarray(seeds).tolist()])
    return out / FOLDER / f"{hashlib.sha256(listed.encode()).hexdigest()[:20]}.npz"


def remove(path: Path) -> None:
    """With the folder, if nothing else in it is unfinished."""
    path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        path.parent.rmdir()
