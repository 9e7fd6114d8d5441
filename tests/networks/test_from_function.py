"""A network as a function of a key and the round; trees; and no links at all."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.networks import computed, sampling
from tests import samples
from tests.methods.table import TABLE, all_but_some_are_exhaustive, exhaustive_unless

N, nets = samples.NODES, mg.networks
RING = samples.ring().matrix()


def in_turn(kind):
    """Three matrices, of which none connects the nodes."""
    rounds = []
    for first in range(3):
        senders, W = np.array([first, first + 3]), np.eye(N)
        W[(senders + 1) % N, senders] = 0.3
        W = np.maximum(W, W.T) if kind == "undirected" else W
        rounds.append(W + np.diag(1 - W.sum(0)))
    if kind == "balanced":
        rounds = [(np.eye(N) + np.roll(np.eye(N), shift, 0)) / 2 for shift in (2, 3, 4)]
    return np.array([W.T for W in rounds] if kind == "rows" else rounds)


CHANGING = [name for name in TABLE if not mg.methods.get(name).definition.fixed_network]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(exhaustive_unless(name == "damped", name, "undirected") for name in CHANGING),
        *(
            exhaustive_unless((name, kind) == ("push-pull", "rows"), name, kind)
            for name in ("sgp", "push-diging", "push-pull")
            for kind in ("columns", "rows", "balanced")
        ),
    ],
)
def test_a_function_that_restates_periodic_gives_its_curves_on_defaults(name, kind):
    rounds, directed = in_turn(kind), kind != "undirected"
    restated = nets.from_function(lambda key, r: jnp.asarray(rounds)[r % 3], N, directed=directed)
    found, expected = (
        mg.run(mg.methods.get(name), samples.logistic(), network, iterations=12, seeds=2)
        for network in (restated, nets.periodic(rounds, directed=directed))
    )
    assert found.rounds[-1] == expected.rounds[-1]
    np.testing.assert_allclose(found.gap, expected.gap, rtol=1e-8, atol=1e-14)


def test_each_seed_and_round_has_its_own_matrix_and_the_mean_is_the_expected_one():
    network = nets.from_function(samples.random_links(N), N)
    np.testing.assert_allclose(network.matrix(), 0.7 * np.eye(N) + 0.3 / N, atol=0.01)
    method, problem = mg.methods.dsgd(batch="full"), samples.quadratic()
    trace = mg.run(method, problem, network, rounds=30, seeds=3, records=2)
    assert len(set(trace.gap[:, -1])) == 3
    key = jax.random.fold_in(jax.random.key(0), 2)
    curves, _ = mg.simulate(mg.build(method, problem, network, rounds=30), key, records=2)
    np.testing.assert_allclose(curves["gap"], trace.gap[2], rtol=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("chance", [0.02, 0.9])
def test_damped_finds_a_safe_depth_from_the_sample(chance):
    network = nets.from_function(samples.random_links(N, chance), N)
    problem = mg.problems.random_quadratic(N, kappa=1000)
    trace = mg.run(mg.methods.damped(), problem, network, iterations=1500, seeds=4)
    assert trace.gap[:, -1].max() < 1e-12 * trace.gap[0, 0]


def after(round, W):
    return lambda key, r: jnp.where(r < round, RING, W)


@pytest.mark.parametrize(
    ("f", "directed", "says"),
    [
        (RING, False, "must be a function"),
        (lambda key, r: jnp.eye(N + 1), False, r"6 × 6 array.*shape \(7, 7\)"),
        (lambda key, r: [RING, RING][r % 2], False, "write it in JAX"),
        (lambda key, r: np.array([RING, RING])[r % 2], False, "write it in JAX"),
        (after(9, np.nan), False, "round 9 has an entry that is not finite"),
        (after(9, 0.9 * RING), False, "round 9 has a row that does not sum to 1"),
        (after(9, 0.9 * RING), True, "round 9 has neither columns nor rows"),
        (after(9, 2 * RING - np.eye(N)), False, "round 9 has a negative entry"),
        (after(9, in_turn("columns")[0]), False, "not symmetric .*directed=True"),
        (after(9, np.roll(np.eye(N), 1, 0)), True, "keeps nothing"),
        (lambda key, r: in_turn("undirected")[0], False, "first 64 rounds is disconnected"),
    ],
)
def test_a_wrong_function_is_refused_before_any_run(f, directed, says):
    with pytest.raises(mg.InputError, match=says):
        nets.from_function(f, N, directed=directed, sample=64)


def test_a_sample_is_computed_once_though_it_turns_unbalanced_late(monkeypatch):
    monkeypatch.setattr(computed, "ENTRIES_AT_ONCE", 4 * N**2)
    asked, stacks, late = [], computed.Function.stacks, in_turn("columns")[0]
    monkeypatch.setattr(computed.Function, "stacks", lambda *a: asked.append(a[2]) or stacks(*a))
    network = nets.from_function(after(9, late), N, directed=True, sample=12)
    expected = nets.periodic([RING] * 9 + [late] * 3, directed=True)
    assert asked == [range(12)]
    np.testing.assert_allclose(network.matrix(), expected.matrix())
    np.testing.assert_allclose(network.row_stochastic.toarray(), expected.row_stochastic.toarray())


@given(st.lists(st.sampled_from([hash(b"a"), hash(b"b")]), max_size=12))
def test_the_period_is_the_shortest_that_is_seen_twice(marks):
    periods = (p for p in range(1, len(marks) // 2 + 1) if marks[p:] == marks[:-p])
    assert sampling._period(marks) == next(periods, None)


def test_a_function_of_a_traced_value_is_refused():
    with pytest.raises(mg.InputError, match="build the network outside"):
        jax.eval_shape(lambda W: nets.from_function(lambda key, r: W, N).n, RING)


@pytest.mark.parametrize(
    "name", ["dsgt", *(exhaustive_unless(False, n) for n in ("mgadsgd", "clipped-gossip", "sgp"))]
)
def test_a_flaw_that_shows_later_is_named_also_in_stored_results(name, tmp_path):
    network = nets.from_function(after(700, 0.9 * RING), N, sample=64)
    with pytest.warns(RuntimeWarning, match="diverged.*round 700 has a row that does not sum"):
        mg.sweep(mg.methods.get(name), samples.quadratic(), network, rounds=900, out=tmp_path)
    (cell,) = mg.results.load(tmp_path)
    assert cell.trace.status == "diverged" and "round 700" in cell.trace.message


@pytest.mark.exhaustive
def test_a_stored_folder_notices_a_change_beyond_the_sample(tmp_path):
    def gap(later, **stored):
        network = nets.from_function(after(100, later), N, sample=64)
        method = mg.methods.dsgd(stepsize=0.05)
        (cell,) = mg.sweep(method, samples.quadratic(), network, rounds=200, **stored)
        return cell.trace.gap[0, -1]

    assert gap(RING, out=tmp_path) == gap(RING, out=tmp_path) != gap(np.eye(N))
    with pytest.warns(RuntimeWarning, match="set aside"):
        assert gap(np.eye(N), out=tmp_path) == gap(np.eye(N))


@pytest.mark.parametrize(("n", "children"), [(1, 2), (15, 2), (11, 3), (5, 1), (4, 9)])
def test_a_tree_is_filled_level_by_level(n, children):
    edges = nets.get(f"tree:{n},children={children}").edges.tolist()
    assert edges == sorted(map(sorted, nx.full_rary_tree(children, n).edges))


@pytest.mark.filterwarnings("ignore:.*ended above its start")
@all_but_some_are_exhaustive("mgadsgd")
def test_without_links_each_node_solves_its_own_problem(name):
    problem, network, method = samples.logistic(), nets.get(f"isolated:{N}"), mg.methods.get(name)
    assert network.beta == 1 and not network.edges.size
    if name == "relay-sgd":
        with pytest.raises(mg.InputError, match="a tree must span it"):
            mg.run(method, problem, network, iterations=5)
        return
    moved = np.outer(np.arange(N) == 0, np.ones(problem.d))
    one, other = (
        mg.run(method, problem, network, iterations=5, x0=x0) for x0 in (0 * moved, moved)
    )
    assert one.status == "ok" and one.x.any()
    assert np.allclose(one.x[0, 1:], other.x[0, 1:], atol=1e-12) != method.definition.centralised
