"""A folder of results: a manifest that lists the configurations, and their chunks."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.results import checkpoints, chunks, comparison
from mgadsgd_jax.results.atomic import PARTIAL, write_atomically
from mgadsgd_jax.results.collection import Cell, Results
from mgadsgd_jax.results.locks import only_writer
from mgadsgd_jax.results.manifest import EARLIER, Entry, Manifest, short_digest

MANIFEST = "manifest.json"
CHUNKS = "chunks"
_CHUNK_NAME = f"{'[0-9a-f]' * 20}-{'[0-9a-f]' * 8}.npz"  # digests of the entry and the seeds
DERIVED = ("summary.json", "curves.csv", "curves.png")  # by `mgadsgd run`, from the chunks
OUTPUTS = (MANIFEST, comparison.FILE, CHUNKS, "summary.csv", *DERIVED)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; give a folder for the results")

    def manifest(self) -> Manifest:
        return Manifest.read(self.folder / MANIFEST)

    def check(self, entries: Sequence[Entry]) -> None:
        """Refuse a folder that holds something other than a narrower or wider form of these."""
        taken = self.outputs()  # first: another sweep may write its manifest at any moment
        stored = self.manifest().cells
        if taken and not stored and not any(map(self._paths, entries)):
            raise InputError(f"{self.folder} already holds {taken[0].name}; choose another folder")
        old, new = (
            {short_digest([e.conditions, e.tracer]): e for e in listed}.values()
            for listed in (stored, entries)
        )
        dropped = [o.conditions for o in old if not any(n.shares_conditions(o) for n in new)]
        added = [n.conditions for n in new if not any(map(n.shares_conditions, old))]
        if dropped and added:
            was, now = dropped[0], added[0]
            differing = ", ".join(name for name in was | now if was.get(name) != now.get(name))
            raise InputError(
                f"{self.folder} holds results for other data or settings (what differs: "
                f"{differing}); choose another folder"
            )

    def outputs(self) -> list[Path]:
        """The earlier results here, which writing would replace."""
        return [self.folder / name for name in OUTPUTS if (self.folder / name).exists()]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the folder's only writer, and clear away what a killed one left half written."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with only_writer(self.folder):
            for pattern in (f"{CHUNKS}/.*", f"{checkpoints.FOLDER}/.*", f".{MANIFEST}.*"):
                for leftover in self.folder.glob(pattern + PARTIAL):
                    leftover.unlink()
            yield

    def enter(self, entries: Sequence[Entry], obsolete: Sequence[Entry]) -> None:
        """List `entries`, and set the `obsolete` cells aside. No chunk is touched."""
        cells, set_aside = self.manifest()
        # The new names replace the old ones, and one result may have several.
        named: dict[str, list[Entry]] = {entry.id: [] for entry in [*cells, *entries]}
        renamed, gone = {entry.id for entry in entries}, {(e.id, e.label) for e in obsolete}
        kept = [e for e in cells if e.id not in renamed and (e.id, e.label) not in gone]
        for entry in [*kept, *entries]:
            named[entry.id].append(entry)
        obsolete = list(filter(self._paths, obsolete))
        set_aside = [entry for entry in [*set_aside, *obsolete] if entry.id not in renamed]
        listed = [entry for names in named.values() for entry in names]
        Manifest(listed, set_aside).write(self.folder / MANIFEST)
        if obsolete:
            names = ", ".join(dict.fromkeys(entry.recipe["method"] for entry in obsolete))
            warnings.warn(
                f"{len(obsolete)} stored cells ({names}) are not what their code gives now, or "
                f"cannot be shown to be, so they are set aside in {self.folder}; "
                "mg.results.load(folder, set_aside=True) opens them",
                RuntimeWarning,
                stacklevel=2,
            )

    def replace(self, entries: Sequence[Entry], finished: Entry, trace: Trace) -> None:
        """Store the trace of one of `entries`, and make them all the cells that the folder holds.

        The old files go only once the new one is safe.
        """
        self.save(finished, trace)
        set_aside: Sequence[Entry] = ()
        with contextlib.suppress(InputError):  # a damaged manifest is overwritten too
            set_aside = self.manifest().set_aside
        kept = {self._path(entry, trace) for entry in entries}.union(*map(self._paths, set_aside))
        Manifest(entries, set_aside).write(self.folder / MANIFEST)
        for path in set((self.folder / CHUNKS).glob(_CHUNK_NAME)) - kept:
            path.unlink()
        for name in DERIVED:
            (self.folder / name).unlink(missing_ok=True)

    def save(self, entry: Entry, trace: Trace) -> Path:
        path = self._path(entry, trace)
        path.parent.mkdir(exist_ok=True)
        provenance = {"setting": entry.setting, "conditions": entry.conditions}
        write_atomically(path, chunks.encode(trace, provenance))
        return path

    def read(self, entry: Entry, *, repair: bool = False) -> list[Trace]:
        """An entry's whole chunks. A damaged one is named and, for `repair`, set aside."""
        traces = []
        for path in self._paths(entry):
            try:
                traces.append(entry.completed(chunks.decode(path.read_bytes(), path)))
            except chunks.DamagedChunk as damage:
                remedy = "running it again" if repair else "left out; repeat the sweep to mend it"
                warnings.warn(f"{damage}: {remedy}", RuntimeWarning, stacklevel=2)
                if repair:
                    path.replace(path.with_suffix(".damaged"))
        return traces

    def read_earlier(self, entry: Entry) -> Iterator[Trace]:
        """Its whole chunks of formats 1 and 2."""
        for path in self._paths(entry):
            with contextlib.suppress(chunks.DamagedChunk):  # `read` names it
                if chunks.version_of(path) < 3:
                    yield chunks.decode(path.read_bytes(), path)

    def _path(self, entry: Entry, trace: Trace) -> Path:
        return self.folder / CHUNKS / f"{entry.id}-{short_digest(trace.seeds.tolist())[:8]}.npz"

    def _paths(self, entry: Entry) -> list[Path]:
        return self._listing.get(entry.id, [])

    @cached_property
    def _listing(self) -> dict[str, list[Path]]:
        """The chunks as first seen: listing the folder for each entry would take quadratic time."""
        listing: dict[str, list[Path]] = {}
        for path in sorted((self.folder / CHUNKS).glob(_CHUNK_NAME)):
            listing.setdefault(path.name.partition("-")[0], []).append(path)
        return listing


