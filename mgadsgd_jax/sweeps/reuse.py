"""Which of a folder's results may be used again, and which are obsolete."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import jax
import numpy as np

from mgadsgd_jax import methods
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.units import COUNTED
from mgadsgd_jax.core.plan import Memo, Plan
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.resuming import agree, repeated
from mgadsgd_jax.oracles import Meter
from mgadsgd_jax.results import checkpoints
from mgadsgd_jax.results.manifest import Entry, short_digest
from mgadsgd_jax.results.store import Store
from mgadsgd_jax.sweeps.identity import entry_of


def recognised(store: Store, jobs: Sequence[Job], entries: Sequence[Entry]) -> list[Entry]:
    """The entries, each with the name under which the folder holds its results, if it does."""
    cells, set_aside = store.manifest()
    ids = {entry.identity: entry.id for entry in [*set_aside, *cells]}
    taken = {ids.get(entry.identity) for entry in entries}
    for job, entry in zip(jobs, entries, strict=True):
        if entry.identity in ids or not entry.functions or job.plan.is_opaque:
            continue
        again = Repetition(store, job)
        for old in [*cells, *set_aside]:
            if old.id not in taken and _may_be(entry, old) and again.confirms(old):
                taken.add(ids.setdefault(entry.identity, old.id))
                break
    return [dataclasses.replace(entry, stored_as=ids.get(entry.identity)) for entry in entries]


def without_wrong_gaps(store: Store, jobs: Sequence[Job], entries: Sequence[Entry]) -> list[Entry]:
    """Formats 1 and 2 can hold wrong gaps. Such a cell gets a new name, and so is run again."""
    return [
        entry
        if all(_gaps_are_true(job, trace) for trace in store.read_earlier(entry))
        else dataclasses.replace(entry, stored_as=short_digest([entry.id, "again"]))
        for job, entry in zip(jobs, entries, strict=True)
    ]


def obsolete(store: Store, jobs: Sequence[Job], entries: Sequence[Entry]) -> list[Entry]:
    """The stored cells whose labels now stand for something else."""
    ids, labels, memo = {entry.id for entry in entries}, {e.label for e in entries}, Memo()
    places = {short_digest(e.setting): (job, e) for job, e in zip(jobs, entries, strict=True)}
    found, unknown, suspect = [], [], set()
    for old in store.manifest().cells:
        job, new = places.get(place := short_digest(old.setting), (None, old))
        if old.id in ids or job is None or not new.shares_conditions(old):
            continue
        if old.label in labels:
            found.append(old)
            if old.tracer != new.tracer and new.users_problem:
                suspect.add(place)
        elif _was_edited(old, new, job, memo):
            found.append(old)
        elif old.tracer != new.tracer:
            unknown.append((place, old))
    # Where one cell from other software has failed, the loss that they share may have changed.
    return found + [old for place, old in unknown if place in suspect]


class Repetition:
    """Where two digests cannot be compared, running one seed again tells whether they agree."""

    def __init__(self, store: Store, job: Job) -> None:
        self._store, self._job = store, job

    def confirms(self, old: Entry) -> bool:
        if traces := self._store.read(old):
            return self._gave(traces[0])
        for ids, seeds in checkpoints.unfinished(self._store.folder):
            if old.id in ids:
                return self.reaches(ids, seeds, ids.index(old.id))
        return True  # it holds nothing yet

    def reaches(self, ids: list[str], seeds: list[int], place: int) -> bool:
        """Whether it arrives where one of a checkpoint's cells stands."""
        saved = checkpoints.Checkpoint(checkpoints.path_for(self._store.folder, ids, seeds)).load()
        if saved is None:
            return False
        row, stops = place * len(saved.diverged_at) // len(ids), self._job.plan.stops
        job = _alone(self._job, seeds[0], np.append(stops[stops < saved.k], saved.k))
        new = job.execute().progress()
        taken = np.count_nonzero(stops <= saved.k)
        now = _named({name: v[:, :taken] for name, v in new.records.items()}, new.variables, 0)
        return agree(now, _named(saved.records, saved.variables, row), self._job.plan.random)

    def _gave(self, stored: Trace) -> bool:
        stops = self._job.plan.stops[: len(stored.iterations)]
        (again,) = _alone(self._job, stored.seeds[0], stops).run()
        if not all(np.array_equal(getattr(again, unit), getattr(stored, unit)) for unit in COUNTED):
            return False
        leaves = stored.x.values() if isinstance(stored.x, dict) else [stored.x]
        now = _named(again.metrics, jax.tree.leaves(again.x), 0)
        return agree(now, _named(stored.metrics, leaves, 0), self._job.plan.random)


def _alone(job: Job, seed: int, stops: np.ndarray) -> Job:
    job, one = repeated(job, job.plan, stops), jax.local_devices()[:1]
    return dataclasses.replace(job, seeds=np.array([seed]), devices=one, spread="seeds")


def _named(
    records: Mapping[str, np.ndarray], leaves: Iterable[np.ndarray], seed: int
) -> dict[object, np.ndarray]:
    return {name: values[seed] for name, values in [*records.items(), *enumerate(leaves)]}


def _may_be(entry: Entry, old: Entry) -> bool:
    alike = (entry.recipe["method"], entry.options) == (old.recipe["method"], old.options)
    return alike and entry.tracer != old.tracer and entry.shares_conditions(old)


def _was_edited(old: Entry, new: Entry, like: Job, memo: Memo) -> bool:
    """Of a cell that this sweep leaves out. `new` and `like` have its problem and network."""
    if "program" not in old.functions:
        return False
    if old.tracer == new.tracer and old.functions["records"] != new.functions["records"]:
        return True
    plan = like.plan
    try:
        plan = Plan.of(
            methods.get(old.recipe["method"], **old.options),
            *(plan.problem, plan.context.network, plan.context.budget, plan.records),
            plan.requested,
            memo=memo,
        )
    except Exception:  # an option that was a function is stored as a word, on which a rule may fail
        return False
    now = entry_of(dataclasses.replace(like, plans=[plan]), old.setting, memo)
    return now.tracer == old.tracer and now.identity != old.identity


def _gaps_are_true(job: Job, stored: Trace) -> bool:
    """At the start and at the end, where the iterates are known."""
    problem, sound = job.plan.problem, ~stored.diverged
    if not problem.built_in:
        return True
    start = problem.x0 if job.extras.x0 is None else job.extras.x0.mean(0)
    points = np.vstack([start, stored.x[sound].mean(1)])
    gaps = np.asarray(
        _gaps(problem.meter(Hardware(jax.default_backend(), 1, True, cores())), points)
    )
    eps = float(np.finfo(gaps.dtype).eps)
    claimed = np.append(stored.gap[0, 0], stored.gap[sound, -1])
    true = np.isclose(claimed, gaps, eps**0.5, 100 * eps * gaps[0])
    if true[0] or not true[1:].all():
        return bool(true.all())
    # A method may move before its first record.
    (again,) = _alone(job, stored.seeds[0], np.arange(2)).run()
    return agree({"gap": again.gap[0, :1]}, {"gap": claimed[:1]}, job.plan.random)


@jax.jit
def _gaps(meter: Meter, points: jax.Array) -> jax.Array:
    return meter.many(points)["gap"]
