"""What holds of every method: its iterates, its costs, and where it can run."""

import re
from functools import cache
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import Vector
from mgadsgd_jax.driver import compiling, loop, placement
from mgadsgd_jax.driver.api import as_key
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.known import Known
from mgadsgd_jax.mixers import fold_all
from mgadsgd_jax.mixers.fixed import DenseMixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.oracles.linear import LinearOracle
from tests import samples
from tests.methods.harness import lollipop, plan_of, unequal_shards, walk
from tests.methods.table import (
    ALIASES,
    RECURSIONS,
    TABLE,
    USUAL,
    VARIANTS,
    all_but_some_are_exhaustive,
    every_method,
    exhaustive_unless,
    is_for_finite_sums,
)

ITERATIONS = 12


def falling(k):
    return 0.2 - 0.01 * k


def build(name, options, stepsize=falling, batch=2):
    definition = mg.methods.get(name).definition
    step = {"stepsize": stepsize} if "stepsize" in definition.options else {}
    batch = "full" if definition.exact_gradients else batch
    return mg.methods.get(name, batch=batch, **step, **options)


def noisy_world(name):
    return unequal_shards() if is_for_finite_sums(name) else lollipop(noise=0.3)


def test_the_table_holds_every_method_of_the_kit_in_order():
    modules = {name: mg.methods.get(name).definition.rule.__module__ for name in mg.methods.names()}
    assert [name for name in modules if modules[name].startswith("mgadsgd_jax.")] == list(TABLE)


@every_method
def test_the_python_name_follows_the_command_line_name(name):
    assert getattr(mg.methods, name.replace("-", "_"))().name == name


SHIFTED = [
    exhaustive_unless(
        shift == "least" and name in ("nids", "scaffnew"), name, {**row.variants[0], "shift": shift}
    )
    for name, row in TABLE.items()
    if "shift" in mg.methods.get(name).definition.options
    for shift in ("least", "none")
    if shift == "least" or name not in ("led", "scaffnew")  # these refuse a negative eigenvalue
]


@pytest.mark.parametrize(
    ("name", "options"), [*(c for c in VARIANTS if TABLE[c.values[0]].transcription), *SHIFTED]
)
def test_iterates_match_the_transcription_with_noise_and_a_schedule(name, options):
    world = noisy_world(name)
    expected = list(islice(TABLE[name].transcription(world, falling, **options), ITERATIONS))
    iterates, _ = walk(build(name, options), world, ITERATIONS)
    np.testing.assert_allclose(iterates, expected, atol=1e-11, rtol=0)


@pytest.mark.parametrize("name", ["d-masg", "central-asgd"])
def test_later_stages_match_the_transcription(name):
    world, iterations = lollipop(noise=0.3), 190
    expected = TABLE[name].transcription(world, lambda k: 0.4, first_stage=5)
    iterates, _ = walk(build(name, {"first_stage": 5}, 0.4), world, iterations)
    np.testing.assert_allclose(iterates, list(islice(expected, iterations)), atol=1e-11, rtol=0)


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_declared_costs_are_those_counted(name, options):
    world, method = noisy_world(name), build(name, options)
    plan = plan_of(method, world.problem, world.network, 6)
    declared = plan.context.spent(plan.recursion, np.arange(1, 7))
    _, counted = walk(method, world, 6)
    for unit in ("rounds", "vectors", "samples"):
        assert [cost[unit] for cost in counted] == declared[unit].tolist(), unit


@all_but_some_are_exhaustive("mgadsgd", "tracked", "dsgd", "sgp", "gt-saga", "beer", "scaffnew")
def test_averaging_reports_the_mean_of_the_later_iterates(name):
    world, options = noisy_world(name), TABLE[name].variants[0]
    iterates, costs = walk(build(name, {**options, "average": False}), world, 4)
    averaged, same_costs = walk(build(name, {**options, "average": True}), world, 4)
    np.testing.assert_allclose(averaged[-1], iterates[2:].mean(0), atol=1e-13)
    assert costs == same_costs


def split(X):
    return Vector({"bias": X[:, 0], "layer": (X[:, 1:].reshape(-1, 3, 3),)})


