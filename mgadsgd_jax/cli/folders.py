"""The folder of `mgadsgd run`: free, finished, or left unfinished by some command."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.results import checkpoints
from mgadsgd_jax.results.locks import is_locked
from mgadsgd_jax.results.manifest import Entry, short_digest
from mgadsgd_jax.results.store import Store
from mgadsgd_jax.sweeps import reuse


def marker(out: Path, entries: Sequence[Entry], seeds: np.ndarray) -> Path:
    """An empty file that stands while this very command is unfinished."""
    return checkpoints.path_for(out, [entry.id for entry in entries], seeds).with_suffix(".run")


def markers(out: Path) -> list[Path]:
    return list((out / checkpoints.FOLDER).glob("*.run"))


def check_free(out: Path, overwrite: bool) -> None:
    earlier = [*Store(out).outputs(), *(out / checkpoints.FOLDER).glob("*.npz")]
    if earlier and not overwrite:
        whose = "another command's unfinished " if markers(out) else ""
        raise InputError(
            f"{out} already holds {whose}results ({earlier[0].name}); choose another --out, "
            "or add --overwrite to replace them"
        )


def claim(
    out: Path, jobs: Sequence[Job], entries: list[Entry], overwrite: bool
) -> tuple[list[Entry], bool]:
    """Mark a locked folder as this command's. Returns its entries there, and whether it resumes."""
    store, seeds = Store(out), jobs[0].seeds
    if resumed := _left_unfinished(store, jobs, entries) if markers(out) else None:
        entries = reuse.without_wrong_gaps(store, jobs, resumed)
        if wrong := [old for old, new in zip(resumed, entries, strict=True) if old.id != new.id]:
            store.enter(entries, wrong)
    else:
        check_free(out, overwrite)
        for other in (out / checkpoints.FOLDER).glob("*.npz"):
            other.unlink()
    (own := marker(out, entries, seeds)).parent.mkdir(exist_ok=True)
    own.touch()
    for other in set(markers(out)) - {own}:
        other.unlink()
    return entries, bool(resumed)


def _left_unfinished(store: Store, jobs: Sequence[Job], entries: list[Entry]) -> list[Entry] | None:
    """The entries under their stored names, if this command was stopped here."""
    out, seeds = store.folder, jobs[0].seeds
    if marker(out, entries, seeds).exists():
        return entries
    if store.outputs():
        named = reuse.recognised(store, jobs, entries)
        return named if marker(out, named, seeds).exists() else None
    # The first method was under way, and other software has named its checkpoint.
    for ids, saved in checkpoints.unfinished(out) if any(e.tracer for e in entries) else ():
        if saved == seeds.tolist() and reuse.Repetition(store, jobs[0]).reaches(ids, saved, 0):
            return [dataclasses.replace(entries[0], stored_as=ids[0]), *entries[1:]]
    return None


def for_a_comparison(command: object) -> Path:
    """Named after the command, so that the same one goes on where it stopped."""
    return Path("results", f"compare-{short_digest(command)[:6]}")


def default_folder(entries: Sequence[Entry], seeds: np.ndarray) -> Path:
    """The one in which this command was stopped, or else a new one."""
    for folder in sorted(Path("results").glob("run-*")):
        if marker(folder, entries, seeds).exists() and not is_locked(folder):
            return folder
    for number in itertools.count(1):
        try:
            (folder := Path("results", f"run-{number}")).mkdir(parents=True)
            break
        except FileExistsError:
            continue
    return folder
