"""Run a recursion step by step, without compiling, on a mixer and an oracle that count."""

from collections import Counter
from functools import cache
from typing import Any

import jax
import networkx as nx
import numpy as np
from scipy.special import expit, softmax

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.keys import below, fold_in
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.core import Plan
from mgadsgd_jax.core.algorithm import Keys
from mgadsgd_jax.mixers.fixed import PlainMixer
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.oracles.linear import LinearOracle
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.coin import Coin
from tests import samples


class World:
    """A quadratic on a network, with noise that depends only on the iteration and the draw."""

    def __init__(self, problem, network, start=None, noise=0.0):
        self.problem, self.network, self.noise = problem, network, noise
        self.regulariser = problem.regulariser
        self.A, self.b, self.L, self.mu = problem.A, problem.b, problem.L, problem.mu
        self.W = network.matrix()
        self.V = (np.eye(network.n) + self.W) / 2
        self.start = np.zeros_like(self.b) + (0 if start is None else start)

    def G(self, X, k=None, draw=0):
        exact = np.einsum("nij,nj->ni", self.A, X) - self.b
        if k is None:
            return exact
        return exact + self.noise * np.random.default_rng([k, draw]).normal(size=X.shape)

    def shifted(self, shift):
        lowest = {"lazy": -1, "least": np.linalg.eigvalsh(self.W)[0], "none": 0}[shift]
        return (self.W - lowest * np.eye(len(self.W))) / (1 - lowest)

    def prox(self, Z, stepsize):
        return Z

    def heads(self, probability, k):
        """The throws are the package's; what follows from them is the transcription's."""
        return Coin.of(probability, 0).shows_heads(np.array(k))

    def oracle(self, batch, counts):
        return CountingOracle(self, counts, batch=batch)


class RowWorld(World):
    """A regression, for which the package draws the rows and NumPy does all else."""

    def __init__(self, loss, features, labels, shards, network, l2, start=0.0, batch=2):
        self.problem = getattr(mg.problems, loss)(features, labels, network.n, l2, shards)
        self.regulariser = None
        self.network, self.mu, self.batch, self.loss = network, l2, batch, loss
        self.W = network.matrix()
        self.V = (np.eye(network.n) + self.W) / 2
        self.start = np.zeros((network.n, self.problem.d)) + start
        features = features.toarray() if hasattr(features, "toarray") else features
        self.data = [(features[rows], labels[rows]) for rows in shards]

    def terms(self, node, x):
        """The gradient of each of a node's rows, weighted by the size of its shard."""
        A, y = self.data[node]
        if self.loss == "softmax":
            slopes = softmax(A @ x.reshape(A.shape[1], -1), axis=1)
            slopes[np.arange(len(y)), y] -= 1
        else:
            slopes = (A @ x - y if self.loss == "ridge" else expit(A @ x) - (y > 0))[:, None]
        weight = len(y) * len(self.data) / self.problem.rows
        return weight * (A[:, :, None] * slopes[:, None]).reshape(len(y), -1)

    def drawn(self, k):
        counts = np.array([len(y) for _, y in self.data], np.uint32)
        return np.asarray(below(fold_in(keys_of_seed_0(len(counts)).nodes, k), counts, self.batch))

    def G(self, X, k=None):
        rows = [slice(None)] * len(X) if k is None else self.drawn(k)
        return np.array([self.terms(i, x)[rows[i]].mean(0) for i, x in enumerate(X)]) + self.mu * X

    def oracle(self, batch, counts):
        oracle = self.problem.oracle(batch, Hardware())
        return CountingRows(oracle.model, oracle.hardware, self, counts, batch=batch)


class Rounding(mg.compressors.Compressor):
    """It passes for unbiased, and needs no random numbers."""

    random = False

    def compress(self, x, key):
        return (8 * x).round() / 8

    def bits(self, d):
        return 8 * d

    def variance(self, d):
        return 0.1


class CountingMixer(PlainMixer):
    counts: Counter = static()

    def __call__(self, V, gossip=None, *, offset=0):
        if gossip is not None:
            self.take(offset, gossip.rounds)
        return super().__call__(V, gossip, offset=offset)

    def residual(self, V, gossip=None, *, offset=0):
        if gossip is None:
            self.take(offset, 1)
        return super().residual(V, gossip, offset=offset)

    def take(self, offset, rounds):
        assert offset == self.counts["rounds"] - self.counts["rounds before"]
        self.counts.update(rounds=int(rounds))

    def laplacian(self, leaf, round):
        self.counts.update(vectors=leaf.ndim > 1)  # push-sum's weight is one number
        return self.matrix @ np.asarray(leaf)

    def neighbours(self, V, *, offset=0):
        self.take(offset, 1)
        self.counts.update(vectors=len(jax.tree.leaves(V)))
        return super().neighbours(V)

    def exchange(self, messages, *, offset=0):
        self.take(offset, 1)
        self.counts.update(vectors=sum(leaf.ndim > 2 for leaf in jax.tree.leaves(messages)))
        return super().exchange(messages)

    def mean(self, V):
        self.counts.update(rounds=1, vectors=len(jax.tree.leaves(V)))
        return super().mean(V)


