"""`mg.simulate` gives the curves of `mg.run`, and both give those of the first release."""

import json
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mgadsgd_jax as mg
from tests import samples
from tests.methods import own
from tests.methods.table import ALIASES, TABLE, USUAL, exhaustive_unless

RELEASED = json.loads((Path(__file__).parent / "released_gaps.json").read_text())
ALWAYS = {*USUAL, *own.KINDS} - ALIASES.keys()
# On a lossy network, what differs between methods is how their rounds are counted.
ALWAYS_LOSSY = ("mgadsgd", "damped", "apm-c", "scaffnew", "sgp", *own.KINDS)
CASES = [
    exhaustive_unless(name in ALWAYS if kind == "fixed" else name in ALWAYS_LOSSY, name, kind)
    for name, gaps in RELEASED.items()
    for kind in gaps
]
ALWAYS_SINGLE = ("mgadsgd", "damped", "tracked", "dsgd", "dsgt", "exact-diffusion", "opapc")
ALWAYS_SINGLE += ("qg-dsgdm", "scaffnew", "gt-saga", "choco-sgd", "sgp", "central-asgd")
SINGLE_CASES = [
    exhaustive_unless(name in ALWAYS_SINGLE if kind == "fixed" else name == "damped", name, kind)
    for name, gaps in RELEASED.items()
    for kind in gaps
]


@cache
def network(kind):
    return samples.ring() if kind == "fixed" else samples.lossy()


def method_of(name):
    return own.method_of(own.KINDS[name]) if name in own.KINDS else mg.methods.get(name)


def seeds_of(key, count):
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(key), jnp.arange(count))


def both_ways(method, problem, network, **budget):
    trace = mg.run(method, problem, network, seeds=2, records=4, key=3, **budget)
    algorithm = mg.build(method, problem, network, **budget)
    curves, state = jax.vmap(lambda key: mg.simulate(algorithm, key, records=4))(seeds_of(3, 2))
    assert curves.keys() == trace.metrics.keys()
    for name, curve in curves.items():
        np.testing.assert_allclose(curve, trace.metrics[name], rtol=1e-10, atol=1e-17)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), state.x, trace.x)
    assert state.k.tolist() == [trace.iterations[-1]] * 2
    return trace


def test_every_method_is_covered_wherever_it_may_run():
    for name in TABLE:
        assert ("lossy" in RELEASED[name]) != mg.methods.get(name).definition.fixed_network


@pytest.mark.slow_to_optimise
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_simulate_and_run_give_the_recorded_gaps(name, kind):
    trace = both_ways(method_of(name), samples.logistic(), network(kind), iterations=30)
    np.testing.assert_allclose(trace.gap[:, -1], RELEASED[name][kind], rtol=1e-8, atol=1e-19)


@pytest.mark.parametrize(("name", "kind"), SINGLE_CASES)
@pytest.mark.filterwarnings("ignore:.*float32's floor")
def test_so_does_a_run_in_float32(name, kind):
    with jax.enable_x64(False):
        options = {"seeds": 2, "records": 4, "key": 3, "iterations": 30}
        gap = mg.run(method_of(name), samples.logistic(), network(kind), **options).gap
    assert gap.dtype == np.float32
    # Rounding moves x, and the gap is its distance from x*, squared. QSGD amplifies rounding.
    distance, amplified = np.sqrt(RELEASED[name][kind]), 0.1 * (name in ("lead", "beer"))
    np.testing.assert_allclose(np.sqrt(gap[:, -1]), distance, rtol=amplified, atol=1e-6)


def test_and_a_simulation_in_float32():
    with jax.enable_x64(False):
        algorithm = mg.build(
            method_of("mgadsgd"), samples.logistic(), samples.ring(), iterations=30
        )
        curves, state = mg.simulate(algorithm, seeds_of(3, 2)[1], records=4)
    assert state.x.dtype == curves["gap"].dtype == np.float32
    assert float(curves["gap"][-1]) == pytest.approx(RELEASED["mgadsgd"]["fixed"][1], rel=1e-3)


def test_every_mixer_and_oracle():
    from scipy import sparse

    A, y = samples.table(300, classes=3)
    wide = mg.problems.softmax(sparse.csr_array(A * (A > 0)), y, 40, 0.1, "dirichlet:1")
    both_ways(mg.methods.mgadsgd(depth=2, batch=2), wide, mg.networks.ring(40), rounds=50)
    matchings = mg.networks.random_matchings(samples.ring())
    both_ways(mg.methods.dsgt(batch="full"), samples.quadratic(), matchings, vectors=50)
    both_ways(mg.methods.dsgd(stepsize=0.05), samples.model(), samples.ring(), samples=20)


def test_a_loop_of_ones_own():
    algorithm = mg.build(mg.methods.tracked(), samples.logistic(), samples.lossy(), iterations=12)
    curves, end = mg.simulate(algorithm, 5, records=13)

    @jax.jit
    def mine(algorithm, key):
        def step(state, _):
            return algorithm.step(state), algorithm.measure(state)["gap"]

        return jax.lax.scan(step, algorithm.init(key), length=algorithm.iterations)

    state, gaps = mine(algorithm, jax.random.key(5))
    np.testing.assert_allclose(gaps, curves["gap"][:-1], rtol=1e-10)
    np.testing.assert_allclose(state.x, end.x, atol=1e-12)


def test_the_start_is_one_point_or_one_a_node():
    problem = samples.quadratic()
    algorithm = mg.build(mg.methods.dsgd(), problem, samples.ring(), iterations=3)
    assert algorithm.measure(algorithm.init(0, problem.x_star))["gap"] < 1e-25
    apart = np.arange(24.0).reshape(6, 4)
    np.testing.assert_array_equal(algorithm.init(0, apart).x, apart)
    with pytest.raises(mg.InputError, match=r"x0 has shape \(3,\)"):
        algorithm.init(0, np.ones(3))
    with pytest.raises(mg.InputError, match="take several with"):
        algorithm.init(seeds_of(0, 3))


def test_new_values_of_the_same_shape_compile_nothing(compilations):
    def gap(stepsize, seed):
        problem = mg.problems.random_quadratic(6, 4, sigma=1, seed=seed)
        algorithm = mg.build(mg.methods.dsgd(stepsize=stepsize), problem, samples.ring(), rounds=9)
        return np.asarray(mg.simulate(algorithm, seed)[0]["gap"])[-1]

    first = gap(0.1, 0)
    compilations.clear()
    assert gap(0.2, 1) != first
    assert compilations == []
