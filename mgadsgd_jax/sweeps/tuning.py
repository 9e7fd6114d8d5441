"""Choosing the best of a sweep's configurations, and running it again on fresh seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import choose, positive, whole
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.results import Results
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.grid import Task

TUNED = "tuned"  # the subfolder for the winners' fresh seeds, which must not mix with the others


class Tuning:
    """How to choose among a sweep's configurations. It is checked before the sweep runs."""

    def __init__(
        self,
        fresh_seeds: Any = None,
        target: Any = None,
        unit: str = "rounds",
        relative: bool = False,
    ) -> None:
        self.fresh_seeds = None if fresh_seeds is None else whole("fresh_seeds", fresh_seeds)
        self.target = None if target is None else positive("target", target)
        self.unit, self.relative = choose("unit", unit, UNITS), relative

    def confirm(
        self, tasks: Sequence[Task], tried: Results, key: jax.Array, how: Running
    ) -> Results:
        """Run the best of `tried` again, on seeds that had no say in the choice."""
        task_of = {id(cell): task for cell, task in zip(tried, tasks, strict=True)}
        best = tried.best(self.target, self.unit, relative=self.relative)
        used = tried.cells[0].trace.seeds
        fresh = used.max() + 1 + np.arange(self.fresh_seeds or len(used))
        how = how._replace(out=None if how.out is None else Path(how.out) / TUNED)
        return execute([task_of[id(cell)] for cell in best], fresh, key, how)
