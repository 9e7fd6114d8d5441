"""Several gossip rounds as one polynomial of W: plain, fast (FGA) or Chebyshev."""

import math
from collections.abc import Callable
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.pytrees import Struct, static
from mgadsgd_jax.base.types import Array, Real, Whole
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import UnknownSpectrum


class Gossip(Struct):
    """`rounds` steps of a(r+1) = w(r) M a(r) − (w(r) − 1) a(r−1), from a(−1) = a(0).

    M = I − scale (I − W). FGA has w = 1 + η throughout, and plain gossip is FGA with η = 0.
    Chebyshev's weights start at 1 and tend to FGA's.
    """

    rounds: Whole
    eta: Real = 0.0
    scale: Real = 1.0
    is_chebyshev: bool = static(default=False)
    folded: Array | None = None  # I − P as one matrix, where a mixer found that faster

    @staticmethod
    def fast(
        network: Network, rounds: Whole, eta: Real | None = None, lazy: bool = False
    ) -> "Gossip":
        """The paper's FGA on W or, if `lazy`, on (I + W)/2."""
        require_symmetric(network, "fast gossip")
        if eta is None:
            try:
                eta = best_eta((1 + network.lambda_2) / 2 if lazy else network.beta)
            except UnknownSpectrum:
                raise UnknownSpectrum("fast gossip", "eta") from None
        return Gossip(rounds, eta, 0.5 if lazy else 1.0)

    @staticmethod
    def chebyshev(network: Network, rounds: Whole) -> "Gossip":
        """The polynomial that is least on [λ_min, λ_2] among those with P(1) = 1."""
        require_symmetric(network, "Chebyshev gossip")
        network.require_links("Chebyshev gossip")
        try:
            scale = 2 / (2 - network.lambda_2 - network.lambda_min)
        except UnknownSpectrum:
            raise UnknownSpectrum("Chebyshev gossip", avoidable=False) from None
        radius = scale * (network.lambda_2 - network.lambda_min) / 2
        return Gossip(rounds, best_eta(radius), scale, is_chebyshev=True)

    def weight(self, r: Whole, xp: ModuleType = jnp) -> Real:
        eta = self.eta
        if not self.is_chebyshev:
            return 1 + eta
        return xp.where(r == 0, 1.0, (1 + eta) * (1 + eta**r) / (1 + eta ** (r + 1)))

    def values(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The polynomial at these eigenvalues of W, in float64."""
        a = before = np.ones_like(eigenvalues, dtype=float)
        for r in range(self.rounds):
            w = self.weight(r, np)
            a, before = a + (w - 1) * (a - before) - w * self.scale * (1 - eigenvalues) * a, a
        return a

    def contraction(self, network: Network) -> float:
        """‖P − 11ᵀ/n‖: what the disagreement is multiplied by, at worst.

        Of a large network only the ends of the spectrum are known, and the largest value
        between them is taken.
        """
        eigenvalues = network.eigenvalues
        if eigenvalues is None:
            # Cosine spacing crowds the ends, as the polynomial's extrema do.
            share = (1 - np.cos(np.linspace(0, np.pi, min(8 * int(self.rounds), 4096) + 1))) / 2
            eigenvalues = network.lambda_min + share * (network.lambda_2 - network.lambda_min)
        return float(np.abs(self.values(eigenvalues)).max(initial=0.0))


def require_symmetric(network: Network, asker: str) -> None:
    if network.directed:
        works = "plain gossip" if network.doubly_stochastic else "push-sum"
        raise InputError(
            f"{asker} needs a symmetric W, and {network.name} is directed; use {works}, "
            "or an undirected network"
        )


def best_eta(beta: float) -> float:
    """The momentum that mixes fastest, in the long run, for a spectrum within [−β, β]."""
    root = math.sqrt((1 - beta) * (1 + beta))
    return (1 - root) / (1 + root)


def least_depth(gossip: Callable[[int], Gossip], network: Network, contraction: float) -> int:
    """The least number of rounds after which `gossip(rounds)` contracts as much as asked."""
    low, high = 0, 1
    while gossip(high).contraction(network) > contraction:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        enough = gossip(middle).contraction(network) <= contraction
        low, high = (low, middle) if enough else (middle, high)
    return high
