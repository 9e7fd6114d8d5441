"""A default step that goes nowhere, or that noise carries too far, is explained."""

from functools import cache

import numpy as np
import pytest

import mgadsgd_jax as mg
from tests import samples
from tests.communication.test_small_weights import chain
from tests.methods.harness import plan_of
from tests.methods.table import TABLE, every_method, exact


def caution(method, network, problem=None, iterations=2000):
    problem = problem or mg.problems.random_quadratic(network.n, 2, kappa=10)
    return plan_of(method, problem, network, iterations).caution


@cache
def bottleneck():
    """Two pairs, and a link between them that carries next to nothing."""
    links = np.diag([0.4, 1e-9, 0.4], 1) + np.diag([0.4, 1e-9, 0.4], -1)
    return mg.networks.from_matrix(links + np.diag(1 - links.sum(1)))


def test_a_run_that_cannot_move_warns_with_the_cause_and_a_remedy():
    problem = mg.problems.random_quadratic(40, 2, kappa=10)
    with pytest.warns(RuntimeWarning, match=r"step of 2.8e-11.*weight of only 5.5e-11.*push-pull"):
        gap = mg.run(mg.methods.push_diging(), problem, chain(40), rounds=2000).gap[0]
    assert gap[-1] == pytest.approx(gap[0], rel=1e-6)


@pytest.mark.parametrize(
    ("method", "network", "words"),
    [
        (mg.methods.sgp(average=True), lambda: chain(40), "push-sum leaves a node"),
        (mg.methods.push_pull(), lambda: mg.networks.directed_ring(60), "mixes slowly"),
        (mg.methods.dsgt(), lambda: mg.networks.directed_ring(60), "mixes slowly"),
        (mg.methods.acc_gt(), bottleneck, "mixes slowly"),
        (mg.methods.k_gt(), bottleneck, "mixes slowly"),
    ],
)
def test_the_cause_is_named(method, network, words):
    assert words in caution(method, network())


def test_a_coarse_compressor_or_growing_noise_is_named():
    A = np.random.default_rng(0).normal(size=(12, 20_000))
    wide = mg.problems.ridge(A, A[:, 0], samples.NODES, 1e-6)
    coarse = mg.methods.beer(compressor="top-k:1", batch="full")
    assert "use a finer one" in caution(coarse, samples.ring(), wide)
    assert "use a larger batch" in caution(mg.methods.d_masg(), samples.ring(), wide)


def test_a_chosen_step_or_a_budget_that_is_long_enough_gives_no_warning():
    assert not caution(mg.methods.push_diging(stepsize=1e-11), chain(40))
    assert not caution(mg.methods.push_pull(), chain(40))
    assert caution(mg.methods.push_diging(), chain(20), iterations=10**4)
    assert not caution(mg.methods.push_diging(), chain(20), iterations=10**6)


@every_method
def test_nor_does_a_short_run_on_an_ordinary_network(name):
    assert "hardly move" not in caution(exact(name), samples.ring(), samples.logistic(), 1)


def test_nor_does_gt_sarah_when_all_its_gradients_are_full():
    assert not caution(mg.methods.gt_sarah(period=1), samples.ring(), samples.logistic())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [n for n in TABLE if "depth" not in exact(n).definition.options])
@pytest.mark.filterwarnings("ignore")
def test_every_method_that_stands_still_at_a_bottleneck_says_so(name):
    problem = mg.problems.logistic(*samples.table(), 4, 0.1)
    gap = mg.run(exact(name), problem, bottleneck(), rounds=100_000).gap[0]
    stands_still = gap[-1] == pytest.approx(gap[0], rel=0.01)
    assert stands_still == bool(caution(exact(name), bottleneck(), problem, 100_000))


def test_momentum_at_the_default_step_settles_at_the_level_that_the_noise_predicts():
    """Why a lone node can end above its start: a gap of about a σ²/(4(1 − m)) is its floor."""
    problem = mg.problems.quadratic(np.diag([1.0] + [0.002] * 9)[None], np.zeros((1, 10)), 1.0)
    method = mg.methods.d_masg(stages=False)
    with pytest.warns(RuntimeWarning, match="above its start"):
        trace = mg.run(method, problem, mg.networks.complete(1), rounds=40_000, seeds=4)
    a = trace.parameters["stepsize"]
    m = (1 - (a * problem.mu) ** 0.5) / (1 + (a * problem.mu) ** 0.5)
    floor = a * problem.sigma2 / (4 * (1 - m))
    assert trace.gap[:, 20:].mean() == pytest.approx(floor, rel=0.15)
