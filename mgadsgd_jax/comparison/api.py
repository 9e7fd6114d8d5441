"""`mg.compare`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from mgadsgd_jax.base.errors import expect
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.comparison.contest import TRIAL_SEEDS, TRIALS, Contest, records_for
from mgadsgd_jax.core.measures import Metrics, Requested
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.driver.api import seed_numbers
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget, takes_a_budget
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric
from mgadsgd_jax.results import Comparison
from mgadsgd_jax.results.checkpoints import EVERY_SECONDS
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running
from mgadsgd_jax.sweeps.grid import Scenario, method_grid


@takes_a_budget
def compare(
    methods: Any,
    problem: Problem,
    network: Network,
    *,
    seeds: int | Sequence[int] = 8,
    metric: str | None = None,
    maximize: bool = False,
    target: float | None = None,
    relative: bool = False,
    unit: str = "rounds",
    rule: str = "mean",
    trials: int = TRIALS,
    trial_seeds: int = TRIAL_SEEDS,
    batch: int | str | None = None,
    key: Any = 0,
    records: Recording | None = None,
    x0: PyTree = None,
    metrics: Metrics = None,
    node_metrics: Mapping[str, Metric] | None = None,
    timing: Timing | None = None,
    worst: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    devices: Sequence[Any] | None = None,
    spread: str = "seeds",
    checkpoint_every: float = EVERY_SECONDS,
    **budget: Any,
) -> Comparison:
    """Tune every method by the same search, and run each one's best setting on fresh seeds.

    Options that you have set are held, and the others are searched. A method that cannot run
    here is listed in the result's `skipped`, with the reason.

    Args:
        methods: a list of names and Methods.
        seeds: those on which the winners are reported. The search never sees them.
        metric, maximize: what decides; the gap, or else the loss, unless given.
        target, relative, unit, rule: rank by the cost of reaching this value, and not by the
            final one; see `mg.results.cost_to_reach`.
        trials: the settings that each method may try. The first is its defaults.
        trial_seeds: the seeds of each trial.
        batch: for every method whose own you have not set: a number, "full" for exact gradients,
            or "sampled" for anything but those. Left out, the batch is searched if samples are
            paid for, by the budget or by `unit`. If they are free, each method draws one sample
            per round, unless one of the methods takes exact gradients: then all do.
        records: of the winners' runs. With a target they are 1% apart unless given.
        out: a folder for the trials and the winners. The same call again resumes.

    The other arguments are those of `mg.sweep`.
    """
    expect("problem", problem, Problem, "mg.problems.logistic(...)")
    expect("network", network, Network, "mg.networks.ring(32)")
    limit = Budget.of(budget, timing, compare)
    goal = Goal(target, unit, relative, metric, maximize, rule)
    labels = {"graph": network.name, "budget": limit.amount}
    requested = Requested.of(metrics, node_metrics, worst).including(metric)
    records = records_for(goal, limit) if records is None else records
    scenario = Scenario(problem, network, limit, labels, records, requested=requested)
    how = Running(out, x0, progress, devices, spread, checkpoint_every)
    contest = Contest(
        scenario, goal, seed_numbers(seeds), as_key(key), how, trials, trial_seeds, batch
    )
    return contest.run(method_grid(methods, 1, 1))
