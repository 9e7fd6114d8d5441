"""The native kernel gives what the JAX path gives."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax import kernel
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.compressors.native import NativeTopK
from mgadsgd_jax.oracles.linear import LinearMeter, LinearModel, LinearOracle
from mgadsgd_jax.oracles.losses import Logistic, Ridge, Softmax
from mgadsgd_jax.oracles.matrices import SparseBlocks, in_blocks
from mgadsgd_jax.oracles.native.linear import NativeMeter, NativeOracle, _exact, by_length
from mgadsgd_jax.oracles.shards import Shards
from tests import samples

LOSSES = {"ridge": Ridge(), "logistic": Logistic(), "softmax": Softmax()}
HERE = Hardware(cores=2)


@pytest.fixture(scope="module", autouse=True)
def _built():
    """With MGADSGD_KERNEL=on, as in CI, a kernel that did not build is an error."""
    if reason := kernel.why_not():
        pytest.skip(reason)


def model_of(loss, storage, rows=90, width=11, nodes=4, seed=0, density=0.5, ones=False):
    """With unequal shards and empty rows."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, width)) * (rng.random((rows, width)) < density)
    A[rng.random(rows) < 0.2] = 0
    A = 1.0 * (A != 0) if ones else A
    y = {
        "ridge": rng.normal(size=rows),
        "logistic": rng.choice([-1.0, 1.0], rows),
        "softmax": np.eye(2 + seed % 4)[rng.integers(2 + seed % 4, size=rows)],
    }[loss]
    cuts = np.sort(rng.choice(np.arange(1, rows), nodes - 1, replace=False))
    shards, order = Shards.lay_out(np.split(rng.permutation(rows), cuts))
    features = in_blocks(storage(A), order, jnp.result_type(float))
    return LinearModel(features, y[order], shards, 0.1, LOSSES[loss]), width * y[0].size


@jax.jit
def gradients_and_gaps(oracle, meter, X, keys):
    G = jax.vmap(lambda X, keys: oracle.at(keys, 7)(X))(X, keys)
    return G, meter.many(X.reshape(-1, X.shape[-1]))["gap"]


def assert_agree(model, d, batch, lanes, scale, tolerance=1e-12):
    rng, n = np.random.default_rng(d), model.shards.n
    X, keys = scale * rng.normal(size=(lanes, n, d)), rng.integers(2**32, size=(lanes, n, 2))
    fields = model, X[0, 0] / 2, model.loss.anchor(3 * rng.normal(size=model.labels.shape))
    kinds = (
        (NativeOracle(model, HERE, by_length(model), batch=batch), NativeMeter(*fields, 2)),
        (LinearOracle(model, Hardware(), batch=batch), LinearMeter(*fields)),
    )
    fused, plain = (gradients_and_gaps(*kind, X, keys.astype(np.uint32)) for kind in kinds)
    for found, expected in zip(fused, plain, strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


storages = pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])


@storages
@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=4)
@given(
    rows=st.integers(8, 150),
    width=st.integers(1, 40),
    nodes=st.integers(1, 7),
    batch=st.just("full") | st.integers(1, 70),
    lanes=st.integers(1, 3),
    density=st.sampled_from([1, 0.3, 0]),
    seed=st.integers(0, 99),
)
def test_they_agree(loss, storage, rows, width, nodes, batch, lanes, density, seed):
    model, d = model_of(loss, storage, rows, width, nodes, seed, density)
    for scale in (1e-2, 1, 30, 1e4):  # margins far beyond those at which exp overflows
        assert_agree(model, d, batch, lanes, scale)


@pytest.mark.parametrize(
    ("loss", "width", "batch"), [("logistic", 10, 1), ("ridge", 3, 3), ("logistic", 17, 8)]
)
def test_they_agree_on_small_batches_of_many_nodes(loss, width, batch):
    model, d = model_of(loss, np.asarray, 200, width, nodes=37, density=1)
    assert_agree(model, d, batch, 3, 1)


@pytest.mark.parametrize(("loss", "batch"), [("logistic", "full"), ("ridge", 37), ("softmax", 5)])
def test_they_agree_on_zeros_and_ones(loss, batch):
    model, d = model_of(loss, sparse.csr_array, width=13, density=0.4, ones=True)
    assert model.features.ones and {0, 1, 2, 3, 4, 7, 8} <= set(model.features.lengths)
    assert_agree(model, d, batch, 2, 1)


