"""A job under way on its devices, and the form in which it can be put down and taken up again."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.programs import holds_users_code
from mgadsgd_jax.base.pytrees import holds_tracer, unwrap
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.core.model_state import model_state
from mgadsgd_jax.driver import lanes
from mgadsgd_jax.driver.extras import NOT_PURE
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.driver.loop import Loop
from mgadsgd_jax.driver.placement import Placement

Arguments = tuple[Mesh, Known[Loop], lanes.Varied, Keys]


class Progress(NamedTuple):
    """A job after k iterations, on no device. Arrays have one row per lane, and then a node."""

    k: int
    variables: list[np.ndarray]  # the leaves of the method's state
    records: dict[str, np.ndarray]  # those taken so far
    diverged_at: np.ndarray


class Execution:
    def __init__(
        self, arguments: Arguments, placement: Placement, stops: np.ndarray, count: int
    ) -> None:
        """The first `count` lanes are the job's; the others only fill the devices."""
        self._arguments, self._placement, self.mesh = arguments, placement, placement.mesh
        self._stops, self._count = stops, count
        self._carry, self._loop = _outside_any_mesh(lanes.start, *arguments), arguments[1].tree
        self._measured: dict[str, np.ndarray] = {}  # of the means that waited
        self._taken = 0  # records that are in `_measured` or `_earlier`
        self._earlier: dict[str, np.ndarray] = {}
        self.k = 0

    def halts(self) -> list[int]:
        """The iterations that `advance` must not pass: there the waiting means fill their room."""
        waiting = self._loop.waiting or len(self._stops)
        return sorted({*self._stops[waiting - 1 :: waiting].tolist(), int(self._stops[-1])})

    def advance(self, last: int) -> None:
        span = np.array([self.k, last], np.int32)
        self._carry = _outside_any_mesh(lanes.advance, *self._arguments, self._carry, span)
        self.k = last
        if holds_tracer(self._carry):  # the user's own code has captured a tracer
            raise InputError(NOT_PURE)
        if self._loop.waiting and self.recorded % self._loop.waiting == 0:
            self._measure()

    @property
    def recorded(self) -> int:
        return int(np.searchsorted(self._stops, self.k, "right"))

    def records(self) -> dict[str, np.ndarray]:
        """With room for every record; those to come are 0."""
        self._measure()
        taken = jax.tree.map(self._fetch, self._carry.notes.records) | self._measured
        records = {name: np.array(values) for name, values in taken.items()}
        for name, values in self._earlier.items():
            records[name][:, : values.shape[1]] = values
        return records

    def diverged_at(self) -> np.ndarray:
        return self._placement.earliest(self._carry.diverged_at)[: self._count]

    def x(self) -> PyTree:
        return self._by_node(unwrap(self._carry.variables.x))

    def model_state(self) -> PyTree:
        return self._by_node(model_state(self._carry.variables))

    def progress(self) -> Progress:
        def fetch(leaf: jax.Array) -> np.ndarray:
            data = jax.random.key_data(leaf) if is_key(leaf) else leaf
            by_node = self._placement.fetch_rows if self._has_rows(leaf) else self._placement.fetch
            return by_node(data)[: self._count]

        variables = list(map(fetch, jax.tree.leaves(self._carry.variables)))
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
        placement, (leaves, shape) = self._placement, jax.tree.flatten(self._carry.variables)

        def place(like: jax.Array, saved: np.ndarray) -> jax.Array:
            saved = saved.view(like.dtype) if saved.dtype.kind == "V" else saved  # bfloat16
            leaf = (placement.place_rows if self._has_rows(like) else placement.place)(saved)
            if is_key(like):
                leaf = jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(like))
            if (leaf.shape, leaf.dtype) != (like.shape, like.dtype):
                raise InputError("the saved state does not fit this run; start the run again")
            return leaf

        pairs = zip(leaves, progress.variables, strict=True)
        variables = jax.tree.unflatten(shape, [place(*pair) for pair in pairs])
        diverged_at = placement.place(progress.diverged_at)
        self._carry = self._carry._replace(variables=variables, diverged_at=diverged_at)
        self._earlier, self.k = progress.records, progress.k
        self._taken = self.recorded - 1  # the meter's records get their arrays at its next call

    def _measure(self) -> None:
        waiting, end = self._loop.waiting, self.recorded
        if not waiting or end == self._taken:
            return
        first, algorithm = (end - 1) // waiting * waiting, self._loop.algorithm
        meter = Known(algorithm.meter, holds_users_code(algorithm.meter) and algorithm.program)
        found = _outside_any_mesh(
            lanes.measure, self._placement.mesh, meter, self._carry.notes.means
        )
        for name, values in jax.tree.map(self._fetch, found).items():
            if name not in self._measured:
                self._measured[name] = np.zeros((self._count, len(self._stops)), values.dtype)
            self._measured[name][:, first:end] = values[:, : end - first]
        self._taken = end

    def _fetch(self, blocks: jax.Array) -> np.ndarray:
        return self._placement.fetch(blocks)[: self._count]

    def _by_node(self, tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: self._placement.fetch_rows(leaf)[: self._count], tree)

    def _has_rows(self, leaf: Array) -> bool:
        return leaf.shape[2:3] == (self._loop.algorithm.n,)


def _outside_any_mesh(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """A run has a mesh of its own, also inside the user's `jax.set_mesh`."""
    if jax.sharding.get_abstract_mesh().empty:
        return function(*arguments)
    with jax.set_mesh(None):
        return function(*arguments)
