"""Intervals and ties, on made-up curves."""

import numpy as np
import pytest
from scipy import stats

from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.results.ranking import ranked
from tests.results.fakes import ending_at, trace

LUCK = np.random.default_rng(0).lognormal(size=(3, 8))


def standings(traces, **goal):
    return dict(ranked(traces, Goal(**goal), 0.95))


def test_a_small_lead_counts_if_it_holds_for_every_seed():
    """The intervals overlap in all three, and only the pairing tells them apart."""
    own = 1.3 * LUCK[1] * LUCK[0].mean() / LUCK[1].mean()
    found = standings([ending_at(1.05 * LUCK[0]), ending_at(LUCK[0]), ending_at(own)])
    assert list(found) == [1, 0, 2]
    assert [(each.rank, each.tied) for each in found.values()] == [(1, [2]), (2, [2]), (2, [1, 0])]
    interval = stats.t.interval(0.95, 7, LUCK[0].mean(), stats.sem(LUCK[0]))
    assert (found[1].low, found[1].high) == pytest.approx(interval)
    assert list(standings([ending_at(LUCK[0]), ending_at(2 * LUCK[0])], maximize=True)) == [1, 0]


def test_runs_without_randomness_tie_only_within_rounding():
    found = standings([ending_at([final] * 3) for final in (1e-3, 1e-20, -1e-16, 1.001e-3)])
    assert {place: each.rank for place, each in found.items()} == {2: 1, 1: 1, 0: 3, 3: 4}


@pytest.mark.parametrize("rule", ["mean", "first"])
def test_a_miss_ranks_below_an_arrival_and_above_a_divergence(rule):
    def falling(power, luck=LUCK[0]):
        return trace(luck[:, None] / np.arange(1, 400) ** power)

    lost = trace([[1, 1e-9, np.inf]] + [[1, 1e-9, 1e-9]] * 7)
    traces = [lost, falling(0.1), falling(0.2), falling(1), falling(1, LUCK[0][::-1]), falling(2)]
    found = standings(traces, target=0.05, rule=rule)
    assert [found[place].rank for place in range(6)] == [6, 5, 4, 2, 2, 1]
    assert found[3].low < found[3].score < found[3].high and found[2].score == np.inf


def test_equal_methods_are_seldom_told_apart():
    def falling(luck):
        return trace(luck[:, None] / np.arange(1, 100))

    luck = np.random.default_rng(1).chisquare(5, size=(20, 2, 8))
    pairs = [standings(list(map(falling, pair)), target=0.3, rule="mean") for pair in luck]
    assert sum(not pair[0].tied for pair in pairs) <= 2