@pytest.mark.parametrize(
    ("loss", "storage", "batch"), [("logistic", sparse.csr_array, 70), ("softmax", np.asarray, 3)]
)
def test_they_agree_on_sagas_table_which_lanes_may_share(loss, storage, batch):
    (model, d), rng = model_of(loss, storage), np.random.default_rng(0)
    X = jnp.asarray(rng.normal(size=(2, 4, d)))
    keys = jnp.asarray(rng.integers(2**32, size=(3, 4, 2), dtype=np.uint32))
    table = jnp.asarray(rng.normal(size=(4, model.shards.counts.max(), *model.labels.shape[2:])))

    @jax.jit
    def renewed(oracle, table):
        at_each_point = jax.vmap(lambda X, keys: oracle.at(keys, 7).renew(X, table), (0, None))
        return *jax.vmap(at_each_point, (None, 0))(X, keys), table

    fused = renewed(NativeOracle(model, HERE, batch=batch), table)
    plain = renewed(LinearOracle(model, Hardware(), batch=batch), table)
    for found, expected in zip(fused, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("d", "k"), [(1, 1), (37, 37), (50, 9), (333, 4)])
def test_top_k_keeps_the_same_entries_among_ties_and_nans(d, k, dtype):
    rng = np.random.default_rng(d)
    X = rng.normal(size=(60, d)).astype(dtype)
    X[20:] = X[20:].round()
    X[40:] = rng.choice([0, 0, 0, 0, -1, np.nan, -np.inf], (20, d))
    order = np.argsort(-np.nan_to_num(abs(X), nan=np.inf, posinf=np.inf), stable=True)
    with jax.enable_x64(dtype == "float64"):
        np.testing.assert_array_equal(NativeTopK(k)(X), np.where(order.argsort() < k, X, 0))


def test_large_iterates_take_another_path_to_the_same_result(monkeypatch):
    A = sparse.random_array((64, 40), density=0.1, rng=0, format="csr")
    problem, ring = mg.problems.ridge(A, np.arange(64.0), nodes=16), mg.networks.ring(16)

    def iterates():
        jax.clear_caches()
        return mg.run(mg.methods.dsgd(), problem, ring, iterations=20, seeds=3, records=3).x

    usual = iterates()
    monkeypatch.setattr("mgadsgd_jax.mixers.fixed.LARGE_ITERATE", 1)
    monkeypatch.setattr("mgadsgd_jax.driver.placement.LARGE_ITERATE", 1)
    np.testing.assert_allclose(iterates(), usual, rtol=1e-12)


@storages
@pytest.mark.parametrize(("loss", "batch"), [("logistic", 45), ("softmax", "full"), ("ridge", 13)])
def test_they_agree_in_float32_on_long_rows_and_several_threads(loss, storage, batch):
    with jax.enable_x64(False):
        model, d = model_of(loss, storage, 300, 1031, seed=1)
        for scale in (0.03, 10):
            assert_agree(model, d, batch, 2, scale, 1e-4)


def test_the_exponential_is_right_to_its_last_digits():
    margins = np.concatenate([np.linspace(-600, 600, 1201), np.geomspace(1e-20, 3, 200), [np.nan]])
    shards, order = Shards.lay_out(np.arange(len(margins))[:, None])
    ones = np.ones((len(margins), 1))
    model = LinearModel(in_blocks(ones, order, float), ones, shards, 0.0, Logistic())
    slopes = NativeOracle(model, HERE, batch="full").exact(margins[:, None])[:, 0]
    np.testing.assert_allclose(slopes, -1 / (1 + np.exp(margins)), rtol=1e-15)


