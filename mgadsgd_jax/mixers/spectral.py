"""Gossip whose depth changes from call to call, at a price that does not grow with the depth."""

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import matmul, per_node
from mgadsgd_jax.base.types import Array, Rows, Whole
from mgadsgd_jax.mixers.base import Mixer, Wrapper, dense_laplacian
from mgadsgd_jax.mixers.fixed import DenseMixer, SparseMixer
from mgadsgd_jax.mixers.polynomials import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import TracedNetwork

MOST_SPECTRAL_NODES = 128


class SpectralMixer(Wrapper):
    """In W's eigenvectors, any number of rounds only scales each coordinate."""

    inner: Mixer
    eigenvalues: Array  # of I − W, without the 0
    eigenvectors: Array

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return self.inner.laplacian(leaf, round)

    def wrapped(self) -> Mixer:
        return self.inner

    def __call__(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        return jax.tree.map(jnp.subtract, V, self.residual(V, gossip))

    def residual(self, V: Rows, gossip: Gossip | None = None, *, offset: Whole = 0) -> Rows:
        if gossip is None or gossip.folded is not None or gossip.is_chebyshev:
            return self.inner.replace(most_rounds=self.most_rounds).residual(V, gossip)
        removed = 1 - _kept(gossip, self.eigenvalues)

        def of(leaf: jax.Array) -> jax.Array:
            along = dense_laplacian(self.eigenvectors.T, leaf)
            return matmul(self.eigenvectors, per_node(removed, along) * along).astype(leaf.dtype)

        return jax.tree.map(of, V)


def for_any_depth(mixer: Mixer, network: Network) -> Mixer:
    """The spectral form of a fixed network's fast mixer, if the network is small enough."""
    known = isinstance(mixer, DenseMixer | SparseMixer) and not isinstance(network, TracedNetwork)
    if not known or not 1 < network.n <= MOST_SPECTRAL_NODES:
        return mixer
    values, vectors = np.linalg.eigh(np.eye(network.n) - network.matrix())
    return SpectralMixer(mixer, values[1:], vectors[:, 1:], most_rounds=mixer.most_rounds)


def _kept(gossip: Gossip, eigenvalues: Array) -> jax.Array:
    """FGA's polynomial. A round is a 2 × 2 matrix M on (a(r), a(r−1)), raised by squaring.

    Since M² = trace M − η I, each power is p M + q I.
    """
    eta = gossip.eta
    trace = (1 + eta) * (1 - gossip.scale * eigenvalues)

    def double(turn: jax.Array, power: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        p, q = power
        p, q = p * (p * trace + 2 * q), q * q - eta * p * p
        odd = (jnp.int32(gossip.rounds) >> (30 - turn)) % 2 == 1
        return jnp.where(odd, p * trace + q, p), jnp.where(odd, -eta * p, q)

    p, q = jax.lax.fori_loop(0, 31, double, (jnp.zeros_like(trace), jnp.ones_like(trace)))
    return p * (trace - eta) + q
