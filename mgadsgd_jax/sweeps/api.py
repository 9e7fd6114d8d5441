"""`mg.sweep` and `mg.tune`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.problems.metrics import Metric
from mgadsgd_jax.results import Results
from mgadsgd_jax.results.checkpoints import EVERY_SECONDS
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.grid import Scenario, Task, choices, method_grid, tasks_of
from mgadsgd_jax.sweeps.tuning import Tuning


def sweep(
    methods: Any,
    problems: Any,
    networks: Any,
    *,
    rounds: Any = None,
    iterations: Any = None,
    vectors: Any = None,
    samples: Any = None,
    bits: Any = None,
    seeds: int | Sequence[int] = 1,
    key: Any = 0,
    records: Recording = 200,
    x0: PyTree = None,
    metrics: Mapping[str, Metric] | None = None,
    worst: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    spread: str = "seeds",
    checkpoint_every: float = EVERY_SECONDS,
) -> Results:
    """Run every method on every problem and network. Each cell equals its own `mg.run`.

    Configurations that differ only in real-valued options, such as step sizes, run with the
    seeds in one compiled call. All see the same random numbers, so differences are paired.

    Args:
        methods: a Method, a name, a mapping such as `{"dsgd": {"stepsize": [0.01, 0.1]}}` in
            which each list is swept, or a list of those.
        problems, networks: one, a list, or a mapping from a name for tables to each. A problem
            may be a function of the number of nodes, to serve networks of several sizes.
        rounds, iterations, vectors, samples, bits: the budget, in one unit; a list is swept.
        out: a folder that keeps each chunk as it finishes. The same call again resumes, and a
            widened grid, or more seeds, runs only what is new.
        checkpoint_every: with `out`, the seconds between two saves of a chunk under way.

    The other arguments are those of `mg.run`.
    """
    budgets = dict(zip(UNITS, (iterations, rounds, vectors, samples, bits), strict=True))
    numbers, key = seed_numbers(seeds), as_key(key)
    tasks = _tasks(methods, problems, networks, budgets, len(numbers), records, metrics, worst)
    return execute(
        tasks, numbers, key, Running(out, x0, progress, devices, spread, checkpoint_every)
    )


def tune(
    methods: Any,
    problems: Any,
    networks: Any,
    *,
    seeds: int | Sequence[int] = 4,
    fresh_seeds: int | None = None,
    target: float | None = None,
    unit: str = "rounds",
    relative: bool = False,
    key: Any = 0,
    records: Recording = 200,
    rounds: Any = None,
    iterations: Any = None,
    vectors: Any = None,
    samples: Any = None,
    bits: Any = None,
    x0: PyTree = None,
    metrics: Mapping[str, Metric] | None = None,
    worst: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    spread: str = "seeds",
    checkpoint_every: float = EVERY_SECONDS,
) -> Results:
    """Each method's best configuration, chosen on `seeds` and reported on fresh ones.

    A best value at the edge of its grid gives a `RuntimeWarning`.

    Args:
        fresh_seeds: how many seeds to report on; as many as `seeds` unless given.
        target, unit, relative: choose by the cost to reach this gap, not by the final gap;
            see `Results.best`.

    The other arguments are those of `mg.sweep`. Fresh seeds are stored under `out`/tuned.
    """
    budgets = dict(zip(UNITS, (iterations, rounds, vectors, samples, bits), strict=True))
    numbers, key = seed_numbers(seeds), as_key(key)
    tuning = Tuning(fresh_seeds, target, unit, relative)
    tasks = _tasks(methods, problems, networks, budgets, len(numbers), records, metrics, worst)
    how = Running(out, x0, progress, devices, spread, checkpoint_every)
    return tuning.confirm(tasks, execute(tasks, numbers, key, how), key, how)


def _tasks(
    methods: Any,
    problems: Any,
    networks: Any,
    amounts: dict[str, Any],
    seeds: int,
    records: Recording,
    metrics: Mapping[str, Metric] | None,
    worst: bool,
) -> list[Task]:
    problems, networks = _named("problems", problems), _named("networks", networks)
    unit = Budget.unit_of(amounts)
    budgets = [Budget.one_of(**{unit: amount}) for amount in choices(unit, amounts[unit])]
    grid = method_grid(methods, len(problems) * len(networks) * len(budgets), seeds)
    scenarios = []
    for problem_name, problem in problems.items():
        sized = _by_size(problem)
        for graph, network in networks.items():
            for budget in budgets:
                labels = {"problem": problem_name, "graph": graph, "budget": budget.amount}
                where = sized(network), network, budget, labels, records
                scenarios.append(Scenario(*where, metrics=metrics, worst=worst))
    return tasks_of(scenarios, grid)


def _by_size(problem: Any) -> Callable[[Network], Any]:
    built: dict[int, Any] = {}

    def for_network(network: Network) -> Any:
        if not callable(problem) or not isinstance(network, Network):
            return problem
        if network.n not in built:
            built[network.n] = problem(network.n)
        return built[network.n]

    return for_network


def _named(what: str, given: Any) -> dict[str, Any]:
    """A name for each: the user's, its own, or failing a distinct one, its place in the list."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError(f"{what} is empty; give at least one")
        return {str(name): item for name, item in given.items()}
    items = choices(what, given)
    names = [getattr(item, "name", None) or str(place) for place, item in enumerate(items)]
    if len(set(names)) < len(names):
        names = [f"{name} #{place}" for place, name in enumerate(names)]
    return dict(zip(names, items, strict=True))
