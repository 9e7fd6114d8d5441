"""A huge budget is counted exactly or refused, without listing its iterations."""

import jax
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.core import Plan, clock
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.parts import coin
from mgadsgd_jax.parts.budget import LEAP, Budget
from tests import samples
from tests.methods.table import all_but_some_are_exhaustive


def plan(method, network, **budget):
    return Plan.of(
        method, samples.logistic(), network, Budget.of(budget, mg.Timing(sample=1e-3, round=1.0)), 5
    )


@all_but_some_are_exhaustive("mgadsgd", "apm-c", "dsgd")
def test_no_cost_and_no_clock_wraps(name):
    accepted = 0
    for network in (samples.ring(), samples.lossy()):
        for unit, amount in ((unit, 10**power) for unit in UNITS for power in (9, 13, 19, 30)):
            try:
                found = plan(mg.methods.get(name), network, **{unit: amount})
            except mg.InputError:
                continue
            accepted, spent = accepted + 1, found.context.spent(found.recursion, found.stops)
            assert all((np.diff(costs) >= 0).all() for costs in spent.values())
            one_more = found.context.charged(found.recursion, found.iterations + 1)
            assert found.context.budget.charge({u: c[-1] for u, c in spent.items()}) <= amount
            assert one_more > amount
            assert network.changes is None or spent["rounds"][-1] < 2**31
    assert accepted


@pytest.mark.parametrize(
    ("method", "network", "budget", "words"),
    [
        (mg.methods.apm_c(), samples.lossy, {"iterations": 1e9}, "limit on a network that changes"),
        (mg.methods.apm_c(), samples.lossy, {"iterations": 1e6}, "limit is 2,000,000,000"),
        (mg.methods.mgadsgd(), samples.lossy, {"iterations": 1e9}, "limit is 2,000,000,000"),
        (mg.methods.apm_c(), samples.ring, {"iterations": 1e9}, r"4e\+18 bits"),
        (mg.methods.apm_c(growth=1e4), samples.ring, {"iterations": 3e5}, "in one iteration"),
        (mg.methods.dsgd(batch=1e12), samples.ring, {"iterations": 1e9}, r"4e\+18 samples"),
    ],
)
def test_what_cannot_be_counted_is_refused(method, network, budget, words):
    with pytest.raises(mg.InputError, match=words):
        mg.build(method, samples.logistic(), network(), **budget)


def test_so_is_such_a_depth():
    for call in (
        lambda: mg.methods.mgadsgd(depth=2**31),
        lambda: mg.gossip.plain(samples.ring(), np.ones(6), 2**32 + 1),
        lambda: mg.optim.decentralize(optax.sgd(0.1), samples.ring(), depth=2**31),
    ):
        with pytest.raises(mg.InputError, match="must be at most 2,000,000,000"):
            call()


def test_a_budget_far_too_long_is_refused_without_throwing_its_coins(monkeypatch):
    def heads_by_block(number, threshold, blocks):
        assert blocks * coin.BLOCK <= LEAP
        return np.full(blocks, coin.BLOCK * threshold // coin.SIDES)

    monkeypatch.setattr(coin, "_heads_by_block", heads_by_block)
    with pytest.raises(mg.InputError, match="more than 2,000,000,000 iterations"):
        plan(mg.methods.scaffnew(probability=0.3), samples.ring(), rounds=1e9)


def test_xla_counts_the_heads_that_numpy_throws(monkeypatch):
    monkeypatch.setattr(coin, "FEW_BLOCKS", 1)
    monkeypatch.setattr(coin, "CHUNK", 16)
    thrown, counts = coin.Coin.of(0.3, 12345), np.array([17 * coin.BLOCK + 5, 3, 2 * coin.BLOCK])
    heads = np.cumsum(thrown.shows_heads(np.arange(counts.max())))[counts - 1]
    found = jax.make_jaxpr(lambda: thrown.heads_before(counts))  # as in a traced `mg.build`
    np.testing.assert_array_equal(jax.core.eval_jaxpr(found().jaxpr, found().consts)[0], heads)


def test_the_clock_is_the_same_when_it_is_listed_in_pieces(monkeypatch):
    monkeypatch.setattr(clock, "LISTED_AT_ONCE", 7)
    found = plan(mg.methods.apm_c(growth=1), samples.lossy(), iterations=30)
    np.testing.assert_array_equal(found.clock.starts, np.arange(31).cumsum())


def test_a_long_run_can_be_built_and_lowered():
    algorithm = mg.build(mg.methods.apm_c(), samples.logistic(), samples.ring(), iterations=1e8)
    assert algorithm.mixer.most_rounds >= algorithm.recursion.depth(10**8 - 1)
    program = jax.make_jaxpr(lambda: mg.simulate(algorithm, 0, records=2))()
    assert "[100000000]" not in str(program)


def test_a_burst_longer_than_any_run_does_not_end():
    mixer = mixer_for(mg.networks.with_failures(samples.ring(), 0.5, burst=2**32))
    at = jax.jit(lambda round: mixer.at(np.uint32([0, 1]), round)(np.eye(6)))
    assert 0 < np.count_nonzero(at(0) - samples.ring().matrix()) < 18
    np.testing.assert_array_equal(at(0), at(1000))


def test_an_optimizers_clock_starts_over_at_the_end_of_a_period():
    network, X = mg.networks.one_peer_exponential(6), np.arange(6.0)  # a period of 3
    optimizer = mg.optim.decentralize(optax.sgd(0.1), network, depth=1000)
    late = optimizer.init(X)._replace(clock=np.int32(2 * 10**9 - 20))
    after = optimizer.update(np.zeros(6), late, X)[1].clock
    assert 0 <= after < 1000
    assert after % 3 == (2 * 10**9 - 20 + 1000) % 3
