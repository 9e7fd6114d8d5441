"""`mg.sweep` and `mg.tune`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.core.measures import Metrics, Requested
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget, takes_a_budget
from mgadsgd_jax.problems.metrics import Metric
from mgadsgd_jax.results import Results
from mgadsgd_jax.results.checkpoints import EVERY_SECONDS
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running, execute
from mgadsgd_jax.sweeps.grid import Scenario, Task, choices, method_grid, tasks_of
from mgadsgd_jax.sweeps.tuning import Tuning


@takes_a_budget
def sweep(
    methods: Any,
    problems: Any,
    networks: Any,
    *,
    seeds: int | Sequence[int] = 1,
    key: Any = 0,
    records: Recording = 200,
    x0: PyTree = None,
    metrics: Metrics = None,
    node_metrics: Mapping[str, Metric] | None = None,
    timing: Timing | None = None,
    worst: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    spread: str = "seeds",
    checkpoint_every: float = EVERY_SECONDS,
    **budget: Any,
) -> Results:
    """Run every method on every problem and network. Each cell equals its own `mg.run`.

    Configurations that differ only in real-valued options, such as step sizes, run with the
    seeds in one compiled call. All see the same random numbers, so differences are paired.

    Args:
        methods: a Method, a name, a mapping such as `{"dsgd": {"stepsize": [0.01, 0.1]}}` in
            which each list is swept, or a list of those.
        problems, networks: one, a list, or a mapping from a name for tables to each. A problem
            may be a function of the number of nodes, to serve networks of several sizes.
        rounds, vectors, samples, bits, iterations, seconds: the budget; a list is swept.
        out: a folder that keeps each chunk as it finishes. The same call again resumes, and a
            widened grid, or more seeds, runs only what is new.
        checkpoint_every: with `out`, the seconds between two saves of a chunk under way.

    The other arguments are those of `mg.run`.
    """
    budgets = budgets_of(budget, timing, sweep)
    requested = Requested.of(metrics, node_metrics, worst)
    numbers, key = seed_numbers(seeds), as_key(key)
    tasks = _tasks(methods, problems, networks, budgets, len(numbers), records, requested)
    return execute(
        tasks, numbers, key, Running(out, x0, progress, devices, spread, checkpoint_every)
    )


@takes_a_budget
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
    metric: str | None = None,
    maximize: bool = False,
    rule: str = "first",
    key: Any = 0,
    records: Recording = 200,
    x0: PyTree = None,
    metrics: Metrics = None,
    node_metrics: Mapping[str, Metric] | None = None,
    timing: Timing | None = None,
    worst: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    spread: str = "seeds",
    checkpoint_every: float = EVERY_SECONDS,
    **budget: Any,
) -> Results:
    """Each method's best configuration, chosen on `seeds` and reported on fresh ones.

    A best value at the edge of its grid gives a `RuntimeWarning`.

    Args:
        fresh_seeds: how many seeds to report on; as many as `seeds` unless given.
        metric, maximize: what to choose by; the gap, or else the loss, unless given.
        target, unit, relative, rule: choose by the cost to reach this value, not by the final
            one; see `mg.results.cost_to_reach`.

    The other arguments are those of `mg.sweep`. Fresh seeds are stored under `out`/tuned.
    """
    budgets = budgets_of(budget, timing, tune)
    requested = Requested.of(metrics, node_metrics, worst).including(metric)
    numbers, key = seed_numbers(seeds), as_key(key)
    tuning = Tuning(Goal(target, unit, relative, metric, maximize, rule), fresh_seeds)
    tasks = _tasks(methods, problems, networks, budgets, len(numbers), records, requested)
    tuning.check(tasks)
    how = Running(out, x0, progress, devices, spread, checkpoint_every)
    return tuning.confirm(tasks, execute(tasks, numbers, key, how), key, how)


def budgets_of(
    amounts: Mapping[str, Any], timing: Timing | None, caller: Callable[..., Any]
) -> list[Budget]:
    unit = Budget.unit_of(amounts, caller)
    return [Budget.of({unit: amount}, timing) for amount in choices(unit, amounts[unit])]


def _tasks(
    methods: Any,
    problems: Any,
    networks: Any,
    budgets: Sequence[Budget],
    seeds: int,
    records: Recording,
    requested: Requested,
) -> list[Task]:
    problems, networks = _named("problems", problems), _named("networks", networks)
    grid = method_grid(methods, len(problems) * len(networks) * len(budgets), seeds)
    scenarios = []
    for problem_name, problem in problems.items():
        sized = _by_size(problem)
        for graph, network in networks.items():
            for budget in budgets:
                labels = {"problem": problem_name, "graph": graph, "budget": budget.amount}
                where = sized(network), network, budget, labels, records
                scenarios.append(Scenario(*where, requested=requested))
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
