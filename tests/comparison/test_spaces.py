"""What each method may try. Nothing is compiled."""

import warnings

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.comparison.axes import Positive
from mgadsgd_jax.comparison.contest import Contest
from mgadsgd_jax.comparison.judging import MADE_IT
from mgadsgd_jax.comparison.sampler import Sampler
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.sweeps.execute import Running
from mgadsgd_jax.sweeps.grid import Scenario, method_grid
from tests import samples

RING, TABLE = mg.networks.ring(6), samples.table(60, 3)
DATA = mg.problems.logistic(*TABLE, 6, 0.01)


def spaces(methods, problem=DATA, network=RING, batch=None, goal=None, timing=None, **budget):
    scenario = Scenario(problem, network, Budget.of(budget or {"rounds": 2000}, timing), {})
    contest = Contest(scenario, goal or Goal(), np.arange(2), as_key(0), Running(), batch=batch)
    return contest.spaces(method_grid(methods, 1, 1))


def batches(space):
    ends = [
        [getattr(axis, end) * (name in ("batch", "depth")) for name, axis in space.axes.items()]
        for end in ("low", "high")
    ]
    return [space.at(point).settle(space.context).batch for point in ends]


def test_every_method_declares_a_search_that_it_accepts():
    with pytest.warns(RuntimeWarning, match="exact gradients"):
        found = spaces(mg.methods.names())
    assert list(found) == mg.methods.names()
    for space in found.values():
        declared = space.method.definition.search
        assert declared and declared.keys() <= space.axes.keys() and not space.notes


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("constants", "skipped"), [({}, ["msda", "admm"]), ({"L": 1.0, "mu": 0.0}, [])]
)
def test_only_methods_with_an_inner_solver_need_the_constants(constants, skipped):
    def loss(w, rows):
        return jnp.mean((rows[0] @ w - rows[1]) ** 2)

    problem = mg.problems.from_loss(loss, np.zeros(3), (TABLE[0], 1.0 * TABLE[1]), 6, **constants)
    found = spaces(mg.methods.names(), problem, batch="full")
    assert [name for name in mg.methods.names() if name not in found] == skipped


@pytest.mark.parametrize("constants", [{"L": None, "mu": None}, {"mu": 0.0}])
def test_a_search_starts_from_guesses_where_the_defaults_need_a_constant(constants):
    problem = mg.problems.logistic(*TABLE, 6, 0.01)
    vars(problem).update(constants)
    names = ["mgadsgd", "tracked", "damped", "opapc", "mudag", "d-masg", "acc-vr-extra", "ogt"]
    found = spaces(names, problem, batch="full")
    assert list(found) == names and all(space.default is None for space in found.values())


def test_lazy_false_holds_the_shift():
    (space,) = spaces(mg.methods.led(lazy=False), network=mg.networks.complete(6)).values()
    assert "shift" not in space.axes


def test_free_samples_are_drawn_one_per_round():
    found = spaces(["dsgd", "extra", "mgadsgd", "acc-gt-ca"], batch="sampled")
    assert batches(found["dsgd"]) == batches(found["extra"]) == [1, 1]
    for name in "mgadsgd", "acc-gt-ca":
        depths = found[name].axes["depth"]
        assert batches(found[name]) == [1, depths.value(depths.high)]
    assert all(space.default.recursion.batch != "full" for space in found.values())


def test_if_one_method_takes_free_exact_gradients_all_get_them():
    methods = ["dsgd", "opapc", mg.methods.dsgt(batch=2)]
    with pytest.warns(RuntimeWarning, match="given to dsgd too"):
        found = spaces(methods)
    assert [space.start.recursion.batch for space in found.values()] == ["full", "full", 2]
    assert "average" not in found["dsgd"].axes
    with warnings.catch_warnings(action="error"):  # a method that cannot run has no say
        (dsgd,) = spaces(methods[:2], network=mg.networks.directed_ring(6)).values()
    assert dsgd.start.recursion.batch == 1


@pytest.mark.parametrize(
    "terms",
    [
        {"samples": 5000},
        {"seconds": 50.0, "timing": mg.Timing(sample=0.01, round=0.01)},
        {"rounds": 500, "goal": Goal(0.1, "samples")},
    ],
)
def test_the_batch_is_searched_where_samples_are_paid_for(terms):
    found = spaces(["dsgd", "gt-saga", "opapc"], **terms)
    assert batches(found["dsgd"]) == [1, "full"] and batches(found["gt-saga"]) == [1, 8]
    assert "batch" not in found["opapc"].axes
    # Here an exact gradient would cost one sample.
    (dsgd,) = spaces("dsgd", mg.problems.random_quadratic(6, sigma=1.0), **terms).values()
    assert "full" not in dsgd.axes["batch"].values.values()


def test_a_network_that_changes_in_a_fixed_order_has_no_luck_to_average_out():
    networks = mg.networks.one_peer_exponential(6), mg.networks.base_graph(6)
    networks += mg.networks.equitopo(6), mg.networks.with_failures(RING, 0.1)
    found = [spaces("dsgt", network=each, batch="full")["dsgt"].start.random for each in networks]
    assert found == [False, False, True, True]


def test_a_better_step_beyond_an_unstable_one_is_found():
    def rounds(place):
        return 200 if 2.5 < place < 2.7 else 4000 / 4**place if place < 1.8 else 2000 * place

    sampler, tried = Sampler([Positive(1.0)], 30, lambda point: point, is_random=False), []
    for batch in sampler.batches():
        sampler.tell({point: (MADE_IT, rounds(*point)) for point in batch})
        if len(tried := tried + batch) >= 30:
            break
    assert rounds(*sampler.leaders(1)[0]) == 200


def test_an_option_that_is_held_can_rule_out_another():
    adam = mg.methods.decentralized(optimizer=optax.adam(0.1))
    found = spaces([mg.methods.mgadsgd(accuracy=1e-3), adam], batch="full")
    assert [list(space.axes) for space in found.values()] == [
        ["stepsize", "theta", "half_life"],
        ["depth"],
    ]


@pytest.mark.parametrize("search", [None, {"momentum": (0, 1), "gamma": "positive"}])
def test_the_search_begins_with_the_step_whatever_its_name_and_place(search):
    @mg.methods.define("late-step", search=search)
    def late_step(setting, *, momentum=0.5, gamma=1e-6, batch=1):
        return mg.methods.qg_dsgdm(stepsize=gamma, momentum=momentum, batch=batch).settle(setting)

    (space,) = spaces(late_step()).values()
    assert list(space.axes)[:2] == ["gamma", "momentum"]


def test_theta_is_searched_from_its_default_unless_it_is_held_under_either_name():
    for name in ("mgadsgd", "tracked", "damped"):
        for held in ({"theta": 0.2}, {"momentum": 0.2}):
            (space,) = spaces(mg.methods.get(name, **held), batch="full").values()
            assert "stepsize" in space.axes and not {"theta", "momentum"} & space.axes.keys()
    (space,) = spaces("tracked", batch="full").values()
    theta = space.default.recursion.parameters()["momentum"]
    assert space.start.method.options["theta"] == pytest.approx(theta, rel=0.01)
