"""Push-sum on a chain whose nodes all send to node 0 too, where the weights halve at each node."""

from fractions import Fraction
from functools import cache

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from tests.communication import transcriptions as plain
from tests.methods.table import exhaustive_unless


def arcs(n):
    return [(j, j + 1) for j in range(n - 1)] + [(j, 0) for j in range(1, n)]


@cache
def chain(n):
    return mg.networks.from_graph(nx.DiGraph(arcs(n)), directed=True)


@pytest.mark.parametrize("scale", [1.0, 1e-20])
def test_push_sum_is_right_where_float32_cannot_hold_the_weights(scale):
    V, C = scale * np.arange(150.0), plain.weights(150, arcs(150))[0]
    with jax.enable_x64(False):
        gossip = jax.jit(lambda V, rounds: mg.gossip.push_sum(chain(150), V, rounds))
        for rounds in (0, 1, 100, 300, 20_000):
            P = np.linalg.matrix_power(C, rounds)
            np.testing.assert_allclose(gossip(V, rounds), P @ V / P.sum(1), atol=3e-4 * scale)


@pytest.mark.exhaustive
def test_and_where_float64_cannot():
    np.testing.assert_allclose(mg.gossip.push_sum(chain(1500), np.arange(1500.0), 4000), 749.5)


def test_push_sum_where_a_node_keeps_nothing_and_hears_next_to_nothing():
    tiny, V = Fraction(1, 2**40), np.array([3, 1, 8])
    C = np.array([[Fraction(1, 2) - tiny, 1, 1], [Fraction(1, 2), 0, 0], [tiny, 0, 0]])
    P = C @ C @ C
    with jax.enable_x64(False):
        found = mg.gossip.push_sum(mg.networks.from_matrix(C.astype(float), directed=True), V, 3)
    np.testing.assert_allclose(found, (P @ V / P.sum(1)).astype(float), rtol=1e-6)


def test_push_sum_keeps_each_dtype_and_has_a_derivative():
    V = {"half": np.arange(40, dtype=np.float16), "single": np.ones((40, 2), np.float32)}
    found = mg.gossip.push_sum(chain(40), V, 300)
    assert [leaf.dtype for leaf in found.values()] == [np.float16, np.float32]
    np.testing.assert_array_equal(found["half"], 19.5)
    slope = jax.grad(lambda V: mg.gossip.push_sum(chain(40), V, 300)[-1])(np.arange(40.0))
    np.testing.assert_allclose(slope, 1 / 40)


def test_in_optax_half_precision_survives_small_weights():
    optimizer, X = mg.optim.decentralize(optax.sgd(0.1), chain(40), "push-sum"), np.full(40, 0.01)

    def update(_, carry):
        change, state = optimizer.update(jnp.zeros_like(carry[0]), carry[1], carry[0])
        return carry[0] + change, state

    X = X.astype(np.float16)
    np.testing.assert_array_equal(jax.lax.fori_loop(0, 200, update, (X, optimizer.init(X)))[0], X)


@pytest.mark.parametrize("name", ["sgp", "push-diging", "optax"])
def test_methods_refuse_weights_that_their_precision_cannot_hold(name):
    def start(n):
        if name == "optax":
            return mg.optim.decentralize(optax.sgd(0.1), chain(n), "push-sum").init(jnp.ones(n))
        problem = mg.problems.random_quadratic(n, 2)
        return mg.build(mg.methods.get(name), problem, chain(n), rounds=10)

    start(150)
    with jax.enable_x64(False), pytest.raises(mg.InputError, match=r"1.7e-43.*push-pull.*float64"):
        start(150)


@pytest.mark.parametrize("name", ["sgp", exhaustive_unless(False, "push-diging")])
def test_a_weight_that_underflows_unforeseen_is_not_divided_by(name):
    problem = mg.problems.quadratic(np.ones((3, 1, 1)), np.zeros((3, 1)))
    with jax.enable_x64(False):
        algorithm = mg.build(mg.methods.get(name), problem, chain(3), rounds=1)
        state = algorithm.init(0)
        light = state.variables._replace(w=np.float32([1e-35, 1e-35, 3]))
        x = algorithm.step(state._replace(variables=light)).x
    assert np.isnan(x[:, 0]).tolist() == [False, True, False]
