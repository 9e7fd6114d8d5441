"""The outcomes of a comparison's trials so far. The search is repeatable, so these resume it."""

import dataclasses
import json
import uuid
import warnings
from collections.abc import Mapping
from pathlib import Path

import jax
from jax.sharding import Mesh

from mgadsgd_jax.base.fingerprints import digest
from mgadsgd_jax.comparison.judging import Outcome
from mgadsgd_jax.core.plan import Memo
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.processes import agreed_bytes, leads
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.results.atomic import write_atomically
from mgadsgd_jax.results.manifest import short_digest
from mgadsgd_jax.sweeps.identity import entry_of, portable

FILE, FORMAT_VERSION = "journal.json", 1


class Journal(dict[str, Outcome]):
    """Without a folder it keeps nothing. Only the leading process reads and writes."""

    def __init__(self, folder: Path | None, everyone: Mesh) -> None:
        self._path, self._leads, self._memo = folder and folder / FILE, leads(everyone), Memo()
        stored = (
            [self._path.read_bytes()] if self._path and self._leads and self._path.exists() else []
        )
        for content in agreed_bytes(stored, everyone):
            try:
                known = json.loads(content)
                if known["format_version"] == FORMAT_VERSION:
                    for name, (status, order, *numbers) in known["trials"].items():
                        self[name] = Outcome(status, tuple(order), *numbers)
            except (ValueError, KeyError, TypeError, AttributeError):
                self.clear()
                message = f"{self._path} is damaged, so the trials run again"
                warnings.warn(message, RuntimeWarning, stacklevel=1)

    def name(self, job: Job, terms: object) -> str:
        """What a stored cell is known by, and the terms on which the trial is judged."""
        if self._path is None:
            return uuid.uuid4().hex
        # The parameters stand in for the options, since reading a schedule's values is slow.
        plan, numbers = job.plan, digest(map(portable, jax.tree.leaves(job.plan.recursion)))
        bare = dataclasses.replace(plan, method=Method(plan.method.definition, {}))
        entry = entry_of(dataclasses.replace(job, plans=[bare]), {}, self._memo)
        return short_digest([entry.identity, plan.method.label, numbers, terms])

    def add(self, outcomes: Mapping[str, Outcome]) -> None:
        self.update(outcomes)
        if self._path and self._leads:
            content = {"format_version": FORMAT_VERSION, "trials": self}
            write_atomically(self._path, json.dumps(content).encode())
