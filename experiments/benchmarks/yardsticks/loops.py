"""DSGD in NumPy and SciPy, with no records: the fastest of all the forms that we could think of.

Run as a script, it reads a LIBSVM file and does the benchmark's first row.
"""

import sys
import timeit
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from experiments.benchmarks.yardsticks.gradients import Array, Form, linear

L2, STEPSIZE = 1e-3, 0.1
Loop = Callable[[int], Array]  # from the iterations to the last iterates, seeds × nodes × dimension


def gossip(W: Array, loss: float = 0) -> list[Form]:
    """With a `loss`, each link is down with that chance, in each seed and round."""
    if not loss:
        return [partial(_product, W), partial(_product, sparse.csr_array(W))]
    ends = np.nonzero(np.triu(W, 1))
    differences = np.eye(len(W))[ends[0]] - np.eye(len(W))[ends[1]]
    lists = sparse.csr_array(differences)
    return [
        partial(_by_links, differences, differences.T, W[ends], loss),
        partial(_by_links, lists, lists.T.tocsr(), W[ends], loss),
        partial(_by_matrices, ends, W[ends], loss),
    ]


def fastest(gradients: Sequence[Form], gossips: Sequence[Form], X0: Array, seeds: int) -> Loop:
    """With all seeds at once, or with one after another."""
    loops = []
    for together in {seeds, 1}:
        X = np.repeat(X0[:, None], together, 1)
        pair = quickest(gradients, X), quickest(gossips, X)
        loops.append(partial(dsgd, *pair, X0, seeds, together))
    return min(loops, key=lambda loop: _least_seconds(partial(loop, 3)))


def quickest(forms: Sequence[Form], X: Array) -> Form:
    return min(forms, key=lambda form: _least_seconds(partial(form, X, np.random.default_rng(0))))


def dsgd(gradient: Form, mix: Form, X0: Array, seeds: int, together: int, iterations: int) -> Array:
    ends = []
    for first in range(0, seeds, together):
        rng, X = np.random.default_rng(first), np.repeat(X0[:, None], together, 1)
        for _ in range(iterations):
            X = mix(X - STEPSIZE * gradient(X, rng), rng)
        ends.append(X.swapaxes(0, 1))
    return np.concatenate(ends)


def ridge_term(X: Array) -> Array:
    return L2 * X


def _least_seconds(call: Callable[[], object]) -> float:
    return min(
        timeit.repeat(call, number=1, repeat=2 if timeit.timeit(call, number=1) > 0.02 else 9)
    )


def _product(W: Any, X: Array, rng: Generator) -> Array:
    return (W @ X.reshape(len(X), -1)).reshape(X.shape)


def _by_links(
    across: Any, back: Any, weights: Array, loss: float, X: Array, rng: Generator
) -> Array:
    flows = (across @ X.reshape(len(X), -1)).reshape(-1, *X.shape[1:])
    flows *= ((rng.random(flows.shape[:2]) >= loss) * weights[:, None])[..., None]
    return X - (back @ flows.reshape(len(flows), -1)).reshape(X.shape)


def _by_matrices(ends: Any, weights: Array, loss: float, X: Array, rng: Generator) -> Array:
    (n, seeds), (i, j) = X.shape[:2], ends
    W = np.zeros((seeds, n, n))
    W[:, i, j] = W[:, j, i] = (rng.random((seeds, len(weights))) >= loss) * weights
    W.reshape(seeds, -1)[:, :: n + 1] = 1 - W.sum(2)
    return np.ascontiguousarray((W @ X.swapaxes(0, 1)).swapaxes(0, 1))


if __name__ == "__main__":
    from sklearn.datasets import load_svmlight_file

    features, labels = load_svmlight_file(sys.argv[1])
    ring = np.mean([np.roll(np.eye(32), shift, 0) for shift in (-1, 0, 1)], 0)
    forms = linear(features, labels, 32, 16, ridge_term), gossip(ring)
    fastest(*forms, np.zeros((32, features.shape[1])), 8)(2000)