def test_any_operand_may_be_mapped_over():
    model, d = model_of("logistic", np.asarray)
    X = np.random.default_rng(0).normal(size=(3, 4, d))

    def both(oracle, meter, *more):
        def at(scale, X):
            features = jax.tree.map(lambda values: scale * values, model.features)
            scaled = model.replace(features=features, l2=scale)
            gaps = meter(scaled, X[0] / 2, model.loss.anchor(model.labels / 3), *more).many(X)[
                "gap"
            ]
            return jnp.column_stack([oracle(scaled, HERE, batch="full")(X), gaps])

        return jax.jit(jax.vmap(jax.vmap(at, (None, 0)), (0, None)))(np.array([0.5, 2.0]), X)

    expected = both(LinearOracle, LinearMeter)
    np.testing.assert_allclose(both(NativeOracle, NativeMeter, 2), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (lambda m: m.replace(labels=m.labels[:-1]), "values"),
        (
            lambda m: m.replace(shards=m.shards.replace(counts=m.shards.counts * 9)),
            "rows of a node",
        ),
        (lambda m: m.replace(shards=m.shards.replace(starts=m.shards.starts[1:])), "first rows"),
        (lambda m: m.replace(labels=m.labels.astype(np.float32)), "labels"),
    ],
)
def test_the_kernel_checks_its_operands(change, what):
    model, d = model_of("logistic", np.asarray)
    with pytest.raises(jax.errors.JaxRuntimeError, match=f"kernel: bad {what}"):
        _exact(NativeOracle(change(model), HERE, batch="full"), np.ones((4, d))).block_until_ready()


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs a limit on memory, and the usual allocator",
)
def test_a_failure_in_a_worker_thread_is_an_error_of_the_call():
    """Each node's task asks for 1 GB, which is 64 numbers a class, and the process has less."""
    script = """
import resource, jax, numpy as np, psutil
from mgadsgd_jax import kernel
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.oracles import linear, losses, matrices, shards
from mgadsgd_jax.oracles.native.linear import NativeOracle
assert not kernel.why_not()
layout, order = shards.Shards.lay_out(np.arange(2)[:, None])
features = matrices.in_blocks(np.ones((2, 1)), order, np.float32)

def call(classes):
    model = linear.LinearModel(features, np.zeros((2, 1, classes)), layout, 1.0, losses.Softmax())
    given = jax.device_put((NativeOracle(model, Hardware(cores=2), batch=1), np.ones((2, classes))))
    arguments = *given, np.zeros((2, 2), np.uint32)
    compiled = jax.jit(NativeOracle.sampled).lower(*arguments).compile()
    return lambda: compiled(*arguments).block_until_ready()

small, large = call(2**16), call(2**22)
before = small()
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, -1))
for _ in range(20):
    try:
        large()
    except (jax.errors.JaxRuntimeError, ValueError) as error:  # by whether JAX waited for the call
        print(error)
assert np.array_equal(small(), before)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("kernel: out of memory") == 20


def test_a_sparse_matrix_with_wild_indices_never_reaches_the_kernel():
    A = sparse.csr_array(np.eye(4))
    A.indices[2] = 10**6
    with pytest.raises(mg.InputError, match="malformed"):
        mg.problems.ridge(A, np.ones(4), 2)


def test_a_run_takes_the_kernel_unless_it_is_switched_off(monkeypatch):
    A, y = samples.table(120, 30)
    problem = mg.problems.logistic(A * (A > 1.2), y, 6, 0.1)  # an array, of mostly zeros
    arguments = mg.methods.dsgd(batch=8), problem, samples.ring()

    def run():
        algorithm = mg.build(*arguments, rounds=20)
        program = jax.jit(mg.simulate).lower(algorithm, jax.random.key(0)).as_text()
        path = (
            "mgadsgd_gradients" in program,
            isinstance(algorithm.oracle.model.features, SparseBlocks),
        )
        return path, mg.run(*arguments, rounds=20, seeds=3, worst=True)

    fused_path, fused = run()
    monkeypatch.setenv("MGADSGD_KERNEL", "off")
    plain_path, plain = run()
    assert (fused_path, plain_path) == ((True, True), (False, False))
    for name, values in plain.metrics.items():
        np.testing.assert_allclose(fused.metrics[name], values, rtol=1e-12)


def test_a_program_for_an_accelerator_has_no_kernel():
    algorithm = mg.build(mg.methods.dsgd(batch=2), samples.logistic(), samples.ring(), rounds=2)
    traced = jax.jit(mg.simulate).trace(algorithm, jax.random.key(0))
    for platform in ("cpu", "cuda", "tpu"):
        program = traced.lower(lowering_platforms=(platform,)).as_text()
        assert ("custom_call @mgadsgd" in program) == (platform == "cpu")
