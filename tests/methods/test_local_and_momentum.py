"""Local steps, and momentum for nodes whose data differ: known values and fixed points."""

from itertools import islice

import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.parts.coin import BLOCK, Coin
from tests.methods.harness import World, error, iterations_to_1e8, lollipop, reference, walk
from tests.methods.transcriptions.local import scaffold

L = 100.0


def on_a_complete_graph(world):
    return World(world.problem, mg.networks.complete(16), world.start, world.noise)


def end_of(method, world):
    options = {"iterations": 6000, "records": 21, "fast_path": False}
    return mg.run(method, world.problem, world.network, **options).x[0]


@pytest.mark.parametrize("server_step", [1.0, 0.5])
def test_k_gt_on_a_complete_graph_is_scaffold(server_step):
    world, options = on_a_complete_graph(lollipop(noise=0.3)), {"global_stepsize": server_step}
    ours, _ = walk(mg.methods.k_gt(stepsize=0.1, local_steps=3, **options), world, 10)
    expected = list(islice(scaffold(world, lambda k: 0.1, 3, **options), 10))
    np.testing.assert_allclose(ours, expected, atol=1e-13)


def test_local_dsgd_and_fedavg_stall_at_the_known_errors():
    method, federated = mg.methods.local_dsgd(stepsize=0.2 / L), on_a_complete_graph(reference())
    assert error(federated, walk(method, federated, 20)[0][-1]) == pytest.approx(0.302753, abs=5e-7)
    assert error(federated, end_of(method, federated)) == pytest.approx(0.031, abs=5e-4)
    assert error(reference(), end_of(method, reference())) == pytest.approx(0.588, abs=5e-4)


@pytest.mark.parametrize(("name", "expected"), [("k-gt", 3799), ("led", 1738)])
def test_the_iterations_to_an_error_of_1e8(name, expected):
    assert iterations_to_1e8(mg.methods.get(name), reference(), 4000)[0] == expected


def test_scaffnew_takes_about_the_known_iterations_and_rounds():
    on_the_ring = iterations_to_1e8(mg.methods.scaffnew(), reference(), 4000)
    assert on_the_ring == pytest.approx((1757, 1088), rel=0.05)
    federated = on_a_complete_graph(reference())
    iterations, rounds = iterations_to_1e8(mg.methods.scaffnew(lazy=False), federated, 4000)
    assert iterations == pytest.approx(1736, rel=0.05)
    assert rounds == pytest.approx(176, abs=3 * 176**0.5)


@given(p=st.floats(0.01, 1), number=st.integers(0, 2**31 - 1), throws=st.integers(0, 2 * BLOCK + 1))
def test_the_heads_charged_are_those_thrown(p, number, throws):
    coin = Coin.of(p, number)
    heads = coin.shows_heads(np.arange(throws)).sum()
    assert coin.heads_before(np.array(throws)) == heads
    assert abs(heads - p * throws) <= 1 + 5 * (p * throws) ** 0.5


@pytest.mark.parametrize("name", ["led", "scaffnew"])
def test_w_itself_is_refused_where_it_has_negative_eigenvalues(name):
    with pytest.raises(mg.InputError, match="leave lazy on"):
        walk(mg.methods.get(name, lazy=False), reference(), 1)


@pytest.mark.parametrize("name", ["qg-dsgdm", "decentlam"])
def test_momentum_stops_where_dsgd_does_at_the_same_step(name):
    end = end_of(mg.methods.get(name, stepsize=0.1 / L), reference())
    options = {"iterations": 30_000, "records": 21, "fast_path": False}
    plain = mg.run(
        mg.methods.dsgd(stepsize=0.1 / L), reference().problem, reference().network, **options
    )
    np.testing.assert_allclose(end, plain.x[0], atol=1e-9)
    assert error(reference(), end) == pytest.approx(0.244, abs=5e-4)


def test_plain_momentum_stops_where_dsgd_does_at_a_longer_step():
    end = end_of(mg.methods.decentralized(optimizer=optax.sgd(0.1 / L, 0.9)), reference())
    np.testing.assert_allclose(end, end_of(mg.methods.dsgd(stepsize=1 / L), reference()), atol=1e-9)
    assert error(reference(), end) == pytest.approx(0.608, abs=5e-4)


@pytest.mark.parametrize("name", ["qg-dsgdm", "decentlam", "scaffnew", "k-gt", "led"])
def test_a_warm_up_may_start_at_zero(name):
    world = lollipop()
    iterates, _ = walk(mg.methods.get(name, stepsize=lambda k: 0.01 * k), world, 8)
    np.testing.assert_allclose(iterates[0], world.start, atol=1e-14)
    assert error(world, iterates[-1]) < 1
