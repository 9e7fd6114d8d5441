"""What a user may add to a run: another start, and a target at which to stop."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, finite, flag, positive
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core.algorithm import start_like
from mgadsgd_jax.driver.trace import main_metric
from mgadsgd_jax.problems import Problem

NOT_PURE = (
    "mg.run and sweeps return NumPy arrays, so jit, vmap and grad cannot go through them; "
    "use mg.simulate(mg.build(method, problem, network, ...), key)"
)


@dataclasses.dataclass(frozen=True)
class Extras:
    x0: PyTree = None  # with one row per node
    target: float | None = None
    metric: str | None = None  # that the target is for
    maximize: bool = False

    @staticmethod
    def of(
        problem: Problem,
        x0: PyTree = None,
        target: float | None = None,
        metric: str | None = None,
        maximize: bool = False,
    ) -> "Extras":
        if holds_tracer(x0):
            raise InputError(NOT_PURE)
        if x0 is not None:
            x0 = jax.tree.map(
                lambda like, leaf: np.broadcast_to(leaf, (problem.n, *like.shape)),
                problem.x0,
                start_like(x0, problem.x0, problem.n),
            )
        return Extras(x0, checked_target(target, metric), metric, flag("maximize", maximize))

    def all_have_arrived(self, records: Mapping[str, np.ndarray]) -> bool:
        values = records[self.metric or main_metric(records)]
        return bool(
            (values >= self.target if self.maximize else values <= self.target).any(1).all()
        )

    def reach(self) -> float:
        """A run may stay this far out only because it started far out."""
        return 1e3 * max(
            (float(np.abs(leaf).max()) for leaf in jax.tree.leaves(self.x0)), default=0
        )


def checked_target(target: float | None, metric: str | None, needed: bool = False) -> float | None:
    """A gap cannot fall below 0, but a metric that is named may have any sign."""
    if target is None and not needed:
        return None
    return (positive if metric in (None, "gap") else finite)("target", target)
