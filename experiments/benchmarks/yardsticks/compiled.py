"""DSGD as a hand-written JAX scan, and as a Numba loop with a thread for each seed.

Both take a quadratic with Gaussian noise as (A, b), or logistic regression with B = 1 as
(features, labels), with a first axis for the nodes.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from experiments.benchmarks.yardsticks.gradients import Array
from experiments.benchmarks.yardsticks.loops import L2, STEPSIZE, Loop


def scan(quadratic: bool, A: Array, b: Array, W: Array, seeds: int) -> Loop:
    n, d = len(A), A.shape[2]

    def gradient(A: jax.Array, b: jax.Array, X: jax.Array, key: jax.Array) -> jax.Array:
        if quadratic:
            return jnp.einsum("nij,nj->ni", A, X) - b + jax.random.normal(key, X.shape) / d**0.5
        drawn = jnp.arange(n), jax.random.randint(key, (n,), 0, A.shape[1])
        rows, y = A[drawn], b[drawn]
        return (-y * jax.nn.sigmoid(-y * (rows * X).sum(1)))[:, None] * rows + L2 * X

    @partial(jax.jit, static_argnums=0)
    @partial(jax.vmap, in_axes=(None, None, 0))
    def run(iterations: int, data: tuple[jax.Array, ...], key: jax.Array) -> jax.Array:
        def step(X: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
            return data[2] @ (X - STEPSIZE * gradient(data[0], data[1], X, key)), None

        return jax.lax.scan(step, jnp.zeros((n, d)), jax.random.split(key, iterations))[0]

    data, keys = jax.device_put((A, b, W)), jax.random.split(jax.random.key(0), seeds)
    return lambda iterations: np.asarray(run(iterations, data, keys))


def numba_loop(quadratic: bool, A: Array, b: Array, W: Array, seeds: int) -> Loop:
    import numba

    lists = sparse.csr_array(W)
    starts, sources, weights = lists.indptr, lists.indices, lists.data

    @numba.njit(parallel=True, fastmath=True)
    def run(A: Array, b: Array, iterations: int) -> Array:
        n, m, d = A.shape
        ends = np.zeros((seeds, n, d))
        for seed in numba.prange(seeds):
            X, Y = ends[seed], np.empty((n, d))
            for _ in range(iterations):
                for i in range(n):
                    if quadratic:
                        for j in range(d):
                            g = np.random.standard_normal() / d**0.5 - b[i, j]
                            for k in range(d):
                                g += A[i, j, k] * X[i, k]
                            Y[i, j] = X[i, j] - STEPSIZE * g
                    else:
                        row, z = np.random.randint(m), 0.0
                        for j in range(d):
                            z += A[i, row, j] * X[i, j]
                        slope = -b[i, row] / (1 + np.exp(b[i, row] * z))
                        for j in range(d):
                            Y[i, j] = X[i, j] - STEPSIZE * (slope * A[i, row, j] + L2 * X[i, j])
                X[:] = 0
                for i in range(n):
                    for link in range(starts[i], starts[i + 1]):
                        weight, source = weights[link], sources[link]
                        for j in range(d):
                            X[i, j] += weight * Y[source, j]
        return ends

    return partial(run, A, b)
