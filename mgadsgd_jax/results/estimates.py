"""One number for each cell, with its interval: what a table or a plot of results reports."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.driver.trace import Trace, main_metric
from mgadsgd_jax.results import statistics
from mgadsgd_jax.results.collection import Results
from mgadsgd_jax.results.comparison import Comparison
from mgadsgd_jax.results.goals import Goal

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    value: float
    low: float = math.nan
    high: float = math.nan


def goal_of(results: Results, given: Mapping[str, Any]) -> Goal:
    """From the arguments of `cost_to_reach`. A comparison has its own, for its own metric."""
    if not len(results):
        raise InputError("there are no results to show; give at least one trace")
    given = {choose("argument", k, vars(Goal())): v for k, v in given.items() if v is not None}
    if not isinstance(results, Comparison):
        return Goal(**given)
    own = results.goal
    decided = own.metric or main_metric(results.cells[0].trace.metrics)
    if given.get("metric", decided) != decided:
        own = Goal(unit=own.unit, rule=own.rule)
    return dataclasses.replace(own, **given)


def final_value(trace: Trace, metric: str | None) -> Estimate:
    """The seeds' mean, with Student's interval."""
    described = statistics.mean_and_interval(trace.curve(metric)[:, -1], CONFIDENCE)
    return Estimate(*map(float, described.values()))


def cost_to_target(trace: Trace, goal: Goal) -> Estimate:
    """The median seed's, as in a summary, with the bootstrap's interval."""
    costs = goal.costs(trace)
    if (median := float(statistics.quantile(costs, 0.5))) == np.inf:
        return Estimate(median)
    draws = goal.costs_among(trace, statistics.resamples(len(costs)))
    medians = statistics.quantile(draws.T, 0.5)
    return Estimate(median, *statistics.resampled_interval(medians, len(costs), CONFIDENCE))
