"""With μ = 0 a method has defaults that converge, or names the options with which it runs."""

import re
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import Lasso

import mgadsgd_jax as mg
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.context import Context
from tests import samples
from tests.methods.table import TABLE, every_method, exhaustive_unless, is_for_finite_sums

# What must be set with exact gradients, and what else with noise that grows with the error.
NEEDED = {
    "mgadsgd": ("theta depth", "stepsize"),
    "tracked": ("theta", "stepsize"),
    "damped": ("theta", "stepsize"),
    "msda": ("stepsize momentum inner_steps", ""),
    "apm-c": ("theta", ""),
    "d-masg": ("momentum", "stepsize"),
    "opapc": ("momentum", ""),
    "mudag": ("momentum", ""),
    "ogt": ("momentum", ""),
    "adom-plus": ("mu", ""),
    "central-asgd": ("momentum", "stepsize"),
    "acc-vr-extra": ("theta_1 batch", ""),
}
A = np.random.default_rng(0).normal(size=(48, 6)) @ np.random.default_rng(1).normal(size=(6, 9)) / 7
Y = np.sort(A[:, 0] + 0.1 * np.random.default_rng(2).normal(size=48))
A = A[np.argsort(A[:, 0])]  # of rank 6, and sorted so that the nodes differ


def sensible(name, option, L):
    if option == "momentum":
        return 0.1 if name in ("opapc", "ogt", "msda") else 0.8
    stepsize = 0.01 * L if name == "msda" else mg.methods.decay(0.1 / L, 200)
    values = {
        "theta": 0.1,
        "theta_1": 0.1,
        "theta_2": 0.3,
        "depth": 8,
        "inner_steps": 10,
        "batch": 4,
    }
    return (values | {"mu": L / 100, "stepsize": stepsize})[option]


@cache
def least_squares(l1=0.0):
    return mg.problems.ridge(A, Y, samples.NODES, 0, "contiguous", l1=l1)


def wavy_loss(x, rows):
    return jnp.mean((rows[0] @ x - rows[1]) ** 2) / 2 + 0.05 * jnp.sum(x**2 / (1 + x**2))


@cache
def not_convex():
    L, start = least_squares().L + 0.1, np.full(9, 2.0)
    return mg.problems.from_loss(wavy_loss, start, (A, Y), samples.NODES, "contiguous", L=L, mu=0)


def batch_of(name, noisy):
    if is_for_finite_sums(name) or mg.methods.get(name).definition.exact_gradients:
        return {}
    return {"batch": 2 if noisy else "full"}


def asked_for(name, problem, **options):
    """The options that the method's refusal names."""
    context = Context(problem, samples.ring(), Budget("iterations", 100), name)
    try:
        mg.methods.get(name, **options).settle(context)
    except mg.InputError as error:
        return set(re.split(", | and ", re.search("; set (.*) yourself", str(error))[1]))
    return set()


def completed(name, problem, noisy):
    given = batch_of(name, noisy)
    asked = asked_for(name, problem, **given)
    return mg.methods.get(
        name, **given, **{each: sensible(name, each, problem.L) for each in asked}
    )


@pytest.mark.parametrize("noisy", [False, True])
@every_method
def test_a_method_names_exactly_the_options_that_it_needs(name, noisy):
    problem, given = least_squares(), batch_of(name, noisy)
    needed = set(" ".join(NEEDED.get(name, ())[: 1 + noisy]).split())
    assert asked_for(name, problem, **given) == needed
    values = {option: sensible(name, option, problem.L) for option in needed}
    assert not asked_for(name, problem, **given, **values)
    for left_out in needed:
        assert asked_for(name, problem, **given, **{**values, left_out: None}) == {left_out}


@pytest.mark.parametrize(
    ("name", "noisy"),
    [
        exhaustive_unless((name, noisy) == ("dsgd", True), name, noisy)
        for name in TABLE
        for noisy in (False, True)
        if batch_of(name, noisy) or not noisy
    ],
)
def test_it_then_converges_on_least_squares_of_low_rank(name, noisy):
    problem, method = least_squares(), completed(name, least_squares(), noisy)
    trace = mg.run(method, problem, samples.ring(), rounds=20_000, records=2, fast_path=False)
    excess = [np.mean((A @ x - Y) ** 2) for x in (0 * A[0], trace.x[0].mean(0))]
    excess -= np.mean((A @ np.linalg.lstsq(A, Y)[0] - Y) ** 2)
    unbiased = TABLE[name].linear and not noisy
    assert excess[1] < (1e-3 if unbiased else 0.05) * excess[0]


@pytest.mark.exhaustive
@every_method
def test_and_on_a_loss_that_is_not_convex_with_an_unknown_optimum(name):
    problem = not_convex()
    method = completed(name, problem, noisy=True)
    trace = mg.run(method, problem, samples.ring(), rounds=20_000, records=2, fast_path=False)
    end = trace.x[0].mean(0)
    nearest = minimize(lambda x: float(wavy_loss(x, (A, Y))), end).fun
    assert wavy_loss(end, (A, Y)) - nearest < 0.05 * (wavy_loss(problem.x0, (A, Y)) - nearest)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("batch", "share"), [("full", 1e-6), (2, 0.05)])
@pytest.mark.parametrize("name", [n for n in TABLE if mg.methods.get(n).definition.proximal])
def test_a_plain_lasso(name, batch, share):
    def value(x):
        return np.mean((A @ x - Y) ** 2) / 2 + 0.01 * np.abs(x).sum()

    least = value(Lasso(0.01, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(A, Y).coef_)
    method = mg.methods.get(name, batch=batch)
    trace = mg.run(method, least_squares(0.01), samples.ring(), iterations=3000, fast_path=False)
    assert value(trace.x[0].mean(0)) - least < share * (value(0 * A[0]) - least)


@pytest.mark.exhaustive
def test_compare_finds_what_has_no_default():
    names, terms = ["extra", "opapc", "ogt", "msda"], {"trials": 8, "seeds": 1, "batch": "full"}
    results = mg.compare(names, not_convex(), samples.ring(), rounds=500, progress=False, **terms)
    assert not results.skipped
    for cell in results:
        assert cell.trace.metrics["gradient_norm"][0, -1] < 1e-4


def test_stages_are_refused_since_their_lengths_follow_from_mu():
    with pytest.raises(mg.InputError, match="set stages=false"):
        method = mg.methods.d_masg(stepsize=0.1, momentum=0.5, stages=True)
        mg.run(method, least_squares(), samples.ring(), rounds=5)
