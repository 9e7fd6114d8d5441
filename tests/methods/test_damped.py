"""The damped variant with exact gradients: its rule, its rate, and networks that change."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgadsgd_jax as mg
from experiments import worst_case
from experiments.figures.damped_rule import turned
from experiments.instances import digits
from mgadsgd_jax.methods.ours.shallow_gossip import shallow_gossip
from tests import samples
from tests.methods.harness import World, lollipop, plan_of, walk
from tests.methods.transcriptions.core import chebyshev

damped, RING = mg.methods.damped, mg.networks.ring(16)


def settled(method, problem, network):
    return plan_of(method, problem, network, 10).recursion.parameters()


def test_without_momentum_it_is_exact_diffusion():
    """One round gives E = (I − W) / (1 − λ_min). `d2` is Exact Diffusion on any matrix."""
    problem = lollipop().problem
    lazier = mg.networks.from_matrix(np.eye(16) - (np.eye(16) - RING.matrix()) / (4 / 3))
    ours, _ = walk(damped(stepsize=0.5, theta=1, depth=1), World(problem, RING), 8)
    theirs, _ = walk(mg.methods.d2(stepsize=0.5, lazy=False), World(problem, lazier), 8)
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_the_momentum_vanishes_as_kappa_falls():
    thetas = [settled(damped(), turned(np.zeros(16), k), RING)["momentum"] for k in (1, 100)]
    assert thetas == pytest.approx([1, 0.1])


@given(st.sampled_from(["ring", "path", "star"]), st.integers(4, 60))
def test_the_depth_is_the_least_with_enough_eigengap(kind, n):
    network = getattr(mg.networks, kind)(n)
    gossip, eigengap, top = shallow_gossip(network)

    def ends(depth):
        return np.linalg.eigvalsh(np.eye(n) - chebyshev(network.matrix(), depth)[0])[[1, -1]]

    least, most = ends(gossip.rounds)
    assert 0.08 <= eigengap == pytest.approx(least / top) and most <= top + 1e-9
    if gossip.rounds > 1:
        least = ends(gossip.rounds - 1)[0]
        assert least / (2 - least) < 0.08


@given(st.floats(0, 6), st.floats(0.08, 1))
def test_the_rule_is_stable_on_every_quadratic_with_a_margin(log_kappa, eigengap):
    kappa = 10**log_kappa
    rule = worst_case.rule(kappa, eigengap)
    assert worst_case.worst_rate(rule, kappa, eigengap) < 1 - 0.05 / kappa**0.5
    assert worst_case.worst_rate(rule._replace(alpha=1.25 * rule.alpha), kappa, eigengap) < 1
    assert worst_case.worst_rate(rule, 4 * kappa, eigengap / 2) < 1


@settings(max_examples=12)
@given(st.floats(0.5, 6), st.sampled_from(["ring", "star", "barbell"]), st.integers(0, 99))
def test_no_exact_rate_is_above_the_worst_case(log_kappa, kind, seed):
    kappa, network, rng = 10**log_kappa, getattr(mg.networks, kind)(16), np.random.default_rng(seed)
    problem = turned(rng.normal(size=16).cumsum() * 10 ** rng.uniform(-3, 0), kappa)
    eigengap = shallow_gossip(network).eigengap
    bound = worst_case.worst_rate(worst_case.rule(kappa, eigengap), kappa, eigengap, points=6)
    assert 1 - mg.analysis.rate(damped(), problem, network) > 0.98 * (1 - bound)


def test_digits_are_solved_in_a_third_of_the_rounds_of_tracked():
    ring, problem = mg.networks.ring(32), digits(32, 1e4)
    trace = mg.run(damped(batch="full"), problem, ring, rounds=3300, records=2)
    assert trace.gap[0, -1] < 1e-8 * trace.gap[0, 0]
    assert trace.vectors[-1] == trace.rounds[-1] == 3300


def pairs(*edges):
    graph = nx.empty_graph(6)
    graph.add_edges_from(edges)
    return graph


CHANGING = {
    "bursts": lambda ring: mg.networks.with_failures(ring, 0.5, burst=20),
    "nodes": lambda ring: mg.networks.with_failures(ring, nodes=0.2, burst=5),
    "matchings": mg.networks.random_matchings,
    "periodic": lambda ring: mg.networks.periodic(
        [pairs((i, i + 1), (i + 3, (i + 4) % 6)) for i in range(3)]
    ),
}


@pytest.mark.parametrize("kind", CHANGING)
def test_it_converges_on_a_network_that_changes(kind):
    problem = mg.problems.random_quadratic(6, 4, kappa=1000, curvature="disjoint")
    trace = mg.run(damped(), problem, CHANGING[kind](samples.ring()), iterations=600, records=2)
    assert trace.gap[0, -1] < 1e-10 * trace.gap[0, 0]


def test_the_eigengap_under_failures_is_that_of_the_mean_matrix():
    gossip, eigengap, top = shallow_gossip(mg.networks.with_failures(RING, links=0.05, nodes=0.02))
    mean = np.eye(16) - 0.95 * 0.98**2 * (np.eye(16) - RING.matrix())
    values = np.linalg.eigvalsh(np.eye(16) - np.linalg.matrix_power(mean, gossip.rounds))
    assert (gossip.rounds, gossip.is_chebyshev) == (2, False)
    assert eigengap * top == pytest.approx(values[1]) and values[-1] <= top


def test_a_period_that_only_swaps_is_made_lazy():
    swaps = [np.eye(3)[order] for order in ([1, 0, 2], [0, 2, 1])]
    gossip, _, _ = shallow_gossip(mg.networks.periodic(swaps))
    period = (np.eye(3) + swaps[1]) @ (np.eye(3) + swaps[0]) / 4
    assert gossip.scale == 0.5
    assert np.linalg.norm(np.linalg.matrix_power(period, gossip.rounds // 2) - 1 / 3, 2) <= 0.1


@pytest.mark.parametrize("options", [{"depth": 0}, {"momentum": 0}, {"stepsize": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(mg.InputError, match=next(iter(options))):
        damped(**options)
    with pytest.raises(mg.InputError, match=next(iter(options))):
        mg.optim.damped(RING, **{"stepsize": 0.1, "momentum": 0.1, **options})
