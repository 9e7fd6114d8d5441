"""What a user may add to a run: another start, and a gap at which to stop."""

import dataclasses

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, positive
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core.algorithm import start_like
from mgadsgd_jax.problems import Problem

NOT_PURE = (
    "mg.run and sweeps return NumPy arrays, so jit, vmap and grad cannot go through them; "
    "use mg.simulate(mg.build(method, problem, network, ...), key)"
)


@dataclasses.dataclass(frozen=True)
class Extras:
    x0: PyTree = None  # with one row per node
    target: float | None = None

    @staticmethod
    def of(problem: Problem, x0: PyTree = None, target: float | None = None) -> "Extras":
        if holds_tracer(x0):
            raise InputError(NOT_PURE)
        if x0 is not None:
            x0 = jax.tree.map(
                lambda like, leaf: np.broadcast_to(leaf, (problem.n, *like.shape)),
                problem.x0,
                start_like(x0, problem.x0, problem.n),
            )
        return Extras(x0, None if target is None else positive("target", target))

    def reach(self) -> float:
        """A run may stay this far out only because it started far out."""
        return 1e3 * max(
            (float(np.abs(leaf).max()) for leaf in jax.tree.leaves(self.x0)), default=0
        )
