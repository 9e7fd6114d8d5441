"""Default parameters: they converge, stay there, and suit the noise."""

from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import mgadsgd_jax as mg
from tests import samples
from tests.methods.harness import RowWorld, World, error, plan_of, reference, reference_sum, walk
from tests.methods.table import (
    TABLE,
    USUAL,
    all_but_some_are_exhaustive,
    exact,
    exhaustive_unless,
    is_for_finite_sums,
)

RECORDS, PINNED = 21, [1, 4, 20]
GRAPHS = ("ring:16", "star:16", "barbell:16", "complete:16")
PACE = pd.read_csv(Path(__file__).with_name("default_gaps.csv"))  # at those three records
FOR_NOISE = [
    name
    for name, row in TABLE.items()
    if name not in ("mgadsgd", "tracked", "d2", "nids", "pg-extra")
    and not mg.methods.get(name).definition.exact_gradients
    and not is_for_finite_sums(name)
]


def relative_gap(name, problem, network, **options):
    gap = mg.run(exact(name), problem, network, records=RECORDS, **options).gap[0]
    return gap / gap[0]


def reference_for(name):
    return reference_sum() if is_for_finite_sums(name) else reference()


def assert_converges(name, gap):
    if TABLE[name].linear:
        assert gap[-RECORDS // 4 :].max() < 1e-10
    else:
        assert gap[-1] < 0.1
        assert gap.max() <= 1


@pytest.mark.parametrize("graph", [exhaustive_unless(each == "ring:16", each) for each in GRAPHS])
@all_but_some_are_exhaustive(*USUAL)
def test_defaults_converge_as_fast_as_they_did(name, graph):
    rounds = 40_000 if name == "detag" else 20_000  # it spends R rounds on one plain gradient step
    gap = relative_gap(name, reference_for(name).problem, mg.networks.get(graph), rounds=rounds)
    (recorded,) = PACE.query("method == @name and graph == @graph").values
    assert_converges(name, gap)
    np.testing.assert_array_less(gap[PINNED], 1.5 * recorded[2:].astype(float) + 1e-15)


# By its authors' rule for τ, two neighbours on a ring that agree stop listening to the others.
@all_but_some_are_exhaustive(
    "mgadsgd", "damped", "msda", "dsgt", among=[name for name in TABLE if name != "clipped-gossip"]
)
def test_defaults_converge_on_heart_scale(name, heart):
    slow = is_for_finite_sums(name) or name in ("detag", "dsmt")  # a row a round, or rounds a step
    rounds = 20_000 if slow else 6_000
    assert_converges(name, relative_gap(name, heart, mg.networks.ring(16), rounds=rounds))


@all_but_some_are_exhaustive(*USUAL)
def test_the_driver_gives_the_iterates_of_the_bare_recursion(name):
    world, method = reference_for(name), exact(name)
    if name == "mgadsgd":  # the theorem's depth is too many rounds to take one at a time
        method = mg.methods.mgadsgd(batch="full", depth=5)
    trace = mg.run(method, world.problem, world.network, iterations=20, records=RECORDS)
    np.testing.assert_allclose(trace.x[0], walk(method, world, 20)[0][-1], atol=1e-10)


@all_but_some_are_exhaustive("mgadsgd", "damped", "msda", "admm", "scaffnew", "push-pull")
def test_one_node_is_an_ordinary_case(name):
    world = World(mg.problems.random_quadratic(1, 3, kappa=2), mg.networks.complete(1))
    if is_for_finite_sums(name):
        world = RowWorld("ridge", np.eye(3), np.ones(3), [np.arange(3)], world.network, 1.0)
    iterates, _ = walk(exact(name), world, 20)
    assert error(world, iterates[-1]) < error(world, iterates[0]) + 1e-12
    assert error(world, iterates[-1]) < 0.5


@pytest.mark.filterwarnings("ignore:.*float32's floor")
@all_but_some_are_exhaustive(
    "dsgt",
    "exact-diffusion",
    "mudag",
    among=[
        "msda",
        "acc-gt",
        "dsgt",
        "exact-diffusion",
        "lmt",
        "extra",
        "opapc",
        "mudag",
        "admm",
        "ogt",
        "detag",
        "dsmt",
    ],
)
def test_rounding_does_not_pile_up_in_float32(name):
    """These keep a sum at zero, which the published forms let drift."""
    with jax.enable_x64(False):
        gap = relative_gap(name, reference().problem, reference().network, iterations=100_000)
    assert gap[4:].max() < 1e-8


@pytest.mark.parametrize("order", ["atc", "cta"])
def test_dsgd_with_a_constant_step_stops_at_the_closed_form_bias(order):
    from scipy.linalg import block_diag

    world, a = reference(), 0.003
    W = np.kron(world.W, np.eye(10))
    weighted = a * (W if order == "atc" else np.eye(160))
    system = np.eye(160) - W + weighted @ block_diag(*world.A)
    fixed_point = np.linalg.solve(system, weighted @ world.b.ravel()).reshape(16, 10)
    method = mg.methods.dsgd(stepsize=a, order=order)
    trace = mg.run(method, world.problem, world.network, rounds=20_000)
    np.testing.assert_allclose(trace.x[0], fixed_point, atol=1e-11)
    assert error(world, fixed_point) > 0.3


@cache
def wide_ridge():
    """A row's curvature is ten times L here, so a step of 1/L on one sample blows up."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(1200, 40))
    y = A @ rng.normal(size=40) + rng.normal(size=1200)
    return mg.problems.ridge(A, y, samples.NODES, 1e-3)


@all_but_some_are_exhaustive("damped", "dsgd", "acc-gt", "d-masg", "lead", "led", among=FOR_NOISE)
def test_defaults_keep_converging_with_noise(name):
    # Dual averaging makes no use of μ, and so takes longer to reach the same gap.
    budget = 50_000 if name == "dual-averaging" else 20_000
    trace = mg.run(mg.methods.get(name, batch=1), wide_ridge(), samples.ring(), iterations=budget)
    gap = trace.gap[0] / trace.gap[0, 0]
    assert gap.max() <= 1
    assert gap[-20:].mean() < min(1e-3, gap[10:30].mean() / 2)


def test_mg_dsgd_deepens_gossip_that_would_expand():
    network = mg.networks.from_matrix([[0.001, 0.999], [0.999, 0.001]])
    problem = mg.problems.random_quadratic(2, 3)
    depth = plan_of(mg.methods.mg_dsgd(), problem, network, 5).recursion.parameters()["depth"]
    assert mg.gossip.true_contraction(network, depth) <= 0.5
