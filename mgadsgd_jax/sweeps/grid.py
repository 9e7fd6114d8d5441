"""The configurations of a sweep: every method, with every option, in every scenario."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from mgadsgd_jax import methods
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.measures import Requested
from mgadsgd_jax.core.plan import Memo
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.methods import Method
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.held_out import HeldOut

MOST_CONFIGURATIONS = 10_000
MOST_RUNS = 1_000_000  # configurations × seeds


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Where methods run. `labels` are the columns that name it in a table."""

    problem: Problem
    network: Network
    budget: Budget
    labels: dict[str, Any]
    records: Recording = 200
    held_out: HeldOut | None = None
    requested: Requested = dataclasses.field(default_factory=Requested)

    def plan(self, method: Method, memo: Memo) -> Plan:
        where = self.problem, self.network, self.budget, self.records
        return Plan.of(method, *where, self.requested, memo=memo)


@dataclasses.dataclass(frozen=True)
class Task:
    """One configuration, checked and ready to run."""

    plan: Plan
    labels: dict[str, Any]


def tasks_of(scenarios: Sequence[Scenario], grid: Sequence[Method]) -> list[Task]:
    memo = Memo()
    return [Task(s.plan(method, memo), s.labels) for s in scenarios for method in grid]


def combinations(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every choice of one value from each list. Anything else is a list of one."""
    axes = [choices(name, value) for name, value in options.items()]
    return [dict(zip(options, values, strict=True)) for values in itertools.product(*axes)]


def count(options: Mapping[str, Any]) -> int:
    return math.prod(len(choices(name, value)) for name, value in options.items())


def choices(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | jax.Array):
        value = value.tolist()
    values = list(value) if type(value) in (list, tuple, range) else [value]
    if not values:
        raise InputError(f"{name} is an empty list; give it at least one value")
    return values


def method_grid(given: Any, scenarios: int, seeds: int) -> list[Method]:
    """Methods from a Method, a name, a {name: {option: values}} mapping, or a list of those."""
    groups: list[Any] = []
    for item in choices("methods", given):
        if not isinstance(item, Mapping):
            groups.append((item, {}))
            continue
        for name, tables in item.items():
            groups += [(name, table) for table in choices(name, tables)]
    if not groups or not all(
        isinstance(method, Method | str) and isinstance(table, Mapping) for method, table in groups
    ):
        raise InputError(
            "methods must be a Method, a name, a mapping such as "
            "{'dsgd': {'stepsize': [0.01, 0.1]}}, or a list of those"
        )
    check_size(scenarios * sum(count(table) for _, table in groups), seeds)
    return [
        method if isinstance(method, Method) else methods.get(method, **options)
        for method, table in groups
        for options in combinations(table)
    ]


def check_size(configurations: int, seeds: int) -> None:
    if configurations > MOST_CONFIGURATIONS or configurations * seeds > MOST_RUNS:
        raise InputError(
            f"the grid has {configurations:,} configurations × {seeds:,} seeds, and the limit is "
            f"{MOST_CONFIGURATIONS:,} configurations and {MOST_RUNS:,} runs; split it into sweeps"
        )
