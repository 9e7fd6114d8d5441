"""CHOCO-SGD, LEAD and BEER against transcriptions, measured values and their identities."""

from itertools import pairwise

import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base import keys
from mgadsgd_jax.core.algorithm import Keys
from tests import samples
from tests.communication import transcriptions as plain
from tests.communication.reference import (
    PROBLEM,
    RING,
    SCATTERED,
    G,
    L,
    assert_same,
    errors,
    fingerprint,
    first,
    iterates,
    states,
)

W, TOP_2, QUANTIZED = RING.matrix(), {"compressor": "top-k:2"}, {"compressor": "max-qsgd:2"}
AUTHORS = {"alpha": 0.5, "mixing": 1.0}


def uniform(k, message):
    """The numbers that seed 0 draws at each node."""
    nodes = Keys.of(np.zeros((1, 2), np.uint32), 16).draws(k).nodes[0]
    return np.asarray(keys.uniform(keys.fold_in(nodes, message), 10), float)


OPERATORS = {
    "top-k:2": lambda V, *_: plain.top(V, 2),
    "random-k:2": lambda V, *when: plain.random(V, 2, uniform(*when)),
    "scaled-random-k:2": lambda V, *when: 5 * plain.random(V, 2, uniform(*when)),
    "max-qsgd:2": lambda V, *when: plain.qsgd(V, 2, uniform(*when), np.inf),
    "qsgd:2": lambda V, *when: plain.qsgd(V, 2, uniform(*when)),
}


@pytest.mark.parametrize(
    ("name", "spec", "shrink", "options"),
    [
        ("choco-sgd", "top-k:2", 1, {}),
        ("choco-sgd", "top-k:2", 1, {"order": "cta"}),
        ("choco-sgd", "qsgd:2", 1 + 10**0.5 / 2, {}),
        ("lead", "max-qsgd:2", 1, {"alpha": 0.4}),
        ("lead", "scaled-random-k:2", 1, {"alpha": 0.2}),
        ("beer", "top-k:2", 1, {}),
        ("beer", "random-k:2", 1, {}),
    ],
)
def test_it_matches_its_transcription(name, spec, shrink, options):
    def c(*arguments):
        return OPERATORS[spec](*arguments) / shrink

    options = {"stepsize": 0.2 / L, "mixing": 0.1, **options}
    theirs = getattr(plain, name.replace("-", "_"))(G, SCATTERED, W, c, **options)
    assert_same(iterates(name, RING, SCATTERED, compressor=spec, **options), theirs)


@pytest.mark.parametrize(
    ("order", "early", "floor"), [("atc", 0.773512, 0.830), ("cta", 0.777349, 0.833)]
)
def test_choco_sgd_stops_where_dsgd_does_on_a_lazier_matrix(order, early, floor):
    run = first(2500, iterates("choco-sgd", RING, stepsize=1 / L, mixing=0.2, order=order, **TOP_2))
    start, end = errors([run[19], run[-1]])
    assert (round(start, 6), round(end, 3)) == (early, floor)
    X, lazier = run[-1], np.eye(16) - 0.2 * (np.eye(16) - W)
    after = lazier @ (X - G(X) / L) if order == "atc" else lazier @ X - G(X) / L
    np.testing.assert_allclose(after, X, atol=1e-9)


def test_beer_has_its_measured_values():
    run = iterates("beer", RING, stepsize=0.2 / L, mixing=0.4, **TOP_2)
    assert fingerprint(errors(run)) == (0.635726, 9770)


def test_lead_with_three_bits_takes_as_many_iterations_as_nids():
    early, late = fingerprint(
        errors(iterates("lead", RING, stepsize=1 / L, **AUTHORS, **QUANTIZED))
    )
    assert (early, late) == (pytest.approx(0.355, abs=0.005), pytest.approx(1731, abs=5))


def test_leads_defaults_converge_where_the_authors_diverge():
    coarse = {"compressor": "scaled-random-k:2"}
    assert not first(300, errors(iterates("lead", RING, **AUTHORS, **coarse)))[-1] < 1e3
    assert first(3000, errors(iterates("lead", RING, **coarse)))[-1] < 0.02


@pytest.mark.parametrize(
    ("name", "options"), [("choco-sgd", TOP_2), ("lead", QUANTIZED), ("beer", TOP_2)]
)
def test_the_mean_takes_a_gradient_step_whatever_is_lost(name, options):
    """So mean(D) = 0 in LEAD, and mean(S) = mean(G) in BEER."""
    run = first(30, states(name, RING, SCATTERED, stepsize=0.2 / L, **options))
    for X, after in pairwise(np.asarray(state.x) for state in run):
        np.testing.assert_allclose(after.mean(0), (X - 0.2 / L * G(X)).mean(0), atol=1e-13)


@pytest.mark.parametrize(
    ("name", "parent", "options"),
    [("choco-sgd", "dsgd", {}), ("choco-sgd", "dsgd", {"order": "cta"}), ("lead", "nids", {})],
)
def test_without_compression_it_is_its_parent(name, parent, options):
    options = {"stepsize": 0.3 / L, **options}
    ours = iterates(name, RING, SCATTERED, compressor="identity", mixing=1.0, **options)
    assert_same(ours, iterates(parent, RING, SCATTERED, **options))


def test_without_compression_beer_is_diging_after_a_first_step_without_gossip():
    a = 0.1 / L
    run = first(
        30, iterates("beer", RING, SCATTERED, compressor="identity", mixing=1.0, stepsize=a)
    )
    diging = iterates("dsgt", RING, SCATTERED - a * G(SCATTERED), stepsize=a, order="cta")
    assert_same(iter(run[1:]), diging, 29)


@pytest.mark.parametrize(
    ("spec", "each"),
    [
        ("choco-sgd:compressor=top-k:2", 2 * 32 + 2 * 4),
        ("lead:compressor=qsgd:2", 32 + 10 * 3),
        ("beer:compressor=sign", 2 * (32 + 10)),
        ("sgp", 11 * 32),
        ("push-diging", 21 * 32),
        ("push-pull", 20 * 32),
    ],
)
def test_the_bits_of_an_iteration(spec, each):
    name, _, compressor = spec.partition(":compressor=")
    method = mg.methods.get(name, **({"compressor": compressor} if compressor else {}))
    bought = [mg.build(method, PROBLEM, RING, bits=100 * each - less).iterations for less in (0, 1)]
    assert bought == [100, 99]


def test_lead_amplifies_rounding_by_as_much_as_the_manual_says():
    method, problem = mg.methods.lead(compressor="qsgd:2"), samples.quadratic()
    one, other = (
        mg.run(method, problem, samples.ring(), rounds=1000, seeds=2, records=4, x0=x0).gap
        for x0 in (np.ones(4), 1 + 1e-15 * np.arange(4))
    )
    assert 1e-4 < np.abs(one / other - 1).max() < 0.2