def join(V):
    bias, (layer,) = V.tree["bias"], V.tree["layer"]
    return jnp.concatenate([bias[:, None], layer.reshape(-1, 9)], axis=1)


class TreeOracle(Oracle):
    flat: Any

    def exact(self, V):
        return split(self.flat(join(Vector(V)))).tree


@pytest.mark.parametrize("dtype", ["float32", exhaustive_unless(False, "float64")])
@all_but_some_are_exhaustive(  # test_finite_sums.py gives the others a model with rows of data
    *USUAL, among=[name for name in RECURSIONS if not is_for_finite_sums(name)]
)
def test_pytrees_under_jit_and_vmap_give_the_same_iterates(name, dtype):
    world, schedule = lollipop(), optax.linear_schedule(0.2, 0.1, 4)
    method = build(name, TABLE[name].variants[0], schedule, "full")
    expected = walk(method, world, 4)[0][-1]

    def run(recursion, oracle, mixer, X):
        def step(state, k):
            return recursion.step(state, k, oracle, mixer), None

        state = recursion.init(split(X), oracle, mixer)
        return join(jax.lax.scan(step, state, jnp.arange(4, dtype=jnp.int32))[0].x)

    with jax.enable_x64(dtype == "float64"):
        plan = plan_of(method, world.problem, world.network, 4)
        recursion, mixer = plan.recursion, plan.mixer(Hardware())
        oracle = TreeOracle(world.problem.oracle("full", Hardware()), batch="full")
        starts = np.stack([world.start, -world.start])
        both = jax.jit(jax.vmap(run, (None, None, None, 0)))
        X, other = np.asarray(both(fold_all(mixer, recursion), oracle, mixer, starts))
    assert X.dtype == dtype
    np.testing.assert_allclose(X, expected, atol=1e-5 if dtype == "float32" else 1e-7)
    assert np.abs(X - other).max() > 1e-4


@pytest.mark.parametrize("name", ALIASES)
def test_an_alias_has_the_recursion_of_the_method_that_stands_for_it(name):
    plans = (
        plan_of(mg.methods.get(each, batch="full"), samples.logistic(), samples.ring(), 5)
        for each in (name, ALIASES[name])
    )
    assert len({type(plan.recursion).step for plan in plans}) == 1


@cache
def wide():
    """A CPU would take neighbour lists, the native kernel, and seeds and nodes in turn."""
    return mg.problems.logistic(*samples.table(400, 300), 40, 0.1), mg.networks.ring(40)


@all_but_some_are_exhaustive(*USUAL, among=RECURSIONS)
def test_the_run_lowers_for_accelerators_at_full_precision(name, monkeypatch):
    monkeypatch.setattr(placement, "platform_of", lambda device: "gpu")
    with jax.enable_x64(False):
        plan = plan_of(mg.methods.get(name), *wide(), 50)
        job = Job([plan], np.arange(6), as_key(0))
        shared, (own,) = compiling.arguments_of(job, job.placement)
        algorithm, mesh = shared.tree.algorithm, job.placement.mesh
        assert type(algorithm.oracle) is LinearOracle
        assert isinstance(getattr(algorithm.mixer, "inner", algorithm.mixer), DenseMixer)
        carry, meter = loop.start.eval_shape(mesh, shared, own), Known(algorithm.meter, None)
        leaves, shape = jax.tree.flatten((shared, own, carry, np.zeros(4, np.int32)))

        def advance(*leaves):
            end = loop.advance(mesh, *shape.unflatten(leaves))
            return jax.tree.leaves((end, loop.measure(mesh, meter, [end.means])))

        exported = jax.export.export(jax.jit(advance), platforms=["cuda", "tpu"])(*leaves)
    program = exported.mlir_module()
    assert not re.search(
        r"custom_call @(\w*callback|mgadsgd)|stablehlo\.(send|recv|outfeed)", program
    )
    dots = re.findall(r"stablehlo\.dot_general.*", program)
    assert dots
    assert all("precision = [HIGHEST, HIGHEST]" in dot for dot in dots)
