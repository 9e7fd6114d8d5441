"""The rivals as their authors run them: their matrix, their step and their setting."""

import networkx as nx
import numpy as np
import pytest
from scipy.special import expit

import mgadsgd_jax as mg
from mgadsgd_jax.parts.shift import widest_round
from tests import samples
from tests.methods.harness import lollipop, plan_of, reference
from tests.methods.table import TABLE


def settled(name, problem=None, network=None, **options):
    method = mg.methods.get(name, **options)
    plan = plan_of(method, problem or samples.logistic(), network or samples.ring(), 100)
    return plan.recursion.parameters()


def mudag_beside_nesterov(A, y, l2, iterations, **gossip):
    """The paper's network: 100 nodes, W = I − Laplacian/its top eigenvalue, and 1 − λ₂ = 0.05.

    The paper reports 6 rounds. With the usual η it takes 7; with a smaller η, 6 do.
    Returns the final gaps of Nesterov's method, of Mudag as published, and of Mudag if lazy.
    """
    laplacian = nx.laplacian_matrix(nx.gnp_random_graph(100, 0.1, seed=70)).toarray()
    network = mg.networks.from_matrix(np.eye(100) - laplacian / np.linalg.eigvalsh(laplacian)[-1])
    assert 1 - network.lambda_2 == pytest.approx(0.05, abs=0.005)
    problem = mg.problems.logistic(A, y, 100, l2, "iid")
    gram = A.T @ A
    L = np.linalg.eigvalsh(gram @ np.eye(A.shape[1]))[-1] / (4 * len(y)) + l2
    x = ahead = np.zeros(A.shape[1])
    for _ in range(iterations):
        x, before = ahead - (A.T @ (expit(A @ ahead) - (y > 0)) / len(y) + l2 * ahead) / L, x
        ahead = x + (L**0.5 - l2**0.5) / (L**0.5 + l2**0.5) * (x - before)
    methods = (mg.methods.mudag(stepsize="authors", shift=s, **gossip) for s in ("least", "lazy"))
    traces = (mg.run(method, problem, network, iterations=iterations) for method in methods)
    return problem.value(x) - problem.f_star, *(trace.gap[0, -1] for trace in traces)


@pytest.mark.filterwarnings("ignore:.*diverged")
def test_mudag_follows_nesterovs_method_on_its_papers_network():
    random = np.random.default_rng(0)
    A = 1.0 * (random.random((3000, 20)) < 0.3)
    y = np.sign((A - 0.3) @ random.normal(size=20) + 2 * random.normal(size=3000))
    nesterov, published, lazy = mudag_beside_nesterov(A, y, 1e-3, 150, depth=7)
    assert published == pytest.approx(nesterov, rel=0.02)
    assert not lazy < 100 * nesterov


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize(
    ("l2", "iterations", "gossip"),
    [(1e-4, 900, {"depth": 7}), (1e-3, 300, {"depth": 6, "eta": 0.45})],
)
def test_and_on_its_papers_data(real_data, l2, iterations, gossip):
    data = mg.data.load(real_data / "datasets" / "a9a")
    nesterov, published, lazy = mudag_beside_nesterov(
        data.features, data.labels, l2, iterations, **gossip
    )
    assert published == pytest.approx(nesterov, rel=0.02) and nesterov < 1e-8
    assert not lazy < 100 * nesterov


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "options", "rounds"),
    [
        ("acc-vr-extra", {"stepsize": "authors", "shift": "least"}, 3700),
        ("scaffnew", {"shift": "least", "batch": "full"}, 5130),
        ("ogt", {"stepsize": 100, "tau": 0.1, "probability": 0.3}, 2000),
    ],
)
def test_rounds_on_the_digits_are_those_of_a_separate_implementation(name, options, rounds):
    data = mg.data.digits()
    problem = mg.problems.logistic(data.features, data.labels, 32, kappa=1e4, split="contiguous")
    trace = mg.run(mg.methods.get(name, **options), problem, mg.networks.ring(32), rounds=6000)
    reached = trace.rounds[np.argmax(trace.gap[0] < 1e-8 * trace.gap[0, 0])]
    assert reached == pytest.approx(rounds, rel=0.05)


@pytest.mark.exhaustive
@pytest.mark.parametrize("links", [0, 0.3])
def test_adom_plus_has_no_bias_even_where_links_fail(links):
    network = mg.networks.with_failures(reference().network, links)
    gap = mg.run(mg.methods.adom_plus(), reference().problem, network, rounds=80_000).gap[0]
    assert gap[-1] < 1e-14 * gap[0]


def test_the_authors_steps():
    world, L = lollipop(), samples.logistic().L
    mudag = settled("mudag", world.problem, world.network, stepsize="authors")
    assert mudag["stepsize"] == pytest.approx(1 / np.linalg.norm(world.A.mean(0), 2))
    for name, share in {"acc-vr-extra": 1, "acc-gt": 0.1, "acc-gt-ca": 0.35**3 / 119}.items():
        assert settled(name, stepsize="authors")["stepsize"] == pytest.approx(share / L)


@pytest.mark.parametrize(
    "name", [n for n in TABLE if "shift" in mg.methods.get(n).definition.options and n != "ogt"]
)
def test_each_shift_is_searched_and_is_told_apart_in_stored_results(name):
    shifts = mg.methods.get(name).definition.search["shift"]
    network = mg.networks.ring(samples.NODES, weights="lazy-metropolis")
    reports = [settled(name, network=network, shift=shift) for shift in shifts]
    assert reports[0] == settled(name, network=network) and len(set(map(str, reports))) == 3


def test_the_least_shift_leaves_no_round_a_negative_eigenvalue():
    pairs = mg.networks.base_graph(8)
    assert widest_round(mg.networks.random_matchings(samples.ring())) == 1
    assert widest_round(pairs) == pytest.approx(1)
    star = mg.networks.star(6).matrix()
    swaps = mg.networks.periodic([star, np.eye(6)[::-1]])
    assert widest_round(swaps) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mudag", {"shift": "lest"}, "did you mean 'least'"),
        ("mudag", {"stepsize": "author"}, "did you mean 'authors'"),
        ("dsgd", {"stepsize": "authors"}, "stepsize must be"),
        ("led", {"shift": "least", "lazy": False}, "give only shift"),
        ("led", {"shift": "none"}, "without negative eigenvalues"),
        ("nids", {"shift": "none"}, "above -1/3"),
        ("ogt", {"momentum": 0.9}, "at most 0.5"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(mg.InputError, match=message):
        settled(name, **options)
