"""`mg.run`: one method on one problem and network, over several seeds."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.notices import QUIET_SECONDS
from mgadsgd_jax.base.types import PyTree, Whole
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.measures import Metrics, Requested
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.resuming import Ending, agree, continued, differences, ending_of, repeated
from mgadsgd_jax.driver.saving import Checkpoint
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget, takes_a_budget
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric

MOST_SEEDS = 10**6


@takes_a_budget
def run(
    method: Method,
    problem: Problem,
    network: Network,
    *,
    seeds: int | Sequence[int] = 1,
    key: Whole = 0,
    records: Recording = 200,
    x0: PyTree = None,
    metrics: Metrics = None,
    node_metrics: Mapping[str, Metric] | None = None,
    timing: Timing | None = None,
    target: float | None = None,
    metric: str | None = None,
    maximize: bool = False,
    resume: Trace | None = None,
    worst: bool = False,
    progress: bool = False,
    fast_path: bool = True,
    tuned: bool = True,
    devices: Sequence[jax.Device] | None = None,
    spread: str = "seeds",
    **budget: float | None,
) -> Trace:
    """Run `method` until the budget is spent, for every seed at once.

    Args:
        rounds, vectors, samples, bits, iterations, seconds: a node's budget, in one of these units.
        seeds: how many, or their numbers. Seed s gives the same curve, to rounding, whatever
            the other seeds, the records and the devices. Compression can amplify that rounding.
        key: a whole number or a JAX key, from which every seed's random numbers derive.
        records: how many, evenly spaced and at most one per iteration; "log"; or a list of
            costs in the budget's unit. The start and the end are always recorded.
        x0: the start: one point, or one per node. Defaults still follow from the problem's own.
        metrics: more to record: a list of built-in names ("distance", "node_gap" and
            "gradient_norm"), or a mapping from names to such names or to functions. A function
            takes the nodes' mean, and returns a number or an array.
        node_metrics: the same for functions that take all the nodes' iterates.
        timing: an `mg.Timing`, which turns the costs into simulated seconds.
        target: end at the first record by which every seed has reached this value.
        metric, maximize: what the target is for, the gap (or loss) by default, and whether it
            must rise, as an accuracy must. A built-in metric is recorded if it is named here.
        resume: an earlier trace of the same call, to go on from with its parameters. The budget
            counts from the first start.
        worst: also record the worst node's gap, at n passes over the data per record.
        progress: show a progress bar if the run is long.
        fast_path: False takes the plain path (one device, a dense product every round, autodiff),
            which gives the same iterates to rounding and is there to check that.
        tuned: an older name for `fast_path`.
        devices: those to use; every local one unless given. Under `jax.distributed`, every
            process makes the same call with `jax.devices()`, and each gets the whole trace.
        spread: what the devices share out. With "nodes", each holds a block of nodes and only
            their data, and gossip crosses between devices.

    A run that diverges, ends above its start or reaches float32's floor gives a `RuntimeWarning`.
    """
    limit = Budget.of(budget, timing, run)
    numbers, key = seed_numbers(seeds), as_key(key)
    ending = None if resume is None else ending_of(resume)
    settled_for = ending.job.plan.settled_for if ending else None
    planned = partial(Plan.of, method, problem, network, limit, records, settled_for=settled_for)
    plan = planned(Requested.of(metrics, node_metrics, worst).including(metric))
    plan.check_metric(metric)
    extras = Extras.of(problem, x0, target, metric, maximize)
    job = Job([plan], numbers, key, fast_path and tuned, devices, spread, extras=extras)
    job = continued(job, ending) if ending else job
    trace, execution = run_job(job, progress)
    ending, state = Ending.of(job, execution.progress()), execution.model_state()
    replay = partial(_repeat, ending, planned, trace)
    return dataclasses.replace(trace, replay=replay, ending=ending, model_state=state)


def _repeat(ending: Ending, planned: Callable[..., Plan], trace: Trace, metric: str) -> Trace:
    """The same run again, as far as it went, to record one more of the kit's metrics."""
    job, requested = ending.job, ending.job.plan.requested
    if not differences(ending, dataclasses.replace(job, plans=[planned(requested)])):
        again = repeated(job, planned(requested.including(metric)), trace.iterations).run()[0]
        if not job.plan.is_opaque or agree(again.metrics, trace.metrics, job.plan.random):
            return again
    raise InputError(
        "your loss, schedule or method has changed since this run, so it cannot be repeated "
        f"for its {metric}; run it again with metric={metric!r}"
    )


def run_job(
    job: Job, progress: bool, checkpoint: Checkpoint | None = None
) -> tuple[Trace, Execution]:
    with progress_bar(job.plan.method.label, job.plan.iterations, shown=progress) as bar:
        execution = job.execute(lambda done: bar.update(done - bar.n), checkpoint)
    (trace,) = job.traces(execution)
    for message in (trace.message, floor_message(trace, job.plan.problem), job.plan.caution):
        if message:
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    return trace, execution


def seed_numbers(seeds: Any) -> np.ndarray:
    if np.ndim(seeds) == 0:
        if (count := whole("seeds", seeds)) > MOST_SEEDS:
            raise InputError(f"seeds is {count:,}, and the limit is {MOST_SEEDS:,}; use fewer")
        return np.arange(count)
    numbers = np.array([whole("a seed", seed, least=0) for seed in seeds], dtype=np.int64)
    if len(numbers) == 0 or len(set(numbers)) < len(numbers) or numbers.max() >= 2**32:
        raise InputError("seeds must be a count, or a list of distinct whole numbers below 2**32")
    return numbers


def progress_bar(label: str, total: float, *, shown: bool) -> Any:
    from tqdm import tqdm

    style = "{desc}: {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
    return tqdm(desc=label, total=total, bar_format=style, delay=QUIET_SECONDS, disable=not shown)


def floor_message(trace: Trace, problem: Problem) -> str:
    """A warning if float32's rounding may have shaped the curve; otherwise empty."""
    gap = trace.metrics.get("gap")
    if gap is None or gap.dtype != np.float32:
        return ""
    eps = float(np.finfo(np.float32).eps)
    floor = eps * max(abs(problem.f_star or 0), gap[0, 0])
    if problem.kappa and problem.delta_x:
        # A step of 1/L along the flattest direction is lost when it is below one ulp of x.
        floor = max(floor, problem.kappa * problem.L * problem.delta_x * eps**2)
    if gap.min() > floor:
        return ""
    return (
        f"{trace.label} reached float32's floor, a gap of about {floor:.0e}, below which rounding "
        'shapes the curve; for float64, call jax.config.update("jax_enable_x64", True) first'
    )
