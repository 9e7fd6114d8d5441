"""Derivatives through a run match finite differences, or are refused; they are never 0 in error."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from tests import samples
from tests.methods.table import all_but_some_are_exhaustive, exhaustive_unless

W = samples.ring().matrix()
EDGE = np.zeros(6)
EDGE[[0, 3]] = 1, -1
SHORTCUT = np.outer(EDGE, EDGE)  # W − t SHORTCUT gives a new edge the weight t


def final_gap(method, network=None, x0=None, problem=None):
    problem, network = problem or samples.logistic(), network or samples.ring()
    algorithm = mg.build(method, problem, network, iterations=8)
    return mg.simulate(algorithm, 1, records=3, x0=x0)[0]["gap"][-1]


def assert_matches_differences(f, at, h=1e-6, rtol=1e-5):
    """The differences are taken without a tracer, so by other code than the derivative."""
    at = np.asarray(at, float)
    slopes = jax.jit(jax.grad(f))(at)
    steps = h * np.eye(len(at))
    expected = [(f(at + step) - f(at - step)) / (2 * h) for step in steps]
    assert np.abs(expected).min() > 1e-7
    np.testing.assert_allclose(slopes, expected, rtol=rtol)


@pytest.mark.parametrize(
    ("name", "options", "lossy"),
    [
        ("mgadsgd", {"depth": 3}, False),
        pytest.param("mgadsgd", {"depth": 3}, True, marks=pytest.mark.slow_to_optimise),
        exhaustive_unless(False, "tracked", {}, True),
        exhaustive_unless(False, "opapc", {}, False),
        exhaustive_unless(False, "mudag", {"depth": 4}, False),
    ],
)
def test_by_stepsize_and_momentum(name, options, lossy):
    def gap(p):
        method = mg.methods.get(name, stepsize=p[0], momentum=p[1], **options)
        return final_gap(method, samples.lossy() if lossy else None)

    assert_matches_differences(gap, [0.3, 0.2])


@pytest.mark.slow_to_optimise
@all_but_some_are_exhaustive(
    "mgadsgd",
    "damped",
    "d-masg",
    "gt-saga",
    among=["mgadsgd", "damped", "dsgt", "acc-gt", "d-masg", "lmt", "decentralized", "gt-saga"],
)
def test_by_a_stepsize_from_which_other_defaults_follow(name):
    options = {"mgadsgd": {"depth": 2}, "gt-saga": {"batch": 2}}.get(name, {})
    assert_matches_differences(
        lambda p: final_gap(mg.methods.get(name, stepsize=p[0], **options)), [0.1]
    )


@pytest.mark.parametrize(
    "schedule", [mg.methods.decay, lambda first, last: optax.linear_schedule(first, last, 4)]
)
def test_by_the_values_in_a_schedule(schedule):
    def gap(p):
        return final_gap(mg.methods.dsgd(stepsize=schedule(p[0], p[1])))

    # optax computes in float32, which needs a long step.
    assert_matches_differences(gap, [0.3, 0.8], h=1e-2, rtol=1e-2)


@pytest.mark.parametrize(
    "method",
    [
        mg.methods.dsgd(stepsize=0.3),
        mg.methods.mgadsgd(stepsize=0.3, momentum=0.2, depth=3, eta=0.1),
        mg.methods.exact_diffusion(stepsize=0.3),
    ],
    ids=lambda method: method.name,
)
def test_by_the_mixing_matrix(method):
    assert_matches_differences(
        lambda t: final_gap(method, mg.networks.from_matrix(W - t[0] * SHORTCUT)), [0.1]
    )


def test_by_the_start():
    assert_matches_differences(lambda x0: final_gap(mg.methods.tracked(), x0=x0), [1, 2, -1, 0.5])


@pytest.mark.parametrize("kind", ["fga", "plain", "chebyshev"])
def test_through_gossip(kind):
    V, average = np.arange(6.0) ** 2, getattr(mg.gossip, kind)
    options = {"eta": 0.2} if kind == "fga" else {}

    def first_node(p):
        network = mg.networks.from_matrix(W - p[0] * SHORTCUT, spectrum=(-0.5, 0.7))
        return average(network, p[1] * V, 3, **options)[0]

    assert_matches_differences(first_node, [0.1, 2.0])


def test_vmap_over_stepsizes_and_matrices():
    def gap(stepsize, t):
        network = mg.networks.from_matrix(W - t * SHORTCUT)
        return final_gap(mg.methods.dsgd(stepsize=stepsize), network)

    steps, weights = np.array([0.1, 0.3]), np.array([0.05, 0.2])
    np.testing.assert_allclose(jax.vmap(gap)(steps, weights), list(map(gap, steps, weights)), 1e-10)


@pytest.mark.parametrize(
    ("method", "advice"),
    [
        (mg.methods.mgadsgd(), "set depth and eta"),
        (mg.methods.mgadsgd(depth=2), "set eta"),
        (mg.methods.tracked(depth=2), "spectrum="),
    ],
)
def test_a_default_that_needs_the_spectrum_names_what_to_set(method, advice):
    with pytest.raises(mg.InputError, match=advice):
        jax.grad(lambda W: final_gap(method, mg.networks.from_matrix(W)))(W)


def test_a_traced_matrix_that_does_not_mix_gives_nan():
    gap = jax.jit(lambda W: final_gap(mg.methods.dsgd(stepsize=0.1), mg.networks.from_matrix(W)))
    assert np.isfinite(gap(W))
    assert np.isnan(gap(1.1 * W))


def run(method=None, problem=None, network=None):
    method, problem = method or mg.methods.dsgd(stepsize=0.1), problem or samples.logistic()
    return mg.run(method, problem, network or samples.ring(), rounds=5).metrics["consensus"].sum()


def scaled_loss(t):
    return lambda x, a: t * jnp.mean((a @ x - 1) ** 2)


A, Y = samples.table()
IMPURE = {
    "stepsize": lambda t: run(mg.methods.dsgd(stepsize=t)),
    "schedule": lambda t: run(mg.methods.dsgd(stepsize=lambda k: t / (k + 1))),
    "optimizer": lambda t: run(mg.methods.decentralized(optimizer=optax.sgd(t))),
    "matrix": lambda t: run(network=mg.networks.from_matrix(W - t * SHORTCUT)),
    "loss": lambda t: run(problem=mg.problems.from_loss(scaled_loss(t), A[0], A, 6, "iid")),
    "l2": lambda t: run(problem=mg.problems.ridge(A, Y, 6, t)),
    "features": lambda t: run(problem=mg.problems.ridge(t * A, Y, 6)),
    "sigma": lambda t: run(problem=mg.problems.random_quadratic(6, 2, sigma=t)),
    "losses": lambda t: run(network=mg.networks.with_failures(samples.ring(), links=t)),
    "sweep": lambda t: mg.sweep(
        {"dsgd": {"stepsize": [t]}}, samples.logistic(), samples.ring(), rounds=5
    ),
}


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize("way", IMPURE)
def test_a_tracer_never_becomes_a_number(way, transform):
    with pytest.raises(mg.InputError, match=r"mg\.simulate"):
        transform(IMPURE[way])(0.1)


@pytest.mark.exhaustive
def test_the_example_learns_better_weights_than_metropolis():
    from experiments.examples import edge_weights

    assert edge_weights.after < 0.8 * edge_weights.before
