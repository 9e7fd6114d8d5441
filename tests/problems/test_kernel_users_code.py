"""A function of the user's gives the same numbers with the kernel's help as without."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import mgadsgd_jax as mg
from mgadsgd_jax import kernel
from mgadsgd_jax.kernel.users_code import with_the_kernel
from tests import samples
from tests.methods.table import exhaustive_unless

EDGES = [0.0, 1.0, -1.0, 1e-300, 709.0, -700.0, 1e308, np.inf, -np.inf, np.nan, 1 - 2.0**-53]


@pytest.fixture(autouse=True)
def _kernel():
    if reason := kernel.why_not():
        pytest.skip(reason)


def helped(function, *arguments):
    lowered = jax.jit(partial(with_the_kernel, 2, function)).lower(*arguments)
    assert "mgadsgd_" in lowered.as_text()
    return lowered.compile()(*arguments)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (jnp.exp, np.exp),
        (jnp.log1p, np.log1p),
        (jax.lax.erf_inv, special.erfinv),
        (jax.nn.sigmoid, special.expit),
    ],
)
def test_functions_are_true_to_rounding_everywhere(function, exact):
    sizes = np.concatenate([np.geomspace(1e-20, 700, 2000), 1 - np.geomspace(1e-16, 1, 2000)])
    x = np.random.default_rng(0).permutation(np.concatenate([sizes, -sizes, EDGES]))
    with np.errstate(all="ignore"):
        tolerance = 1e-14 if exact is special.erfinv else 1e-15
        np.testing.assert_allclose(helped(function, x), exact(x), rtol=tolerance, atol=1e-307)


SIZES = {"a": 3, "b": 2, "i": 37, "j": 70, "k": 5, "u": 1}


@pytest.mark.parametrize(
    ("formula", "served"),
    [
        ("ij,j->i", True),
        ("i,ij->j", True),
        ("aiuj,aj->aiu", True),
        ("aiu,aiuj->aj", True),
        ("abijk,bakj->abi", True),
        ("auj,aij->aui", True),
        ("aijk,aj->aik", False),
        ("ij,jk->ik", False),
        ("aj,aj->a", False),
    ],
)
def test_a_matrix_times_a_vector_is_numpys(formula, served):
    rng, (given, _) = np.random.default_rng(0), formula.split("->")
    A, B = (rng.normal(size=(9, *map(SIZES.get, axes))) for axes in given.split(","))
    product = partial(with_the_kernel, 2, partial(jnp.einsum, formula))

    def in_lanes(A, B):
        shared_first, shared_second = jax.vmap(product, (None, 0)), jax.vmap(product, (0, None))
        return jax.vmap(product)(A, B), shared_first(A[0], B), shared_second(A, B[0])

    lowered = jax.jit(in_lanes).lower(A, B)
    assert ("mgadsgd_matrix_vectors" in lowered.as_text()) == served
    pairs = (A, B), (A[[0] * 9], B), (A, B[[0] * 9])
    expected = [[np.einsum(formula, *lane) for lane in zip(*pair, strict=True)] for pair in pairs]
    np.testing.assert_allclose(lowered.compile()(A, B), expected, atol=1e-12)


def draws(key):
    first, second, third = jax.random.split(jax.random.fold_in(key, 7), 3)
    whole = [jax.random.bits(first, shape, kind) for shape, kind in (((3, 5), "u1"), ((0,), "u4"))]
    others = jax.random.randint(second, (300,), 0, 9), jax.random.bernoulli(second, 0.3)
    return whole, others, jax.random.normal(third, (70, 3))


@pytest.mark.parametrize("precise", [True, exhaustive_unless(False, False)])
def test_random_numbers_are_jaxs_own(precise):
    with jax.enable_x64(precise):
        keys = jax.random.split(jax.random.key(1), (2, 3))
        expected = jax.jit(jax.vmap(jax.vmap(draws)))(keys)
        program = jax.jit(jax.vmap(partial(with_the_kernel, 2, jax.vmap(draws)))).lower(keys)
        found = program.compile()(keys)
    assert "threefry2x32" not in program.as_text()
    jax.tree.map(np.testing.assert_array_equal, found[:2], expected[:2])
    np.testing.assert_allclose(found[2], expected[2], rtol=1e-12 if precise else 1e-6)


@pytest.mark.exhaustive
def test_other_generators_are_left_alone():
    key = jax.random.key(1, impl="rbg")
    found = with_the_kernel(2, partial(jax.random.uniform, shape=(99,)), key)
    np.testing.assert_array_equal(found, jax.random.uniform(key, (99,)))
    with jax.threefry_partitionable(False):
        found = with_the_kernel(2, partial(jax.random.uniform, shape=(99,)), jax.random.key(1))
        np.testing.assert_array_equal(found, jax.random.uniform(jax.random.key(1), (99,)))


def test_a_rule_for_derivatives_and_a_traced_constant_are_kept():
    @jax.custom_jvp
    def steep(x):
        return jnp.exp(x)

    steep.defjvps(lambda tangent, value, x: 5 * tangent)

    def total(scale):
        return with_the_kernel(2, lambda x: scale * steep(x), scale * np.zeros(64) + scale).sum()

    np.testing.assert_allclose(jax.grad(total)(1.0), 64 * (np.e + 5))


@pytest.mark.exhaustive
def test_a_run_and_its_derivative_are_those_of_the_plain_path():
    def f(x, node, key):
        return jax.nn.softplus(x - node + jax.random.normal(key, x.shape)).sum() + x @ x

    problem = mg.problems.from_function(f, np.zeros(20), samples.NODES)

    def loss(stepsize, fast_path):
        method = mg.methods.dsgd(stepsize=stepsize, batch=2)
        algorithm = mg.build(method, problem, samples.lossy(), rounds=9, fast_path=fast_path)
        return mg.simulate(algorithm, 0, records=2)[0]["loss"][-1]

    for of in (loss, jax.grad(loss)):
        np.testing.assert_allclose(of(0.1, True), of(0.1, False), rtol=1e-12)
