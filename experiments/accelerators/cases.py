"""What is compiled: every method, each kind of problem and network, and several GPUs."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import mgadsgd_jax as mg
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem

NODES = 16
THROW_A_COIN = ("scaffnew", "acc-vr-extra", "ogt")  # which the host must see in every iteration


class Case(NamedTuple):
    name: str
    method: Method
    problem: Problem
    network: Network
    gpus: int = 1
    spread: str = "seeds"
    seeds: int = 8
    card: float = 80e9  # the bytes of one GPU
    simulate: bool = False  # `vmap` of `mg.simulate`, in place of `mg.run`'s program


def cases() -> Iterator[Case]:
    digits, classes = mg.data.digits(), mg.data.digits(classes=True)
    A, y, ring = digits.features, digits.labels, mg.networks.ring(NODES)
    logistic, ours = mg.problems.logistic(A, y, NODES), mg.methods.mgadsgd()
    by_hand = mg.methods.mgadsgd(stepsize=0.1, theta=0.1, depth=4)
    for name in mg.methods.names():
        yield Case(name, mg.methods.get(name), logistic, ring)

    yield Case("adaptive", mg.methods.damped(adaptive=True), logistic, ring)

    for spec in ("top-k:0.1", "random-k:0.1", "qsgd:4", "sign"):
        method = mg.methods.choco_sgd(compressor=mg.compressors.get(spec))
        yield Case(spec, method, logistic, ring)

    problems = {
        "sparse rows": mg.problems.logistic(scipy.sparse.csr_array(A), y, NODES),
        "softmax": mg.problems.softmax(classes.features, classes.labels, NODES),
        "ridge": mg.problems.ridge(A, y, NODES),
        "added noise": mg.problems.with_noise(logistic, sigma=1),
        "noisy quadratic": mg.problems.random_quadratic(NODES, sigma=1),
        "from_function": mg.problems.from_function(_valley, np.zeros(10), NODES, mu=0),
    }
    for name, problem in problems.items():
        yield Case(name, by_hand, problem, ring)
    yield Case("l1 term", mg.methods.nids(), mg.problems.ridge(A, y, NODES, l1=0.01), ring)
    wide = mg.methods.dsgd(stepsize=0.1, batch=64)
    yield Case("convolutions on 16 GB", wide, _convolutional(), ring, seeds=64, card=16e9)

    lossy = mg.networks.with_failures(ring, links=0.1, nodes=0.02, burst=5)
    networks = {
        "complete graph": mg.networks.complete(NODES),
        "star": mg.networks.star(NODES),
        "failing links": lossy,
        "random matchings": mg.networks.random_matchings(ring),
        "periodic": mg.networks.base_graph(NODES),
        "a function": mg.networks.from_function(partial(_sometimes, ring.matrix()), NODES),
    }
    for name, network in networks.items():
        yield Case(name, by_hand, logistic, network)
    yield Case("directed", mg.methods.sgp(), logistic, mg.networks.one_peer_exponential(NODES))
    large = mg.problems.random_quadratic(5000, 4, sigma=1), mg.networks.ring(5000)
    yield Case("ring of 5,000", by_hand, *large)

    yield Case("4 GPUs, seeds spread", ours, logistic, ring, 4)
    yield Case("4 GPUs, nodes spread", ours, logistic, ring, 4, "nodes")
    yield Case("4 GPUs, nodes spread, failing links", by_hand, logistic, lossy, 4, "nodes")
    yield Case("simulate", ours, logistic, ring, simulate=True)
    yield Case("simulate, failing links", by_hand, logistic, lossy, simulate=True)
    yield Case("simulate on 4 GPUs", ours, logistic, ring, 4, simulate=True)


def _sometimes(W: np.ndarray, key: jax.Array, _: object) -> jax.Array:
    return jnp.where(jax.random.bernoulli(key), W, np.eye(len(W)))


def _valley(x: jax.Array, *_: object) -> jax.Array:
    return jnp.sum((x[1:] - x[:-1] ** 2) ** 2) + jnp.sum((1 - x) ** 2)


def _convolutional() -> Problem:
    """Few weights and many activations, so that its size says little of its memory."""

    def loss(layers: list[jax.Array], batch: tuple[jax.Array, jax.Array]) -> jax.Array:
        images, labels = batch
        for kernel in layers[:-1]:
            images = jax.nn.relu(_convolve(images, kernel))
        scores = jax.nn.log_softmax(images.mean((1, 2)) @ layers[-1])
        return -jnp.take_along_axis(scores, labels[:, None], 1).mean()

    random = np.random.default_rng(0)
    normal = partial(random.normal, 0, 0.1)
    layers = [normal(shape) for shape in ((3, 3, 3, 32), (3, 3, 32, 32), (32, 10))]
    data = normal((64 * NODES, 32, 32, 3)), random.integers(10, size=64 * NODES)
    return mg.problems.from_loss(loss, layers, data, NODES, mu=0)


def _convolve(images: jax.Array, kernel: jax.Array) -> jax.Array:
    return jax.lax.conv_general_dilated(
        images, kernel, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC")
    )
