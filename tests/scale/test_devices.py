import subprocess
import sys
from collections import Counter

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.base.partition import Partition, stack_padded
from mgadsgd_jax.mixers import mixers_for_blocks
from mgadsgd_jax.mixers.halo import Halo
from mgadsgd_jax.mixers.neighbours import Links
from tests import samples
from tests.methods.table import exhaustive_unless


@pytest.mark.parametrize("flags", [[], exhaustive_unless(False, ["--exhaustive"])])
def test_nodes_on_eight_devices(flags):
    subprocess.run([sys.executable, "-m", "tests.scale.on_eight_devices", *flags], check=True)


@given(st.integers(0, 2**32 - 1), st.integers(2, 14), st.integers(1, 8))
def test_each_row_arrives_once_in_as_few_permutations_as_can_be(seed, n, devices):
    hears = np.random.default_rng(seed).random((n, n)) < 0.4
    targets, sources = np.nonzero(hears & ~np.eye(n, dtype=bool))
    partition = Partition(n, min(devices, n), "nodes")
    halo = Halo.of(Links(n, targets, sources, np.ones(len(targets))), partition)
    blocks = stack_padded([np.array(partition.nodes(each)) for each in range(partition.devices)])
    for route, sent in zip(halo.routes, halo.sends, strict=True):
        assert all(len(set(ends)) == len(route) for ends in zip(*route, strict=True))
        arrived = np.zeros(sent.shape, int)
        for sender, receiver in route:
            arrived[receiver] = blocks[sender, sent[sender]]
        blocks = np.hstack([blocks, arrived])
    listener, speaker = partition.locate(targets)[0], partition.locate(sources)[0]
    np.testing.assert_array_equal(blocks[listener, halo.places], sources)
    pairs = {(p, q) for p, q in zip(speaker, listener, strict=True) if p != q}
    assert sorted(pair for route in halo.routes for pair in route) == sorted(pairs)
    busiest = (max(Counter(ends).values()) for ends in zip(*pairs, strict=True))
    assert len(halo.routes) == max(busiest, default=0)


@pytest.mark.parametrize(("n", "most"), [(8, 1), exhaustive_unless(False, 16, 8)])
def test_a_matching_takes_only_the_permutations_that_it_needs(n, most):
    """Among few devices each pair has one of its own, so that a device sends one copy at most."""
    network = mg.networks.random_matchings(mg.networks.complete(n))
    turns = mixers_for_blocks(network, Partition(n, n, "nodes"), np.ones(1))[0].inner
    turns = turns.at(np.array([1, 2], np.uint32), 0)
    weights = jax.jit(jax.vmap(turns.whole.weights_in))(np.arange(50))
    for chosen, needed in zip(weights, jax.vmap(turns._needed, (0, None))(weights, 0), strict=True):
        pieces = [turns.pieces[number] for number in needed if number < len(turns.pieces)]
        sent = [pair for piece in pieces for route in piece.routes for pair in route]
        assert {(i, j) for i, j in network.edges[np.asarray(chosen) > 0]} <= set(sent)
        assert max(Counter(sender for sender, _ in sent).values()) <= most


def test_compression_with_nodes_spread_resumes_from_a_state_without_copies():
    method = mg.methods.choco_sgd(compressor="top-k:1", order="cta")
    setting, x0 = (method, samples.quadratic(), samples.ring()), np.arange(samples.quadratic().d)
    whole = mg.run(*setting, rounds=12, records=2, x0=x0)
    half = mg.run(*setting, rounds=6, records=2, x0=x0, spread="nodes")
    assert len(half.ending.progress.variables) == 2  # X and H, as checkpoints have always held
    rest = mg.run(*setting, rounds=12, records=2, resume=half, spread="nodes")
    np.testing.assert_allclose(rest.x, whole.x, rtol=1e-10)


def test_a_users_loss_with_nodes_spread():
    def loss(params, batch):
        return ((batch[0] @ params["w"] - batch[1]) ** 2).mean()

    problem = mg.problems.from_loss(loss, {"w": np.ones(4)}, samples.table(), 5, "dirichlet:1")
    setting = mg.methods.dsgd(stepsize=0.05), problem, mg.networks.ring(5)
    traces = [mg.run(*setting, rounds=9, seeds=2, spread=how) for how in ("seeds", "nodes")]
    for pair in zip(*(jax.tree.leaves((t.metrics, t.x)) for t in traces), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-10, atol=1e-13)


def test_a_sweep_with_nodes_spread_diverges_in_the_same_iteration():
    setting = {"dsgd": {"stepsize": [0.1, 4.0]}}, samples.quadratic(), samples.ring()
    with pytest.warns(RuntimeWarning, match="diverged"):
        both = [mg.sweep(*setting, rounds=40, seeds=2, spread=how) for how in ("seeds", "nodes")]
    for one, other in zip(*both, strict=True):
        np.testing.assert_allclose(one.trace.gap, other.trace.gap, rtol=1e-10)
        np.testing.assert_array_equal(one.trace.diverged_at, other.trace.diverged_at)
