"""From a plan's raw records to its `Trace`, with the seeds that diverged marked."""

import dataclasses

import jax
import numpy as np

from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver.compiling import seed_keys
from mgadsgd_jax.driver.origin import Origin
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.networks.computed import Function
from mgadsgd_jax.oracles.base import ERRORS

BLOWN_UP = 1e6  # times the first loss, or the size of the start; both are taken as at least 1
SUSPECTS = 64  # iterations within which a NaN that has entered a method's state reaches its x


def trace_of(
    plan: Plan,
    seeds: np.ndarray,
    records: dict[str, np.ndarray],
    x: PyTree,
    diverged_at: np.ndarray,
) -> Trace:
    if plan.problem.reach() == np.inf:
        diverged_at = _with_blow_ups(plan, records, diverged_at)
    lost = (diverged_at[:, None] > 0) & (plan.stops >= diverged_at[:, None])
    errors = {*ERRORS, "consensus", *dict(plan.requested.built_in)}
    for name, values in records.items():
        # Infinity would flatter a metric of the user's own, such as an accuracy.
        values[lost] = np.inf if name.removeprefix("worst_") in errors else np.nan
    for leaf in jax.tree.leaves(x):
        leaf[diverged_at > 0] = np.nan
    definition = plan.method.definition
    return Trace(
        method=definition.name,
        label=plan.method.label,
        title=definition.title,
        centralised=definition.centralised,
        options=plan.method.described_options,
        parameters=plan.recursion.parameters(),
        seeds=seeds,
        metrics=records,
        x=x,
        diverged_at=diverged_at,
        timing=plan.context.budget.timing,
        origin=Origin.of(plan),
        **plan.context.spent(plan.recursion, plan.stops),  # type: ignore[arg-type]
    )


def with_its_cause(trace: Trace, plan: Plan, key: jax.Array) -> Trace:
    """Where a function of the user's may have made it diverge."""
    if trace.status == "ok":
        return trace
    if flaw := _flaw_of_the_network(trace, plan, key):
        return dataclasses.replace(trace, cause=f"{flaw}; correct its function")
    suspect = plan.problem.suspect
    cause = suspect and f"try a smaller stepsize, or see whether {suspect} gave NaN"
    return dataclasses.replace(trace, cause=cause)


def _flaw_of_the_network(trace: Trace, plan: Plan, key: jax.Array) -> str:
    """Its function is called again, for the last rounds of the seed that was lost first."""
    if not isinstance(function := plan.context.network.changes, Function):
        return ""
    lost = trace.diverged
    k, seed = min(zip(trace.diverged_at[lost].tolist(), trace.seeds[lost], strict=True))
    start = int(plan.clock.first_round(k - SUSPECTS)) if k > SUSPECTS else 0
    rounds = range(start, int(plan.clock.first_round(k)))
    return function.flaw_in(seed_keys(key, np.array([seed]), 1).network[0], rounds)


def _with_blow_ups(plan: Plan, records: dict[str, np.ndarray], noted: np.ndarray) -> np.ndarray:
    """Where no bound on the iterates is known, a seed has diverged if it ends far above its start.

    It is dated from the record since which it has been there. A spike that passes is no failure.
    """
    size = sum(np.square(leaf, dtype=float).sum() for leaf in jax.tree.leaves(plan.problem.x0))
    apart = records["consensus"].astype(float)
    losses = [records[name].astype(float) for name in records.keys() & {"loss", "gap"}]
    # A huge first loss says that the nodes' own minimisers may lie far apart.
    scale = np.max([np.abs(values[:, :1]) for values in (apart, *losses)], 0)
    sound = apart <= BLOWN_UP**2 * np.maximum(scale, max(size, plan.problem.d))
    for values in losses:
        sound &= values <= BLOWN_UP * np.maximum(np.abs(values[:, :1]), 1)
    sound[:, 0] = True
    since = np.minimum(len(plan.stops) - sound[:, ::-1].argmax(1), len(plan.stops) - 1)
    return np.where((noted > 0) | sound[:, -1], noted, plan.stops[since]).astype(noted.dtype)
