"""Cutting a sweep into chunks, each of which is stored as soon as it is done."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.placement import even_share

BLOCKS = 4  # in a chunk
MOST_WIDTH = 1024  # on an accelerator, which would take a whole sweep as one block

Begun = tuple[list[int], np.ndarray]  # the places of a saved chunk's plans, and its seeds


class Chunk(NamedTuple):
    places: list[int]  # of its plans, in the sweep
    job: Job

    def halves(self) -> list["Chunk"]:
        """For one that does not fit in memory."""
        return list(_cut(self.places, dataclasses.replace(self.job, capacity=self.job.count // 2)))


def cut_into_chunks(
    jobs: Sequence[Job], missing: Sequence[np.ndarray], begun: Sequence[Begun]
) -> Iterator[Chunk]:
    """Regroup `jobs`, of one plan each, to run their missing seeds with one program per family.

    A chunk that was `begun` stays as it was, so that its checkpoint fits, even if other devices
    would now have it cut otherwise.
    """
    families: dict[Any, list[int]] = {}
    for place, job in enumerate(jobs):
        families.setdefault(job.plan.family(), []).append(place)

    def together(like: Job, places: list[int], **changes: Any) -> Job:
        return dataclasses.replace(like, plans=[jobs[place].plan for place in places], **changes)

    for places in families.values():
        # The shape is that of the whole family, so that a resumed sweep runs the very program
        # that was interrupted, and gives the same bits.
        shape = _shape(together(jobs[places[0]], places))
        left = {place: missing[place] for place in places}
        for some, seeds in begun:
            if all(np.isin(seeds, left.get(place, [])).all() for place in some):
                yield Chunk(some, together(shape, some, seeds=seeds))
                left |= {place: left[place][~np.isin(left[place], seeds)] for place in some}
        alike: dict[bytes, list[int]] = {}
        for place, seeds in left.items():
            if len(seeds):
                alike.setdefault(seeds.tobytes(), []).append(place)
        for some in alike.values():
            yield from _cut(some, together(shape, some, seeds=left[some[0]]))


def _shape(whole: Job) -> Job:
    most = _most_runs(whole)
    seeds_each = even_share(len(whole.distinct), most)
    capacity = seeds_each * even_share(len(whole.plans), most // seeds_each)
    return dataclasses.replace(whole, capacity=capacity, varying=whole.differing())


def _cut(places: list[int], whole: Job) -> Iterator[Chunk]:
    seeds_each = min(len(whole.distinct), whole.planned)
    plans_each = whole.planned // seeds_each
    step = seeds_each if whole.plan.random else len(whole.seeds)
    for first_plan in range(0, len(places), plans_each):
        some = slice(first_plan, first_plan + plans_each)
        for first in range(0, len(whole.seeds), step):
            seeds = whole.seeds[first : first + step]
            yield Chunk(
                places[some], dataclasses.replace(whole, plans=whole.plans[some], seeds=seeds)
            )


def _most_runs(job: Job) -> int:
    placement = job.placement
    if placement.platform == "cpu":
        return BLOCKS * placement.block_size
    return placement.narrowed(job.count, MOST_WIDTH).block_size
