import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, special

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.driver.compiling import seed_keys
from tests import samples

DRAWS = 4000


def noise(problem, batch, X):
    """Errors of sampled gradients: seeds × iterations × nodes × d, keyed as the driver does."""
    keys = seed_keys(jax.random.key(0), np.arange(DRAWS), problem.n).nodes

    @jax.jit
    def draw(oracle, keys):
        def of_seed(keys):
            return jax.vmap(lambda k: oracle.at(keys, k)(X))(jnp.arange(2))

        return jax.vmap(of_seed)(keys) - oracle.exact(X)[None, None]

    return np.asarray(draw(problem.oracle(batch, Hardware()), keys))


def sample_gradients(problem, X):
    A, labels = samples.table()
    for x, rows in zip(X, problem.shards, strict=True):
        a, y = A[rows], 2.0 * labels[rows] - 1
        weight = problem.n * len(rows) / len(A)
        yield -weight * (y * special.expit(-y * (a @ x)))[:, None] * a + problem.l2 * x


X = np.random.default_rng(1).normal(size=(samples.NODES, 4))


def test_full_gradients_weigh_unequal_shards():
    problem = mg.problems.logistic(*samples.table(), samples.NODES, 0.1, "dirichlet:0.3")
    expected = [each.mean(0) for each in sample_gradients(problem, X)]
    np.testing.assert_allclose(problem.oracle("full", Hardware())(X), expected, atol=1e-14)


@pytest.mark.parametrize("batch", [1, 4, 32])
@pytest.mark.parametrize("kind", ["logistic", "quadratic"])
def test_minibatches_are_unbiased_independent_and_their_variance_falls_as_one_over_b(kind, batch):
    problem = getattr(samples, kind)()
    if kind == "logistic":
        variance = np.array([each.var(0).sum() for each in sample_gradients(problem, X)])
    else:
        variance = np.full(problem.n, 0.25)
    errors = noise(problem, batch, X)
    assert np.all(np.abs(errors.mean(0)) < 4.5 * errors.std(0) / DRAWS**0.5)
    np.testing.assert_allclose((errors**2).sum(-1).mean((0, 1)), variance / batch, rtol=0.08)
    # Columns: each node in each of two iterations, for one seed and for the next.
    streams = errors[..., 0].reshape(DRAWS // 2, -1)
    correlations = np.corrcoef(streams.T) - np.eye(streams.shape[1])
    assert np.abs(correlations).max() < 4.5 / (DRAWS / 2) ** 0.5


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("loss", "classes"), [("logistic", 2), ("softmax", 3), ("ridge", 9)])
@pytest.mark.parametrize(("batch", "lanes"), [(2, 1), (2, 3000), (2, 10**6), (20, 1), ("full", 1)])
def test_every_tuned_kernel_equals_autodiff_on_dense_data(storage, loss, classes, batch, lanes):
    A, y = samples.table(50, 4, classes)
    A[np.abs(A) < 0.5] = 0
    build = getattr(mg.problems, loss)
    plain, tuned = (build(each, y, 6, 0.1, "dirichlet:0.5") for each in (A, storage(A)))
    X = np.random.default_rng(0).normal(size=(6, plain.d))
    keys = seed_keys(jax.random.key(0), np.arange(1), 6).nodes[0]
    gradients = jax.jit(lambda oracle: oracle.at(keys, 3)(X))
    expected = gradients(plain.oracle(batch, Hardware(fast_path=False)))
    np.testing.assert_allclose(
        gradients(tuned.oracle(batch, Hardware("cpu", lanes))), expected, atol=1e-13
    )
