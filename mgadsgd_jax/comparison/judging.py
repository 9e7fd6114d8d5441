"""What a trial's curve says: how good the setting is, and whether there is any need to go on."""

import math
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.driver import Trace
from mgadsgd_jax.results.goals import Goal, resolution

# A trial ends at the end of the budget, or sooner: it is hopeless, or it has reached the target
# and stayed there, or it has diverged.
FINISHED, STOPPED, ARRIVED, DIVERGED = "finished", "stopped", "arrived", "diverged"
MADE_IT, FELL_SHORT, LOST = range(3)  # the first number of an outcome's order
PATIENCE = 2  # times the leader's cost: a trial that is not at the target by then has lost
STAYING = 2  # times its own cost: without randomness, a trial that stays so long has arrived
LAG = 0.75  # a trial lags if it has made less than this share of the progress that is due


class Outcome(NamedTuple):
    status: str
    order: tuple[float, ...]  # less is better
    score: float  # the final value, or the cost of reaching the target
    last: float  # the metric's mean where the trial ended
    spent: float  # the share of its iterations that it ran


def judge(
    trace: Trace, iterations: int, goal: Goal, leader: Outcome | None, may_arrive: bool
) -> Outcome | None:
    """Of a trial that has run for some of its `iterations`. None says that it should go on."""
    spent = float(trace.iterations[-1] / iterations)
    curve = trace.curve(goal.metric).astype(float).mean(0)
    if trace.diverged.any() or not np.isfinite(curve[-1]):
        at = float(trace.diverged_at[trace.diverged].min(initial=trace.iterations[-1]) / iterations)
        worst = -math.inf if goal.maximize and goal.target is None else math.inf
        return Outcome(DIVERGED, (LOST, -at), worst, math.nan, at)
    if leader is not None and leader.order[0] != MADE_IT:
        leader = None
    if goal.target is None:
        return _by_value(trace, curve, spent, goal, leader)
    cost, so_far = _cost(trace, goal), float(trace.cost(goal.unit)[-1])
    if cost < math.inf:
        order = MADE_IT, cost, -_heights(curve, goal)[-1]
        beaten = leader is not None and cost > leader.score
        if spent == 1 or beaten or (may_arrive and so_far >= STAYING * cost):
            return Outcome(FINISHED if spent == 1 else ARRIVED, order, cost, curve[-1], spent)
    elif spent == 1 or (leader is not None and so_far > PATIENCE * leader.score):
        order = FELL_SHORT, so_far / _share_of_the_way(curve, goal), -_heights(curve, goal)[-1]
        return Outcome(FINISHED if spent == 1 else STOPPED, order, math.inf, curve[-1], spent)
    return None


def _by_value(
    trace: Trace, curve: np.ndarray, spent: float, goal: Goal, leader: Outcome | None
) -> Outcome | None:
    last = float(curve[-1])
    if spent == 1:
        return Outcome(FINISHED, (MADE_IT, *_standing(trace, curve, goal)), last, last, spent)
    if leader is None:
        return None
    middle = len(curve) // 2
    start, before, now, best = _heights(np.append(curve[[0, middle, -1]], leader.score), goal)
    pace = (now - before) / (spent * (1 - trace.iterations[middle] / trace.iterations[-1]))
    # It is hopeless if it lags, and would lose even at twice its latest pace.
    lags = start < best and now - start < LAG * spent * (best - start)
    if lags and now + 2 * max(pace, 0) * (1 - spent) < best:
        return Outcome(STOPPED, (FELL_SHORT, *_standing(trace, curve, goal)), last, last, spent)
    return None


def _standing(trace: Trace, curve: np.ndarray, goal: Goal) -> tuple[float, float]:
    """Of two that end alike to rounding, the one that was better along the way wins."""
    if grain := resolution(trace, goal.metric):
        curve = (np.round(curve / grain) + 0.5) * grain
    return float(-curve[-1] if goal.maximize else curve[-1]), -float(_heights(curve, goal).mean())


def _heights(values: np.ndarray, goal: Goal) -> np.ndarray:
    """More is better. A positive error is counted in decades, in which it falls more evenly."""
    if goal.maximize:
        return values
    return -np.log(values) if values.min() > 0 else -values


def _level(start: np.ndarray, goal: Goal) -> np.ndarray:
    assert goal.target is not None
    return goal.target * (start if goal.relative else np.ones_like(start))


def _share_of_the_way(curve: np.ndarray, goal: Goal) -> float:
    start, now, target = _heights(np.append(curve[[0, -1]], _level(curve[0], goal)), goal)
    return float(np.clip((now - start) / (target - start), 1e-300, 1)) if target > start else 1e-300


def _cost(trace: Trace, goal: Goal) -> float:
    """As `Goal.costs`, but between records too, so that a small gain shows."""
    reached, costs = goal.costs(trace), trace.cost(goal.unit).astype(float)
    if not np.isfinite(reached).all():
        return math.inf
    values = trace.curve(goal.metric).astype(float)
    curves, found = values.mean(0, keepdims=True) if goal.rule == "mean" else values, []
    for curve, cost in zip(curves, reached, strict=False):
        if (after := int(np.searchsorted(costs, cost))) > 0:
            ends = np.append(curve[after - 1 : after + 1], _level(curve[0], goal))
            before, now, target = _heights(ends, goal)
            if before < target <= now:
                cost -= (cost - costs[after - 1]) * (now - target) / (now - before)
        found.append(cost)
    return float(np.mean(found))
