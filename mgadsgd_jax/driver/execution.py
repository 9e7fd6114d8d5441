"""A job under way on its devices, and the form in which it can be put down and taken up again."""

from typing import NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.programs import holds_users_code
from mgadsgd_jax.base.pytrees import unwrap
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core.model_state import model_state
from mgadsgd_jax.driver import loop
from mgadsgd_jax.driver.compiling import TILE, Compiled, outside_any_mesh
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.placement import Placement, put
from mgadsgd_jax.mixers.public import without_copies


class Progress(NamedTuple):
    """A job after k iterations, on no device. Arrays have a row per seed, and then a node."""

    k: int
    variables: list[np.ndarray]  # the leaves of the method's state
    records: dict[str, np.ndarray]  # those taken so far
    diverged_at: np.ndarray


class Execution:
    """Every block's state. All blocks stand at iteration `k`, and have taken `recorded` records."""

    def __init__(self, compiled: Compiled, stops: np.ndarray, count: int) -> None:
        """The first `count` seeds are the job's; the others only fill the last block."""
        placement = self._placement = compiled.placement
        self.mesh, self._stops, self._count = placement.mesh, stops, count
        self.k = self.recorded = 0
        self.wanted = np.ones(count, bool)  # a block with no wanted seed is left where it stands
        self.go_on_with(compiled)
        with outside_any_mesh():
            self._own = put(compiled.own, placement.split)
            self._blocks = [compiled.start(self._shared, own) for own in self._own]
        self._on_host: dict[str, np.ndarray] = {}  # the deferred records, and any from earlier
        self._resumed = self._measured = 0  # the records that came from earlier; that are on host

    def go_on_with(self, compiled: Compiled) -> None:
        """Another program for the same blocks."""
        with outside_any_mesh():
            self._shared = put(compiled.shared, self._placement.of_data)
        self._advance, self.stride = compiled.advance, compiled.shared.tree.stride

    def next_halt(self) -> int:
        """The iteration that `advance` must not pass: there the deferred means fill their room."""
        room = self._shared.tree.deferred or len(self._stops)
        return int(self._stops[min((self.recorded // room + 1) * room, len(self._stops)) - 1])

    def advance(self, last: int) -> None:
        wanted = int(np.searchsorted(self._stops, last, "right"))
        span = np.array([self.k, self.recorded, last, wanted], np.int32)
        with outside_any_mesh():
            span = put(span, Placement(self.mesh, 1).of_data)
            for place in np.unique(np.flatnonzero(self.wanted) // self._placement.block_size):
                own, block = self._own[place], self._blocks[place]
                self._blocks[place] = self._advance(self._shared, own, block, span)
        self.k, self.recorded = last, wanted
        if (room := self._shared.tree.deferred) and wanted % room == 0:
            self._measure()

    def records(self) -> dict[str, np.ndarray]:
        """With room for every record; those to come are 0."""
        self._measure()
        records = {name: values.copy() for name, values in self._on_host.items()}
        for name, values in self._fetch([block.records for block in self._blocks]).items():
            records.setdefault(name, values)[:, self._resumed :] = values[:, self._resumed :]
        return records

    def diverged_at(self) -> np.ndarray:
        return self._placement.earliest([each.diverged_at for each in self._blocks])[: self._count]

    def x(self) -> PyTree:
        return self._fetch([unwrap(block.variables.x) for block in self._blocks], by_node=True)

    def model_state(self) -> PyTree:
        return self._fetch([model_state(block.variables) for block in self._blocks], by_node=True)

    def progress(self) -> Progress:
        def fetch(*blocks: jax.Array) -> np.ndarray:
            data = [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in blocks]
            return self._fetch(data, self._has_rows(blocks[0]))

        states = (without_copies(block.variables) for block in self._blocks)
        variables = jax.tree.leaves(jax.tree.map(fetch, *states))
        records = {name: values[:, : self.recorded] for name, values in self.records().items()}
        return Progress(self.k, variables, records, self.diverged_at())

    def began_like(self, progress: Progress) -> bool:
        """Earlier releases could save wrong gaps, and then the first one is wrong."""
        if "gap" not in progress.records:
            return True
        self.advance(0)
        first = self.records()["gap"][:, 0]
        return np.allclose(progress.records["gap"][:, 0], first, np.finfo(first.dtype).eps ** 0.5)

    def take_up(self, progress: Progress) -> None:
        leaves, shape = jax.tree.flatten(without_copies(self._blocks[0][:2]))
        saved = [*progress.variables, progress.diverged_at]
        if len(saved) != len(leaves):
            raise InputError("the saved state does not fit this run; start the run again")
        for place, own in enumerate(zip(*map(self._place, leaves, saved), strict=True)):
            (variables, diverged_at), block = jax.tree.unflatten(shape, own), self._blocks[place]
            if len(leaves) < len(jax.tree.leaves(block[:2])):
                with outside_any_mesh():
                    variables = loop.with_copies(self.mesh, self._shared, variables)
            self._blocks[place] = block._replace(variables=variables, diverged_at=diverged_at)
        self.k = progress.k
        self.recorded = int(np.searchsorted(self._stops, self.k, "right"))
        self._resumed = self._measured = self.recorded
        for name, values in progress.records.items():
            self._room_for(name, values)[:, : self.recorded] = values

    def _place(self, like: jax.Array, saved: np.ndarray) -> list[jax.Array]:
        saved = saved.view(like.dtype) if saved.dtype.kind == "V" else saved  # bfloat16
        blocks = put(self._placement.in_blocks(saved, self._has_rows(like)), self._placement.split)
        if is_key(like):
            blocks = [jax.random.wrap_key_data(b, impl=jax.random.key_impl(like)) for b in blocks]
        if (blocks[0].shape, blocks[0].dtype) != (like.shape, like.dtype):
            raise InputError("the saved state does not fit this run; start the run again")
        return blocks

    def _measure(self) -> None:
        shared, end = self._shared.tree, self.recorded
        if not shared.deferred or end == self._measured:
            return
        algorithm, means = shared.algorithm, [block.means for block in self._blocks]
        meter = Known(algorithm.meter, holds_users_code(algorithm.meter) and algorithm.program)
        together = min(-(-2 * TILE // (self._placement.width * shared.deferred)), len(means))
        found = []
        for first in range(0, len(means), together):
            with outside_any_mesh():
                found += loop.measure(self.mesh, meter, (means[first:] + means)[:together])
        places = np.arange(self._measured, end)
        for name, values in self._fetch(found).items():
            self._room_for(name, values)[:, places] = values[:, places % shared.deferred]
        self._measured = end

    def _room_for(self, name: str, like: np.ndarray) -> np.ndarray:
        if name not in self._on_host:
            shape = self._count, len(self._stops), *like.shape[2:]
            self._on_host[name] = np.zeros(shape, like.dtype)
        return self._on_host[name]

    def _fetch(self, blocks: list[PyTree], by_node: bool = False) -> PyTree:
        fetch, count = self._placement.fetch, self._count
        return jax.tree.map(lambda *leaves: fetch(leaves, by_node)[:count], *blocks)

    def _has_rows(self, leaf: jax.Array) -> bool:
        return leaf.shape[1:2] == (self._shared.tree.algorithm.n,)
