"""Small problems that many tests share, so that their compiled programs are shared too."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

import mgadsgd_jax as mg

NODES = 6


def table(rows=50, features=4, classes=2, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, features))
    scores = A @ rng.normal(size=(features, classes)) + rng.normal(size=(rows, classes))
    return A, scores.argmax(1)


@cache
def ring():
    return mg.networks.ring(NODES)


@cache
def logistic():
    """Its 50 rows do not divide by the nodes."""
    return mg.problems.logistic(*table(), NODES, 0.1)


@cache
def quadratic(sigma=0.5):
    return mg.problems.random_quadratic(NODES, 4, kappa=10, sigma=sigma)


@cache
def lossy():
    return mg.networks.with_failures(ring(), links=0.1)


def random_links(n, chance=0.3):
    """For `networks.from_function`: a new random graph in each round."""

    def matrix(key, round):
        upper = jnp.triu(jax.random.bernoulli(key, chance, (n, n)), 1)
        links = (upper | upper.T) / n
        return links + jnp.diag(1 - links.sum(1))

    return matrix


@cache
def model():
    """Least squares as a loss of the user's own, on a pytree."""

    def loss(params, batch):
        return ((batch[0] @ params["w"] + params["b"] - batch[1]) ** 2).mean()

    A, y = table()
    return mg.problems.from_loss(loss, {"w": np.zeros(4), "b": np.zeros(())}, (A, 1.0 * y), NODES)
