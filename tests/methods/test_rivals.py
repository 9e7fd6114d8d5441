"""Refusals, repairs, budgets, and the parts that only some rivals use."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.core import Plan
from mgadsgd_jax.methods.primal_dual.apm_c import APMC, PARTS
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.parts.budget import Budget
from tests import samples
from tests.methods.harness import plan_of, reference
from tests.methods.table import every_method


def settled(method, problem=None, network=None):
    plan = plan_of(method, problem or samples.logistic(), network or samples.ring(), 1000)
    return plan.recursion.parameters()


@pytest.mark.parametrize("name", ["msda", "apm-c", "opapc", "mudag", "admm", "ogt", "adom-plus"])
def test_a_method_that_needs_exact_gradients_refuses_noise(name):
    with pytest.raises(mg.InputError, match="needs exact gradients"):
        settled(mg.methods.get(name, batch=4))


@pytest.mark.parametrize("name", ["acc-gt", "acc-gt-ca", "nids", "extra"])
def test_the_others_made_for_exact_gradients_take_them_or_decay_their_step(name):
    exact, noisy = settled(mg.methods.get(name)), settled(mg.methods.get(name, batch=1))
    assert exact["batch"] == "full"
    assert noisy["stepsize"].startswith(f"{exact['stepsize']:.4g}/(1 + k/")


def test_admm_refuses_a_network_that_changes():
    with pytest.raises(mg.InputError, match="needs a fixed network"):
        settled(mg.methods.admm(), network=mg.networks.with_failures(samples.ring(), links=0.1))


def test_d2_refuses_w_itself_on_an_even_ring():
    with pytest.raises(mg.InputError, match="above -1/3"):
        settled(mg.methods.d2(lazy=False))


def test_dsgt_turns_lazy_where_w_is_nearly_periodic():
    periodic = mg.networks.ring(samples.NODES).matrix() * 1.4 - 0.4 * np.eye(samples.NODES)
    assert settled(mg.methods.dsgt(), network=mg.networks.from_matrix(periodic))["lazy"]
    assert not settled(mg.methods.dsgt())["lazy"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dsgt", {"order": "act"}, "did you mean"),
        ("d2", {"lazy": "false"}, "true or false"),
        ("lmt", {"local_steps": 0}, "at least 1"),
        ("mudag", {"momentum": 1}, "below 1"),
        ("admm", {"penalty": -1}, "above 0"),
        ("admm", {"stepsize": 0.1}, "unknown admm option"),
        ("apm-c", {"theta": 2}, "at most 1"),
        ("d-masg", {"stages": False, "first_stage": 9}, "leave one of them out"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(mg.InputError, match=message):
        settled(mg.methods.get(name, **options))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ["dsgd", "dsgt", "d2", "exact-diffusion", "nids", "extra"]),
        *((name, {}) for name in ["lmt", "mg-dsgd", "dual-averaging", "central-sgd"]),
        ("mudag", {"momentum": 0.9}),
        ("apm-c", {"theta": 0.1}),
        ("d-masg", {"momentum": 0.9, "stages": False}),
        ("central-asgd", {"momentum": 0.9, "stages": False}),
    ],
)
def test_given_parameters_need_no_constants(name, options):
    problem = mg.problems.random_quadratic(samples.NODES, 3, sigma=1)
    vars(problem).update(L=None, mu=None)
    assert settled(mg.methods.get(name, stepsize=0.1, **options), problem)["stepsize"] == 0.1
    with pytest.raises(mg.InputError, match="which is unknown"):
        settled(mg.methods.get(name), problem)


@pytest.mark.parametrize("unit", ["rounds", "vectors", "samples"])
@every_method
def test_a_budget_in_any_unit_buys_all_the_iterations_that_fit(name, unit):
    plan = Plan.of(mg.methods.get(name), samples.logistic(), samples.ring(), Budget(unit, 5000), 2)
    last, beyond = plan.context.spent(plan.recursion, plan.iterations + np.arange(2))[unit]
    assert last <= 5000 < beyond


def test_an_inner_solver_pays_for_every_row_in_every_step():
    plan = plan_of(mg.methods.msda(inner_steps=7), samples.logistic(), samples.ring(), 3)
    assert plan.context.spent(plan.recursion, np.array(3))["samples"] == pytest.approx(21 * 50 / 6)


def test_the_worst_node_is_recorded_beside_the_average():
    world = reference()
    trace = mg.run(mg.methods.dsgd(), world.problem, world.network, rounds=50, worst=True)
    errors = trace.x[0] - world.problem.x_star
    gaps = np.einsum("ni,ij,nj->n", errors, world.A.mean(0), errors) / 2
    assert trace.metrics["worst_gap"][0, -1] == pytest.approx(gaps.max())
    assert gaps.max() > trace.gap[0, -1]


@given(growth=st.integers(1, 50 * PARTS), iterations=st.integers(0, 3 * PARTS))
def test_apm_c_counts_its_growing_rounds_exactly(growth, iterations):
    recursion = APMC(1.0, 0.1, 1.0, 0.5, growth)
    depths = np.ceil(np.arange(1, iterations + 1) * growth / PARTS)
    np.testing.assert_array_equal(recursion.depth(np.arange(iterations, dtype=np.int32)), depths)
    assert recursion.spent(np.array(iterations)).rounds == depths.sum()


@pytest.mark.parametrize("graph", ["complete:5", "ring:40", "star:40", "complete:1"])
def test_self_weights_are_the_diagonal(graph):
    network = mg.networks.get(graph)
    np.testing.assert_allclose(mixer_for(network).self_weights(), network.matrix().diagonal())


@given(seed=st.integers(0, 1000))
def test_the_exact_local_solve_inverts_the_shifted_hessian(seed):
    problem, rng = samples.quadratic(), np.random.default_rng(seed)
    R, shifts = rng.normal(size=problem.b.shape), rng.uniform(0, 3, problem.n)
    X = np.asarray(problem.oracle("full", Hardware()).solve(R, shifts))
    back = np.einsum("nij,nj->ni", problem.A, X) + shifts[:, None] * X
    np.testing.assert_allclose(back, R, atol=1e-12)


def test_admm_settles_its_penalty_on_a_graph_too_large_for_a_spectrum():
    problem, network = mg.problems.random_quadratic(2048, 2), mg.networks.get("hypercube:2048")
    penalty = settled(mg.methods.admm(), problem, network)["penalty"]
    assert penalty == pytest.approx((problem.L * problem.mu / (22 * 2)) ** 0.5)
