"""Choosing the best of a sweep's configurations, and running it again on fresh seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.units import TIME
from mgadsgd_jax.results import Results
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.grid import Task

TUNED = "tuned"  # the subfolder for the winners' fresh seeds, which must not mix with the others


class Tuning:
    """How to choose among a sweep's configurations. It is checked before the sweep runs."""

    def __init__(self, goal: Goal, fresh_seeds: Any = None) -> None:
        self.goal = goal
        self.fresh_seeds = None if fresh_seeds is None else whole("fresh_seeds", fresh_seeds)

    def check(self, tasks: Sequence[Task]) -> None:
        for plan in {task.plan.problem: task.plan for task in tasks}.values():
            plan.check_metric(self.goal.metric)
            if self.goal.unit == TIME and plan.context.budget.timing is None:
                raise InputError("unit='seconds' needs timing=mg.Timing(sample=..., round=...)")

    def confirm(
        self, tasks: Sequence[Task], tried: Results, key: jax.Array, how: Running
    ) -> Results:
        """Run the best of `tried` again, on seeds that had no say in the choice."""
        task_of = {id(cell): task for cell, task in zip(tried, tasks, strict=True)}
        best = tried.best(**vars(self.goal))
        used = tried.cells[0].trace.seeds
        fresh = used.max() + 1 + np.arange(self.fresh_seeds or len(used))
        how = how._replace(out=None if how.out is None else Path(how.out) / TUNED)
        return execute([task_of[id(cell)] for cell in best], fresh, key, how)
