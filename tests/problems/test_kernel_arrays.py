"""The kernel's calls on plain arrays, against NumPy and SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import erfinv

import mgadsgd_jax as mg
from mgadsgd_jax import kernel
from mgadsgd_jax.base import keys
from mgadsgd_jax.kernel.dispatch import call
from mgadsgd_jax.mixers import mixer_for
from mgadsgd_jax.mixers.native import NativeMixer, on_the_kernel
from mgadsgd_jax.oracles.native.autodiff import _copied
from mgadsgd_jax.oracles.native.draws import _folded

SIZES = st.sampled_from([1, 2, 3, 4, 7, 8, 10, 33, 257])
PRECISIONS = st.sampled_from([np.float32, np.float64])


@pytest.fixture(scope="module", autouse=True)
def _built():
    if reason := kernel.why_not():
        pytest.skip(reason)


def some_keys(*shape):
    return np.random.default_rng(0).integers(2**32, size=(*shape, 2)).astype(np.uint32)


def gaussians(words, d, dtype):
    return call("gaussians", (len(words), d), dtype, words, cores=2)


@pytest.mark.parametrize(("n", "d"), [(1, 1), (37, 10), (3, 257), (200, 1001)])
def test_gaussians_are_the_inverse_of_erf_and_the_same_as_jaxs(n, d):
    words = some_keys(n)
    uniform, in_jax = jax.jit(lambda words: (keys.uniform(words, d), keys.normal(words, d)))(words)
    exact = np.sqrt(2) * erfinv(2 * np.asarray(uniform, float) - 1)
    np.testing.assert_allclose(gaussians(words, d, np.float64), in_jax, rtol=1e-13)
    for dtype in (np.float32, np.float64):
        np.testing.assert_allclose(gaussians(words, d, dtype), exact, rtol=6e-7)


@settings(max_examples=8)
@given(SIZES, st.integers(1, 3), st.booleans())
def test_keys_are_folded_as_in_numpy(n, lanes, one_number):
    words, numbers = some_keys(lanes, n), np.uint32([2**32 - 1, 0, 5][:lanes])
    if one_number:
        found, expected = (
            jax.vmap(_folded, (0, None))(words, numbers[0]),
            keys.fold_in(words, 2**32 - 1),
        )
    else:
        found, expected = jax.vmap(_folded)(words, numbers), keys.fold_in(words, numbers[:, None])
    np.testing.assert_array_equal(found, expected)


@given(SIZES, st.integers(1, 7), st.booleans(), PRECISIONS)
@example(259, 1, True, np.float64)  # one lane reads only half of a large matrix
@example(413, 2, False, np.float32)
def test_products_are_numpys(d, lanes, shared, dtype):
    rng = np.random.default_rng(d)
    A, X = rng.normal(size=(1 if shared else lanes, 3, d, d)), rng.normal(size=(lanes, 3, d))
    A, X = (A + A.mT).astype(dtype), X.astype(dtype)
    found = call("products", X.shape, dtype, A, X, cores=2)
    np.testing.assert_allclose(found, (A @ X[..., None])[..., 0], atol=30 * d * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float64, np.float16, np.uint8, bool])
def test_rows_of_any_type_are_copied(dtype):
    rng = np.random.default_rng(0)
    table, places = rng.integers(3, size=(9, 2, 5)).astype(dtype), rng.integers(9, size=(2, 3, 7))
    found = jax.jit(jax.vmap(_copied, (None, 0)))(table, places.astype(np.uint32))
    np.testing.assert_array_equal(found, table[places])


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("ring:2", ()),
        ("complete:9", (3,)),
        ("star:300", (10,)),
        ("barbell:20", (7, 59)),
        ("directed-exponential:40", (33,)),
        (None, (5,)),
        ("star:40", (9001,)),
        ("grid:3x4", (211,)),
        (None, (211,)),
    ],
)
def test_a_round_is_a_product_with_w_and_moves_no_nodes_that_agree(spec, shape):
    leaking = np.array([[0.5, 0, 0.25], [0.5, 0.5, 0.25], [0, 0.5, 0.5]])
    network = mg.networks.get(spec) if spec else mg.networks.from_matrix(leaking, directed=True)
    mixer = on_the_kernel(mixer_for(network), cores=2)
    assert isinstance(getattr(mixer, "push", mixer), NativeMixer)
    V = np.random.default_rng(0).normal(size=(3, network.n, *shape))
    V[0] = V[0, 0]
    mixed, residual = jax.jit(jax.vmap(lambda m, V: (m(V), m.residual(V)), (None, 0)))(mixer, V)
    expected = np.einsum("ij,sj...->si...", network.matrix(), V)
    np.testing.assert_allclose(mixed, expected, atol=1e-13)
    np.testing.assert_allclose(residual, V - expected, atol=1e-13)
    assert residual[0].any() != network.doubly_stochastic


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_run_on_the_kernel_follows_the_plain_path(loss):
    network, problem = mg.networks.exponential(12), mg.problems.random_quadratic(12, 5, sigma=1)
    network = mg.networks.with_failures(network, loss) if loss else network
    mixer = mg.build(mg.methods.dsgt(), problem, network, rounds=9).mixer
    assert isinstance(getattr(mixer, "numbered", mixer), NativeMixer)
    fast, plain = (
        mg.run(
            mg.methods.dsgt(), problem, network, rounds=9, seeds=3, records=2, fast_path=fast_path
        ).x
        for fast_path in (True, False)
    )
    np.testing.assert_allclose(fast, plain, atol=1e-13)
