"""The gossip of `damped`: as few rounds as are safe on this network, and what they achieve."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.base.graph import Graph
from mgadsgd_jax.base.types import Real, Whole
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.mixers.polynomials import least_depth, require_symmetric
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import Computed, Failures, Matchings, one_period
from mgadsgd_jax.networks.weighting import mixing_matrix
from mgadsgd_jax.parts.defaults import chebyshev_contraction

LEAST_EIGENGAP = 0.08  # less saves no rounds, and costs more gradients
# Momentum carries a node away while it is cut off, so an iteration must outlast a typical wait
# for a link. Simulations diverge below about 4 waits.
WAITS = 8
# A product of different matrices can rotate the disagreement. At 0.2 that can diverge.
PERIODIC_CONTRACTION = 0.1
MOST_OVERSHOOT = 1 / 3  # −λ_min of a round; beyond it, plain gossip is made lazier
SAMPLED_WAITS, MOST_SAMPLED_ROUNDS = 32, 2**16


class Shallow(NamedTuple):
    """With T the gossip, the nonzero eigenvalues of (I − T) / top lie between eigengap and 1."""

    gossip: Gossip
    eigengap: Real
    top: Real


def shallow_gossip(network: Network, depth: Whole | None = None) -> Shallow:
    """Chebyshev gossip on a fixed network. One that changes would break it, and gets plain."""
    require_symmetric(network, "damped")
    match network.changes:
        case None | Failures(links=0, nodes=0):
            return _chebyshev(network, depth)
        case Failures(links, nodes, burst):
            up = (1 - links) * (1 - nodes) ** 2
            return _random(network, depth, up, wait=burst * (1 - up) / up)
        case Matchings():
            return _random(network, depth, up=1, wait=_wait_for_a_partner(network))
    if (weights := one_period(network)) is not None:
        return _periodic(network, depth, weights)
    assert isinstance(network.changes, Computed)
    return _sampled(network, depth, network.changes.typical_rounds(network))


def _chebyshev(network: Network, depth: Whole | None) -> Shallow:
    if depth is None:
        enough = (1 - LEAST_EIGENGAP) / (1 + LEAST_EIGENGAP)
        depth = least_depth(lambda R: Gossip.chebyshev(network, R), network, enough)
    gossip = Gossip.chebyshev(network, depth)
    return _contracting(gossip, chebyshev_contraction(gossip))


def _random(network: Network, depth: Whole | None, up: float, wait: float) -> Shallow:
    """The mean matrix is I − `up` (I − W), and a link that is down stays so for about `wait`."""
    scale = min(1.0, (1 + MOST_OVERSHOOT) / (1 - network.lambda_min))
    overshoot = max(0.0, scale * (1 - network.lambda_min) - 1)
    beta = max(abs(1 - scale * up * (1 - end)) for end in (network.lambda_min, network.lambda_2))
    if depth is None:
        depth = max(_powers_to_reach(beta, 1 - LEAST_EIGENGAP), _round_up(WAITS * wait))
    top = 1 + overshoot**depth
    return Shallow(Gossip(depth, scale=scale), (1 - beta**depth) / top, top)


def _wait_for_a_partner(network: Network) -> float:
    """That of the rarest edge, but no group of nodes waits longer than mixing takes."""
    degrees = Graph(network.n, network.edges).degrees()
    rarest = degrees[network.edges].sum(axis=1).max(initial=2) - 2
    return min(float(rarest), 1 / (1 - network.lambda_2))


def _periodic(network: Network, depth: Whole | None, weights: np.ndarray) -> Shallow:
    """Whole periods, by their true contraction, which the mean matrix can flatter."""
    from scipy.sparse import eye_array

    graph, identity = Graph(network.n, network.edges), eye_array(network.n, format="csr")
    rounds = [mixing_matrix(graph, row) for row in weights]
    # Nodes that keep nothing of their own may only swap, and never mix.
    scale = 1.0 if min(W.diagonal().min() for W in rounds) > 1e-6 else 0.5
    product = identity
    for W in rounds:
        product = (identity - scale * (identity - W)) @ product
    square = product.T @ product
    rho = math.sqrt(max(Network((square + square.T).tocsr() / 2).lambda_2, 0.0))
    if depth is None:
        depth = len(rounds) * _powers_to_reach(rho, PERIODIC_CONTRACTION)
    return _contracting(Gossip(depth, scale=scale), rho ** (depth / len(rounds)))


def _sampled(network: Network, depth: Whole | None, rounds: Iterator[np.ndarray]) -> Shallow:
    """By the longest that it took, in a sample of rounds, to shrink the worst disagreement."""
    random, (senders, receivers) = np.random.RandomState(0), network.edges.T
    scale = 1 / (1 + MOST_OVERSHOOT)  # since a round might only swap
    V, waits = random.standard_normal((network.n, 4)), [0]
    for weights in islice(rounds, MOST_SAMPLED_ROUNDS):
        if not waits[-1]:
            V = V - V.mean(0)
            V /= np.linalg.norm(V) or 1
        flows = scale * weights[:, None] * (V[senders] - V[receivers])
        np.add.at(V, receivers, flows)
        np.add.at(V, senders, -flows)
        waits[-1] += 1
        if np.linalg.norm(V) <= PERIODIC_CONTRACTION:
            if len(waits) == SAMPLED_WAITS:
                break
            waits.append(0)
    depth = max(waits) if depth is None else depth
    return _contracting(Gossip(depth, scale=scale), PERIODIC_CONTRACTION ** (depth / max(waits)))


def _contracting(gossip: Gossip, rho: Real) -> Shallow:
    return Shallow(gossip, (1 - rho) / (1 + rho), 1 + rho)


def _powers_to_reach(factor: float, target: float) -> int:
    return 1 if factor <= target else _round_up(math.log(target) / math.log(factor))


def _round_up(rounds: float) -> int:
    return math.ceil(round(rounds, 6))  # or rounding error decides at a whole number