def load(folder: str | os.PathLike[str], *, set_aside: bool = False) -> Results:
    """Everything finished in a folder that a sweep, a comparison or `mgadsgd run` wrote.

    With `set_aside`, it gives instead the cells that became obsolete when their code was edited.
    """
    store = Store(folder)
    if (store.folder / comparison.FILE).exists() and not (store.folder / MANIFEST).exists():
        if not set_aside:
            return comparison.read(store.folder, load)
        winners = sorted((store.folder / comparison.WINNERS).glob("*"))
        return Results(tuple(cell for each in winners for cell in load(each, set_aside=True)))
    manifest = store.manifest()
    found = [(e, store.read(e)) for e in (manifest.set_aside if set_aside else manifest.cells)]
    cells = [Cell(e.setting, e.options, chunks.join(traces)) for e, traces in found if traces]
    if set_aside:
        return Results(tuple(cells))
    if not cells:
        raise InputError(f"{folder} holds no finished results; give the folder of a sweep or a run")
    if any(_is_wrong(trace) for e, traces in found if e.tracer == EARLIER for trace in traces):
        message = f"{folder} holds negative gaps from an earlier release; run it again to mend them"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return Results(tuple(cells))


def _is_wrong(trace: Trace) -> bool:
    return trace.metrics.keys() & {"gap", "loss"} == {"gap"} and trace.gap.min() < -1e-4
