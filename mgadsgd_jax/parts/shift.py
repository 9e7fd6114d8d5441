"""The matrix V = I − s (I − W), for methods whose theory allows no negative eigenvalue.

The option `shift` chooses the share s: a half for the lazy (I + W)/2, the most that leaves no
negative eigenvalue, or all of it for W itself.
"""

import dataclasses
import math
from functools import partial
from typing import Any

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.graph import Graph
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.mixers.polynomials import best_eta
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.changing import Failures, Matchings, one_period
from mgadsgd_jax.networks.weighting import mixing_matrix
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.schedules import describe

SHIFTS = ["lazy", "least", "none"]
LAZY = 0.5
ROUNDING = 1e-9  # an even ring's least eigenvalue is −1/3, to this

check_shift = partial(choose, valid=SHIFTS)


class Shifted(Recursion):
    share: Real = dataclasses.field(default=LAZY, kw_only=True)

    def parameters(self) -> dict[str, Any]:
        """The lazy matrix's share is left out, since stored results are known by the others."""
        report = super().parameters()
        if describe(self.share) == LAZY:
            del report["share"]
        return report


def share_of(context: Context, shift: str, lazy: bool = True, lowest: float = -1.0) -> float:
    """s. `lazy=False` is another name for no shift, which needs W's eigenvalues above `lowest`."""
    if not lazy and shift == "least":
        raise InputError("lazy=false means shift=none; give only shift")
    if shift == "least":
        return 1 / widest_round(context.network)
    if shift == "lazy" and lazy:
        return LAZY
    # An eigenvalue of 0 is harmless, while one of −1/3 never dies away.
    if lowest > -1 and context.network.lambda_min < lowest + (ROUNDING if lowest else -ROUNDING):
        kind = "every eigenvalue of W above -1/3" if lowest else "a W without negative eigenvalues"
        raise InputError(
            f"{context.method} with no shift needs {kind}, and the least is "
            f"{context.network.lambda_min:.4g}; use shift=least, or leave lazy on for (I + W)/2"
        )
    return 1.0


def least_start(context: Context) -> dict[str, str]:
    """For `mg.compare`, whose search would otherwise settle around the slower lazy matrix."""
    return {"shift": "least"}


def widest_round(network: Network) -> float:
    """A bound on the top eigenvalue of I − W in any round, which the mean matrix can understate."""
    match network.changes:
        case None | Failures():
            return 1 - network.lambda_min
        case Matchings():
            return 1.0
    if (weights := one_period(network)) is None:
        return 2.0
    graph = Graph(network.n, network.edges)
    return max(1 - Network(mixing_matrix(graph, row)).lambda_min for row in weights)


def mean_spectral_gap(network: Network) -> float:
    """1 − λ₂ of the mean round, in which a link that fails counts only for the time it is up."""
    changes, up = network.changes, 1.0
    if isinstance(changes, Failures):
        up = (1 - changes.links) * (1 - changes.nodes) ** 2
    return up * (1 - network.lambda_2)


def beta_of(network: Network, share: float) -> float:
    """V's β."""
    ends = (1 - share * (1 - end) for end in (network.lambda_min, network.lambda_2))
    return max(map(abs, ends))


def fast_gossip(network: Network, share: float, rounds: Whole, eta: Real | None = None) -> Gossip:
    """FGA on V."""
    return Gossip(rounds, best_eta(beta_of(network, share)) if eta is None else eta, share)


def loopless_weight(network: Network, share: float) -> float:
    """e, for gossip with momentum that is spread over the iterations, one round in each."""
    return 1 / (1 + math.sqrt(1 - beta_of(network, share) ** 2))


def loopless_flow(flow: Rows, residual: Rows, e: Real, share: Real) -> Rows:
    """What such a round adds to A, from what the one before added and from (I − W) A.

    Papers keep a second copy B = A − flow, and write A' = (1 + e) V A − e B and B' = A. A flow
    vanishes at the solution, and so gathers no rounding.
    """
    return e * flow - (1 + e) * share * residual
