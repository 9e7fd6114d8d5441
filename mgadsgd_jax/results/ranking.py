"""Putting runs on the same seeds in order, with intervals, and telling which of them tie."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.driver import Trace
from mgadsgd_jax.results.goals import Goal, resolution
from mgadsgd_jax.results.statistics import mean_and_interval, resampled_interval, resamples


class Standing(NamedTuple):
    rank: int
    score: float
    low: float
    high: float
    final: float
    tied: list[int]  # the places of the other runs


class _Run:
    def __init__(self, trace: Trace, goal: Goal, confidence: float) -> None:
        self.trace, self.goal, self.confidence = trace, goal, confidence
        self.finals = trace.curve(goal.metric)[:, -1].astype(float)
        self.lost = bool(trace.diverged.any() or not np.isfinite(self.finals).all())
        self.final = float(self.finals.mean())
        self.cost = math.inf if goal.target is None else float(goal.costs(trace).mean())
        self.order = (
            self.lost,
            self.cost,
            0 if self.lost else self.final * (-1 if goal.maximize else 1),
        )
        if self.cost < math.inf:  # by the rule "mean" a seed has no cost of its own
            self.costs = goal.costs_among(trace, resamples(len(self.finals))).mean(1)

    def score(self) -> tuple[float, float, float]:
        if self.goal.target is None:
            with np.errstate(invalid="ignore"):
                _, low, high = mean_and_interval(self.finals, self.confidence).values()
            return self.final, float(low), float(high)
        if self.cost == math.inf:
            return math.inf, math.nan, math.nan
        return self.cost, *resampled_interval(self.costs, len(self.finals), self.confidence)

    def beats(self, worse: "_Run") -> bool:
        """Whether its lead is more than chance or rounding."""
        if worse.lost or (self.cost < math.inf) != (worse.cost < math.inf):
            return not self.lost
        if self.cost < math.inf and len(self.finals) == 1:
            return self.cost < worse.cost
        if self.cost < math.inf:
            with np.errstate(invalid="ignore"):
                leads = np.nan_to_num(worse.costs - self.costs, posinf=math.inf, neginf=-math.inf)
            return resampled_interval(leads, len(self.finals), self.confidence)[0] > 0
        return self._ends_better(worse)

    def _ends_better(self, worse: "_Run") -> bool:
        own, others = self.finals, worse.finals
        grain = max(resolution(run.trace, self.goal.metric) for run in (self, worse))
        if abs(self.final - worse.final) <= grain:
            return False
        if self.goal.maximize:
            leads = own - others
        else:  # errors differ by factors, and their logarithms are nearer to normal
            leads = np.log(others / own) if min(own.min(), others.min()) > 0 else others - own
        return len(leads) == 1 or bool(mean_and_interval(leads, self.confidence)["ci_low"] > 0)


def ranked(traces: Sequence[Trace], goal: Goal, confidence: float) -> list[tuple[int, Standing]]:
    """Each run's place in `traces` and its standing, the best first."""
    runs = [_Run(trace, goal, confidence) for trace in traces]
    order = sorted(range(len(runs)), key=lambda place: runs[place].order)
    wins = {(a, b) for i, a in enumerate(order) for b in order[i + 1 :] if runs[a].beats(runs[b])}
    standings, rank = [], 1
    for a in order:
        rank = max(rank, 1 + sum((b, a) in wins for b in order))
        tied = [b for b in order if a != b and not {(a, b), (b, a)} & wins]
        standings.append((a, Standing(rank, *runs[a].score(), runs[a].final, tied)))
    return standings