class CountingOracle(Oracle):
    world: Any = static()
    counts: Counter = static()
    k: int = static(default=0)

    def __call__(self, X, draw=None):
        full = self.batch == "full"
        self.counts.update(samples=1 if full else self.batch)
        return self.world.G(np.asarray(X), None if full else self.k, int(draw or 0))

    def solve(self, R, shift):
        return self.world.problem.oracle("full", Hardware()).solve(R, shift)

    def at(self, node_keys, k):
        return self.replace(k=k)


class CountingRows(LinearOracle):
    world: Any = static()
    tally: Counter = static()

    def __call__(self, X, draw=None):
        if self.batch == "full":
            return self.full(X)
        self.tally.update(samples=self.batch)
        return super().__call__(X, draw)

    def renew(self, X, table):
        self.tally.update(samples=self.batch)
        return super().renew(X, jax.numpy.asarray(table))

    def full(self, X):
        self.tally.update(samples=self.world.problem.rows / len(X))
        return super().full(X)


@cache
@np.errstate(over="ignore")
def keys_of_seed_0(n):
    words = jax.random.key_data(jax.random.fold_in(jax.random.key(0), 0))
    return Keys.of(np.asarray(words), n)


@np.errstate(over="ignore")  # Threefry wraps around
def draws_of(n, k):
    return keys_of_seed_0(n).draws(k)


def plan_of(method, problem, network, iterations):
    return Plan.of(method, problem, network, Budget("iterations", iterations), iterations + 1)


def walk(method, world, iterations):
    """X after each iteration, and the costs counted by then."""
    plan = plan_of(method, world.problem, world.network, iterations)
    counts, iterates, costs = Counter(), [], []
    recursion, W, slots = plan.recursion, plan.network.matrix(), plan.mixer(Hardware()).by_neighbour
    mixer = CountingMixer(np.eye(len(W)) - W, counts, by_neighbour=slots)
    oracle, keys = world.oracle(recursion.batch, counts), keys_of_seed_0(len(W))
    oracle = oracle.replace(regulariser=world.regulariser)
    with jax.disable_jit():
        state = recursion.init(world.start, oracle, mixer)
        for k in range(iterations):
            state = jax.tree.map(np.asarray, state)  # NumPy is quicker, an operation at a time
            counts["rounds before"] = counts["rounds"]
            draws = {"keys": draws_of(len(W), k)} if recursion.draws_random_numbers() else {}
            state = recursion.step(state, np.int32(k), oracle.at(keys.nodes, k), mixer, **draws)
            iterates.append(np.asarray(state.x))
            costs.append(counts.copy())
    return np.array(iterates), costs


@cache
def lollipop(noise=0.0):
    """Unequal degrees, unequal curvature, and a start away from 0."""
    problem = mg.problems.random_quadratic(16, 10, kappa=3, sigma=noise)
    network = mg.networks.from_graph(nx.lollipop_graph(5, 11))
    lazier = mg.networks.from_matrix(0.9 * network.matrix() + 0.1 * np.eye(16))  # for D² on W
    return World(problem, lazier, start=np.linspace(-1, 1, 10), noise=noise)


@cache
def unequal_shards():
    """A finite sum on the lollipop, with 1 to 7 rows per node."""
    (A, y), ends = samples.table(60, 10), np.cumsum(np.arange(15) % 7 + 1)
    shards = np.split(np.arange(60), ends)
    return RowWorld("logistic", A, y, shards, lollipop().network, 0.1, np.linspace(-1, 1, 10))


@cache
def reference_sum(mu=0.01):
    """A logistic loss without randomness, with 20 rows per node, on a ring of 16."""
    row, j = np.ogrid[:320, :10]
    A = np.cos((row + 1) * (j + 1)) / 2.0**j
    y = np.sign(A.sum(1) + np.cos(2 * np.pi * (row[:, 0] // 20) / 16))
    A, shards = A / np.linalg.norm(A, axis=1)[:, None], np.split(np.arange(320), 16)
    return RowWorld("logistic", A, y, shards, mg.networks.ring(16), mu, batch=1)


@cache
def reference():
    """A problem without randomness, with κ = 100, on a ring of 16."""
    i, j = np.ogrid[:16, :10]
    z = 1 + np.cos(2 * np.pi * i / 16 + j) + np.sin((i + 1) * (j + 2))
    v = np.cos((i + 1) * (j + 1)) * ((j > 0) & (j < 9))
    Q = np.eye(10) - 2 * v[:, :, None] * v[:, None, :] / (v**2).sum(1)[:, None, None]
    H = Q * 100 ** (j / 9) @ Q
    return World(mg.problems.quadratic(H, np.einsum("nij,nj->ni", H, z)), mg.networks.ring(16))


def iterations_to_1e8(method, world, most):
    """On the gradients of `mg.run`, the iterations and rounds until `error` is below 1e-8."""
    trace = mg.run(method, world.problem, world.network, iterations=most, **EVERY_MEAN)
    offsets = ((trace.metrics["mean"][0] - world.problem.x_star) ** 2).sum(1)
    squares = offsets + trace.consensus[0]
    first = np.flatnonzero(squares < 1e-16 * squares[0])[0]
    return trace.iterations[first], trace.rounds[first]


EVERY_MEAN = {"metrics": {"mean": lambda x: x}, "records": 4001, "fast_path": False}


def error(world, X):
    """The distance from x*, as a share of that at the start."""
    x_star = world.problem.x_star
    return np.linalg.norm(X - x_star) / np.linalg.norm(world.start - x_star)
