"""Running a sweep's tasks in chunks, each stored as soon as it is done."""

import contextlib
import dataclasses
import json
import logging
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import positive
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.driver.api import floor_message, progress_bar
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.memory import TooLarge
from mgadsgd_jax.driver.origin import Origin
from mgadsgd_jax.driver.processes import agreed, agreed_bytes, leads, spans_processes
from mgadsgd_jax.results import Cell, Results, chunks
from mgadsgd_jax.results.checkpoints import EVERY_SECONDS, Checkpoint, unfinished
from mgadsgd_jax.results.goals import warn_once
from mgadsgd_jax.results.manifest import Entry
from mgadsgd_jax.results.store import Store
from mgadsgd_jax.sweeps import reuse
from mgadsgd_jax.sweeps.chunking import Begun, cut_into_chunks
from mgadsgd_jax.sweeps.grid import Task
from mgadsgd_jax.sweeps.identity import entries_of


class Running(NamedTuple):
    """The arguments of `mg.sweep` that all of its tasks share."""

    out: str | os.PathLike[str] | None = None
    x0: PyTree = None
    progress: bool = False
    devices: Sequence[jax.Device] | None = None
    spread: str = "seeds"
    checkpoint_every: float = EVERY_SECONDS
    fast_path: bool = True


def execute(tasks: Sequence[Task], seeds: np.ndarray, key: jax.Array, how: Running) -> Results:
    """Run what the folder does not hold yet, and return every task's cell."""
    out, every = how.out, positive("checkpoint_every", how.checkpoint_every)
    problems = dict.fromkeys(task.plan.problem for task in tasks)
    extras = {problem: Extras.of(problem, how.x0) for problem in problems}
    job_of = partial(
        Job, seeds=seeds, key=key, fast_path=how.fast_path, devices=how.devices, spread=how.spread
    )
    jobs = [job_of([task.plan], extras=extras[task.plan.problem]) for task in tasks]
    everyone = Mesh(np.array(how.devices or jax.local_devices()), ("all",))
    entries = entries_of(jobs, [task.labels for task in tasks]) if out is not None else []
    with _opened(out if leads(everyone) else None, entries) as store:
        if store:
            entries = reuse.without_wrong_gaps(store, jobs, reuse.recognised(store, jobs, entries))
            store.enter(entries, reuse.obsolete(store, jobs, entries))
        stored = [store.read(entry, repair=True) for entry in entries] if store else []
        stored = _known_to_all(stored or [[] for _ in tasks], everyone)
        done = [_restored(*pair) for pair in zip(stored, tasks, strict=True)]
        missing = [_missing(seeds, traces) for traces in done]
        if whole := sum(len(some) == 0 for some in missing):
            log = logging.getLogger("mgadsgd_jax")
            log.info("%d of %d configurations are already in %s", whole, len(tasks), out)
        pending = list(cut_into_chunks(jobs, missing, _begun(out, entries, everyone)))
        with progress_bar(
            "sweep", sum(_size(job) for _, job in pending), shown=how.progress
        ) as bar:
            while pending:
                places, job = chunk = pending.pop(0)
                checkpoint = None
                if out is not None and not job.plan.is_opaque:
                    ids = [entries[place].id for place in places]
                    checkpoint = Checkpoint.of(Path(out), ids, job.seeds, every, everyone)
                try:
                    traces = job.run(partial(_report, bar, bar.n, job.count), checkpoint)
                except TooLarge:
                    if job.count == 1:
                        raise
                    pending[:0] = chunk.halves()
                    continue
                for place, trace in zip(places, traces, strict=True):
                    if store:
                        store.save(entries[place], trace)
                    done[place].append(trace)
                if checkpoint:
                    checkpoint.remove()
    traces = [
        dataclasses.replace(
            chunks.join(parts, seeds),
            timing=task.plan.context.budget.timing,
            origin=Origin.of(task.plan),
        )
        for parts, task in zip(done, tasks, strict=True)
    ]
    _warn(tasks, traces)
    pairs = zip(tasks, traces, strict=True)
    return Results(tuple(Cell(task.labels, trace.options, trace) for task, trace in pairs))


def _size(job: Job) -> int:
    return job.count * job.plan.iterations


def _report(bar: Any, before: int, runs: int, iterations: int) -> None:
    bar.update(before + runs * iterations - bar.n)


@contextlib.contextmanager
def _opened(out: str | os.PathLike[str] | None, entries: Sequence[Entry]) -> Iterator[Store | None]:
    if out is None:
        yield None
        return
    Store(out).check(entries)  # before the lock, whose file would touch a refused folder
    with Store(out).locked():
        store = Store(out)
        store.check(entries)
        yield store


def _begun(out: str | os.PathLike[str] | None, entries: Sequence[Entry], mesh: Mesh) -> list[Begun]:
    """The chunks of this sweep that have a checkpoint."""
    places, found = {entry.id: place for place, entry in enumerate(entries)}, []
    for ids, seeds in unfinished(Path(out)) if out is not None and leads(mesh) else []:
        if places.keys() >= set(ids) and len(set(ids)) == len(ids):
            found.append(json.dumps([[places[each] for each in ids], seeds]).encode())
    return [(some, np.array(seeds)) for some, seeds in map(json.loads, agreed_bytes(found, mesh))]


def _missing(seeds: np.ndarray, traces: Sequence[Trace]) -> np.ndarray:
    return seeds[~np.isin(seeds, [seed for trace in traces for seed in trace.seeds])]


def _known_to_all(stored: list[list[Trace]], mesh: Mesh) -> list[list[Trace]]:
    """Only the leading process reads the folder, so the others need no shared disk."""
    if not spans_processes(mesh):
        return stored
    counts = agreed(np.array(list(map(len, stored)), np.int32), mesh)
    pieces = iter(agreed_bytes([chunks.encode(t, {}) for traces in stored for t in traces], mesh))
    return [[chunks.decode(next(pieces)) for _ in range(count)] for count in counts]


def _restored(traces: list[Trace], task: Task) -> list[Trace]:
    """The task's chunks, with a model's final iterates back in the shape of its parameters."""
    shape = jax.tree.structure(task.plan.problem.x0)
    return [
        dataclasses.replace(trace, x=jax.tree.unflatten(shape, trace.x.values()))
        if isinstance(trace.x, dict)
        else trace
        for trace in traces
    ]


def _warn(tasks: Sequence[Task], traces: Sequence[Trace]) -> None:
    """One warning of each kind, however many configurations it concerns."""
    pairs = zip(tasks, traces, strict=True)
    floors = [floor_message(trace, task.plan.problem) for task, trace in pairs]
    cautions = [task.plan.caution for task in tasks]
    for messages in ([trace.message for trace in traces], floors, cautions):
        warn_once(messages, stacklevel=5)
