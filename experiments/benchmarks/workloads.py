"""Each kind of problem twice, for the kit and for NumPy; and the race between them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import mgadsgd_jax as mg
from experiments.benchmarks.timing import ratio, seconds, take_turns
from experiments.benchmarks.yardsticks import gradients, loops
from experiments.benchmarks.yardsticks.gradients import Array, Form
from experiments.benchmarks.yardsticks.loops import L2, STEPSIZE, Loop
from mgadsgd_jax.base.types import Features, PyTree
from mgadsgd_jax.oracles import Batch

BUMPS = 0.01  # the weight of the nonconvex term


class Twins(NamedTuple):
    problem: Any
    batch: Batch
    forms: list[Form]


class Workload(NamedTuple):
    twins: Twins
    network: mg.networks.Network
    seeds: int
    loss: float = 0  # of links

    def kit(self, iterations: int, records: int = 2, method: Any = None) -> Array:
        (problem, batch, _), network = self.twins, self.network
        method = method or mg.methods.dsgd(stepsize=STEPSIZE, batch=batch)
        network = mg.networks.with_failures(network, self.loss) if self.loss else network
        options: dict[str, Any] = {
            "iterations": iterations,
            "seeds": self.seeds,
            "records": records,
        }
        return _flat(mg.run(method, problem, network, **options).x, 2)

    def numpy(self) -> Loop:
        problem, mixes = self.twins.problem, loops.gossip(self.network.matrix(), self.loss)
        X0 = np.tile(_flat(problem.x0, 0), (problem.n, 1))
        seeds = self.seeds if self.loss or self.twins.batch != "full" else 1  # as the kit does
        return loops.fastest(self.twins.forms, mixes, X0, seeds)


def race(contenders: Mapping[str, Loop], iterations: int, turns: int) -> dict[str, list[float]]:
    """Each one's seconds in each turn, once it is seen that all have gone the same way."""
    calls = {name: partial(loop, iterations) for name, loop in contenders.items()}
    start, first, *others = (
        each.mean((0, 1)) for each in [contenders["NumPy"](0), *(call() for call in calls.values())]
    )
    for end in others:  # their random numbers differ
        assert np.linalg.norm(end - first) < 0.5 * np.linalg.norm(first - start)
    return take_turns(calls, turns)


def speeds(workload: Workload, quick: bool, **others: Loop) -> dict[str, float]:
    """The kit's speed over NumPy's and each other's, on a run that takes NumPy about a second."""
    numpy = workload.numpy()
    iterations = iterations_in(1.0, numpy)
    times = race({"kit": workload.kit, "NumPy": numpy, **others}, iterations, 1 if quick else 3)
    return {name: ratio(times[name], times["kit"]) for name in ("NumPy", *others)}


def iterations_in(duration: float, loop: Loop) -> int:
    iterations = 2
    while (taken := seconds(partial(loop, iterations))) < duration / 20:
        iterations *= 3
    return max(int(iterations * duration / taken), 30)


def quadratic(nodes: int, d: int, noisy: bool = True) -> Twins:
    problem = mg.problems.random_quadratic(nodes, d, kappa=10, sigma=1.0 * noisy)
    forms = gradients.quadratic(problem.A, problem.b, 1.0 * noisy)
    return Twins(problem, 1 if noisy else "full", forms)


def logistic(A: Features, y: Array, nodes: int, batch: Batch) -> Twins:
    problem = mg.problems.logistic(A, y, nodes, L2, "contiguous")
    return Twins(problem, batch, gradients.linear(A, y, nodes, batch, loops.ridge_term))


def softmax(A: Features, classes: int, nodes: int, batch: Batch) -> Twins:
    y = _classes(A, classes)
    problem = mg.problems.softmax(A, y.argmax(1), nodes, L2, "contiguous")
    return Twins(problem, batch, gradients.linear(A, y, nodes, batch, loops.ridge_term))


def nonconvex(A: Array, y: Array, nodes: int, batch: Batch) -> Twins:
    def loss(x: jax.Array, rows: tuple[jax.Array, jax.Array]) -> jax.Array:
        bumps = BUMPS * jnp.sum(x * x / (1 + x * x))
        return jax.nn.softplus(-rows[1] * (rows[0] @ x)).mean() + bumps

    problem = mg.problems.from_loss(loss, np.zeros(A.shape[1]), (A, y), nodes, "contiguous")
    forms = gradients.linear(A, y, nodes, batch, lambda X: 2 * BUMPS * X / (1 + X * X) ** 2)
    return Twins(problem, batch, forms)


def perceptron(A: Array, hidden: int, nodes: int, batch: Batch) -> Twins:
    def loss(layers: list[jax.Array], rows: tuple[jax.Array, jax.Array]) -> jax.Array:
        scores = jax.nn.relu(rows[0] @ layers[0]) @ layers[1]
        return -(rows[1] * jax.nn.log_softmax(scores)).sum(1).mean()

    rng, y = np.random.default_rng(2), _classes(A, 10)
    layers = [rng.normal(size=(A.shape[1], hidden)), rng.normal(size=(hidden, 10)) / hidden**0.5]
    problem = mg.problems.from_loss(loss, layers, (A, y), nodes, "contiguous")
    return Twins(problem, batch, gradients.perceptron(A, y, nodes, batch, hidden))


def function(nodes: int, d: int, noisy: bool) -> Twins:
    centres, sigma = np.random.default_rng(0).normal(2, 1, (nodes, d)), noisy / d**0.5

    def f(x: jax.Array, node: jax.Array, key: jax.Array) -> jax.Array:
        value = jnp.sum((x - jnp.asarray(centres)[node]) ** 2 / 2 + x * x / (1 + x * x))
        return value + sigma * jax.random.normal(key, x.shape) @ x if noisy else value

    problem = mg.problems.from_function(f, np.zeros(d), nodes)
    return Twins(problem, 1 if noisy else "full", gradients.bumpy(centres, sigma))


def dense(rows: int, width: int) -> Array:
    return np.random.default_rng(0).normal(0, width**-0.5, (rows, width))


def text_like(rows: int, width: int, log_length: float = 4, spread: float = 0.8) -> Features:
    """In the shape of rcv1: rows of very different lengths, and a few columns that are common."""
    rng = np.random.default_rng(0)
    lengths = np.minimum(rng.lognormal(log_length, spread, rows), 1200).astype(int)
    columns = (width * rng.random(lengths.sum()) ** 3).astype(np.int32)
    starts = np.append(0, lengths.cumsum()).astype(np.int32)
    values = np.repeat(np.maximum(lengths, 1) ** -0.5, lengths)
    A = sparse.csr_array((values, columns, starts), (rows, width))
    A.sum_duplicates()
    return A


def labelled(A: Features) -> tuple[Any, Array]:
    rng = np.random.default_rng(1)
    return A, np.sign(A @ rng.normal(size=A.shape[1]) + rng.normal(size=A.shape[0]))


def _classes(A: Features, count: int) -> Array:
    rng = np.random.default_rng(1)
    scores = A @ rng.normal(size=(A.shape[1], count)) + rng.normal(size=(A.shape[0], count)) / 2
    return np.eye(count)[scores.argmax(1)]


def _flat(tree: PyTree, axes: int) -> Array:
    return np.concatenate(
        [leaf.reshape(*leaf.shape[:axes], -1) for leaf in jax.tree.leaves(tree)], -1
    )
