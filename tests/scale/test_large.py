import numpy as np
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import entries
from mgadsgd_jax.mixers import mixer_for


def test_gossip_on_a_ring_of_100_000():
    ring = mg.networks.ring(100_000)
    V = before = np.random.default_rng(0).normal(size=(ring.n, 2))
    mixed, eta = mg.gossip.fga(ring, V, 9), mg.gossip.default_eta(ring)
    for _ in range(9):
        V, before = (1 + eta) * (np.roll(V, 1, 0) + V + np.roll(V, -1, 0)) / 3 - eta * before, V
    np.testing.assert_allclose(mixed, V, atol=1e-11)
    assert entries(mixer_for(ring)) <= 4 * ring.n


def test_one_long_row_does_not_widen_the_others():
    A = sparse.random_array((2000, 5000), density=0.001, rng=0).tolil()
    A[0] = 0.01
    problem = mg.problems.logistic(A, np.arange(2000) % 2, 4, 0.01)
    assert entries(problem.oracle("full", Hardware())) < 5 * A.nnz
    trace = mg.run(mg.methods.dsgd(batch=4), problem, mg.networks.ring(4), rounds=5)
    expected = problem.value(trace.x[0].mean(0)) - problem.f_star
    np.testing.assert_allclose(trace.gap[0, -1], expected, rtol=1e-8)
