"""`mg.run`: one method on one problem and network, over several seeds."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.notices import QUIET_SECONDS
from mgadsgd_jax.base.types import PyTree, Whole
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.stops import Recording
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.driver.extras import Extras
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.resuming import Ending, continued, ending_of
from mgadsgd_jax.driver.saving import Checkpoint
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric

MOST_SEEDS = 10**6


def run(
    method: Method,
    problem: Problem,
    network: Network,
    *,
    rounds: int | None = None,
    iterations: int | None = None,
    vectors: int | None = None,
    samples: int | None = None,
    bits: int | None = None,
    seeds: int | Sequence[int] = 1,
    key: Whole = 0,
    records: Recording = 200,
    x0: PyTree = None,
    metrics: Mapping[str, Metric] | None = None,
    target: float | None = None,
    resume: Trace | None = None,
    worst: bool = False,
    progress: bool = False,
    tuned: bool = True,
    devices: Sequence[jax.Device] | None = None,
    spread: str = "seeds",
) -> Trace:
    """Run `method` until the budget is spent, for every seed at once.

    Args:
        rounds, iterations, vectors, samples, bits: a node's budget, in exactly one of these units.
        seeds: how many, or their numbers. Seed s gives the same curve, to rounding, whatever
            the other seeds, the records and the devices. Compression can amplify that rounding.
        key: a whole number or a JAX key, from which every seed's random numbers derive.
        records: how many, evenly spaced and at most one per iteration; "log"; or a list of
            costs in the budget's unit. The start and the end are always recorded.
        x0: the start: one point, or one per node. Defaults still follow from the problem's own.
        metrics: more to record, each a function from the nodes' mean to a number or an array.
        target: end at the first record by which every seed's gap (or loss) has been this low.
        resume: an earlier trace of the same call, to go on from with its parameters. The budget
            counts from the first start.
        worst: also record the worst node's gap, at n passes over the data per record.
        progress: show a progress bar if the run is long.
        tuned: False takes the plain path (one device, a dense product every round, autodiff),
            which gives the same iterates to rounding and is there to check that.
        devices: those to use; every local one unless given. Under `jax.distributed`, every
            process makes the same call with `jax.devices()`, and each gets the whole trace.
        spread: what the devices share out. With "nodes", each holds a block of nodes and only
            their data, and gossip crosses between devices.

    A run that diverges, or reaches the floor of float32, gives a `RuntimeWarning`.
    """
    budget = Budget.one_of(
        rounds=rounds, iterations=iterations, vectors=vectors, samples=samples, bits=bits
    )
    numbers, key = seed_numbers(seeds), as_key(key)
    ending = None if resume is None else ending_of(resume)
    settled = ending.job.plan.recursion if ending else None
    plan = Plan.of(method, problem, network, budget, records, settled=settled)
    extras = Extras.of(problem, x0, metrics, target)
    job = Job([plan], numbers, key, worst, tuned, devices, spread, extras=extras)
    job = continued(job, ending) if ending else job
    trace, execution = run_job(job, progress)
    ending = Ending(job, execution.progress())
    replay, state = partial(_with_worst, job, len(trace.rounds)), execution.model_state()
    return dataclasses.replace(trace, replay=replay, ending=ending, model_state=state)


def _with_worst(job: Job, records: int) -> Trace:
    """The same run again, as far as it went."""
    plan = job.plan
    settled = plan.recursion if job.earlier else None
    now = Plan.of(
        plan.method, plan.problem, plan.context.network, plan.context.budget, 2, None, settled
    )
    now = dataclasses.replace(now, stops=plan.stops)
    if now.family() != plan.family():
        raise InputError(
            "your loss, schedule or method has changed since this run, so it cannot be repeated "
            "for the worst node's gap; run it again with worst=True"
        )
    plans = [dataclasses.replace(plan, stops=plan.stops[:records])]
    extras = dataclasses.replace(job.extras, target=None)
    return dataclasses.replace(job, plans=plans, extras=extras, worst=True, earlier=None).run()[0]


def run_job(
    job: Job, progress: bool, checkpoint: Checkpoint | None = None
) -> tuple[Trace, Execution]:
    with progress_bar(job.plan.method.label, job.plan.iterations, shown=progress) as bar:
        execution = job.execute(bar.update, checkpoint)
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
