"""Each compressor keeps the promises that it declares: its constant and its bits."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mgadsgd_jax as mg
from mgadsgd_jax.compressors import get
from tests.communication import transcriptions as plain
from tests.communication.reference import CENTRES
from tests.methods.table import all_but_some_are_exhaustive

D, DRAWS = 10, 4000
# Small whole numbers bring ties and zeros.
ENTRIES = st.integers(-2, 2).map(float) | st.floats(1e-3, 1e3) | st.floats(-1e3, -1e-3)
VECTORS = arrays(float, D, elements=ENTRIES, fill=st.nothing())


@partial(jax.jit, static_argnums=0)
def _draws(spec, x):
    return get(spec)(jnp.tile(x, (DRAWS if get(spec).random else 1, 1)))


def draws(spec, x):
    return np.asarray(_draws(spec, x))


def squared_errors(spec, x):
    return ((draws(spec, x) - x) ** 2).sum(1)


def margin(values):
    """Five standard errors of the mean, and rounding."""
    return 5 * values.std(0) / math.sqrt(len(values)) + 1e-9 * np.abs(values).max()


@pytest.mark.parametrize(
    ("spec", "omega", "transcription"),
    [("top-k:2", 0.2, partial(plain.top, k=2)), ("sign", 0.1, plain.sign)],
)
@given(VECTORS)
def test_a_deterministic_compressor_contracts_as_it_declares(spec, omega, transcription, x):
    np.testing.assert_allclose(draws(spec, x)[0], transcription(x), rtol=1e-13)
    assert (get(spec).contraction(D), get(spec).variance(D)) == (omega, None)
    assert squared_errors(spec, x)[0] <= (1 - omega) * (x @ x) * (1 + 1e-12)


def test_no_better_constant_holds_for_top_k_or_sign():
    assert squared_errors("top-k:2", np.ones(D)) == pytest.approx(0.8 * D)
    assert squared_errors("sign", np.eye(D)[0]) == pytest.approx(0.9)


@given(VECTORS)
def test_random_k_has_exactly_its_constants(x):
    kept, scaled = get("random-k:2"), get("scaled-random-k:2")
    assert (kept.contraction(D), kept.variance(D), scaled.variance(D)) == (0.2, None, 4)
    for spec, share in (("random-k:2", 0.8), ("scaled-random-k:2", 4)):
        errors = squared_errors(spec, x)
        assert abs(errors.mean() - share * (x @ x)) <= margin(errors)


@pytest.mark.parametrize(
    ("spec", "v"), [("scaled-random-k:2", 4), ("qsgd:2", D**0.5 / 2), ("max-qsgd:2", D / 16)]
)
@given(VECTORS)
def test_an_unbiased_compressor_keeps_its_mean_and_variance(spec, v, x):
    values, errors = draws(spec, x), squared_errors(spec, x)
    assert get(spec).variance(D) == pytest.approx(v)
    rare = 10 * np.linalg.norm(x) / DRAWS  # a tiny entry may never be rounded up
    assert np.all(np.abs(values.mean(0) - x) <= margin(values) + rare)
    assert errors.mean() <= v * (x @ x) + margin(errors)
    shrunk = ((values / (1 + v) - x) ** 2).sum(1)
    assert shrunk.mean() <= (1 - get(spec).contraction(D)) * (x @ x) + margin(shrunk)


@given(VECTORS)
def test_a_message_holds_no_more_than_is_counted(x):
    for spec in ("top-k:2", "random-k:2", "scaled-random-k:2"):
        assert np.count_nonzero(draws(spec, x), axis=1).max() <= 2
    assert len(set(np.abs(draws("sign", x)[0]))) == 1
    for spec, order in (("qsgd:2", 2), ("max-qsgd:2", np.inf)):
        levels = 2 * draws(spec, x) / (np.linalg.norm(x, order) or 1)
        assert set(np.unique(levels.round(9))) <= {-2, -1, 0, 1, 2}


@given(st.integers(1, 10**6), st.floats(0, 1), st.integers(1, 300))
def test_bits_include_indices_and_scales(d, share, s):
    k = max(round(share * d), 1)
    expected = {
        f"top-k:{k}": 32 * k + min(k * math.ceil(math.log2(d)), d),
        f"random-k:{k}": 32 * k,
        f"scaled-random-k:{k}": 32 * k,
        f"qsgd:{s}": 32 + d * math.ceil(math.log2(2 * s + 1)),
        f"max-qsgd:{s}": 32 + d * math.ceil(math.log2(2 * s + 1)),
        "sign": 32 + d,
        "identity": 32 * d,
    }
    assert {spec: get(spec).bits(d) for spec in expected} == expected
    assert get(f"qsgd:{s}").variance(d) == pytest.approx(min(d / s**2, math.sqrt(d) / s))


@pytest.mark.parametrize(
    ("spec", "error", "within"),
    [
        ("top-k:2", 0.434, 5e-4),
        ("sign", 0.348, 5e-4),
        ("random-k:2", 0.8, 0.01),
        ("scaled-random-k:2", 3.99, 0.15),
        ("qsgd:2", 0.342, 0.01),
    ],
)
def test_errors_on_the_reference_vector(spec, error, within):
    z = CENTRES[0]
    assert squared_errors(spec, z).mean() / (z @ z) == pytest.approx(error, abs=within)
    assert not draws(spec, 0 * z).any()


@pytest.mark.parametrize(("d", "k"), [(D, 2), (2000, 20)])
def test_top_k_tells_apart_sizes_that_float32_cannot(d, k):
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=d), 1 + 1e-12 * rng.normal(size=d), rng.integers(-3, 4, d), np.zeros(d)]
    rows += [1e-60 * rows[0], 1e60 * rows[0], np.sort(rows[0] ** 2)]
    compress = jax.jit(mg.compressors.top_k(k))
    np.testing.assert_array_equal(compress(np.array(rows)), plain.top(np.array(rows), k))


def test_top_k_does_not_hide_a_nan():
    x = np.where(np.arange(D) == 3, np.nan, np.arange(D))
    np.testing.assert_array_equal(draws("top-k:2", x)[0, [3, 8, 9]], [np.nan, 0, 9])


def test_a_whole_number_is_a_count_and_a_fraction_a_share():
    numbers = [mg.compressors.random_k(k).bits(200) // 32 for k in (1, 1.0, 0.1, 1e-9, 3.0)]
    assert numbers == [1, 200, 20, 1, 3]
    assert get("top-k:1") == mg.compressors.top_k(1) != mg.compressors.top_k(1.0)


def test_a_nodes_leaves_form_one_message():
    tree = {"a": np.array([[1.0, -5], [4, 3]], np.float32), "b": np.array([2.0, 0])}
    sent = jax.jit(mg.compressors.top_k(2))(tree)
    assert (sent["a"].tolist(), sent["b"].tolist()) == ([[0, -5], [4, 3]], [2, 0])
    assert sent["a"].dtype == np.float32
    assert jax.jit(lambda: mg.compressors.sign()([1, -3]))().tolist() == [2, -2]


def test_draws_follow_the_key():
    c, x = mg.compressors.random_k(0.5), np.ones(100)
    both = jax.jit(lambda key: (c(x, key), c.compress(x, key)))
    one, again, other = (np.array(both(jax.random.key(seed))) for seed in (0, 0, 1))
    assert (one == again).all()
    assert (one != other).any(axis=1).all()


@all_but_some_are_exhaustive(
    "top-k:0.6",
    "qsgd:5",
    among=["top-k:3", "top-k:0.6", "sign", "qsgd:5", "max-qsgd:1", "scaled-random-k:4", "identity"],
)
def test_a_message_takes_the_bits_that_are_charged_and_decodes_to_the_same(name):
    c, d, key = mg.compressors.get(name), 37, jax.random.key(0)
    encode = jax.jit(lambda x: c.encode(x, key))
    both = jax.jit(lambda x: (c.decode(c.encode(x, key), d), c.compress(x, key)))

    @given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1e-20, 1, 1e20]), st.booleans())
    def same(seed, scale, ties):
        x = np.random.default_rng(seed).normal(size=d)
        np.testing.assert_array_equal(*both((scale * (x.round() if ties else x)).astype("f4")))

    same()
    assert np.isnan(both(np.full(d, np.nan, "f4"))[0]).any()
    seed = 8 * ("random" in name)
    size = sum(part.nbytes for part in jax.tree.leaves(encode(np.ones(d, "f4"))))
    assert size == -(-c.bits(d) // 8) + seed
