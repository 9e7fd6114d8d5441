"""Rules for default parameters that several methods share."""

import math

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.types import Real
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.schedules import Decay, Schedule


def positive_mu(context: Context) -> float:
    """μ, for a rule that divides by it."""
    if context.mu == 0:
        raise InputError(
            f"{context.method} derives a parameter from mu, and this problem has mu = 0; "
            "set the method's parameters yourself"
        )
    return context.mu


def decaying(context: Context, batch: Batch, first: float, *, centralised: bool = False) -> Decay:
    """A step that starts at `first` and ends as 2/(μk), which gives SGD its 1/k rate."""
    first = min(first, noise_limit(context, batch) * (context.network.n if centralised else 1))
    return Decay(first, 2 / (positive_mu(context) * first))


def careful_step(
    context: Context, batch: Batch, first: float, *, centralised: bool = False
) -> Schedule:
    """For a method without bias: a constant step, which must decay only if there is noise."""
    return (
        decaying(context, batch, first, centralised=centralised) if context.noisy(batch) else first
    )


def accelerated_step(
    context: Context, batch: Batch, first: float, *, centralised: bool = False
) -> float:
    """`first`, or less where Nesterov's momentum would let the noise feed on itself.

    Momentum adds up the noise of many steps: about 1/(2√(aμ)) in the nodes' mean, and about
    1/√(1−β) in their disagreement.
    """
    alone, network = noise_limit(context, batch), context.network
    if alone == math.inf:
        return first
    together = network.n * alone
    plain = together if centralised else alone * math.sqrt(1 - network.beta)
    return min(first, plain, 4 * positive_mu(context) * together**2)


def noise_limit(context: Context, batch: Batch) -> float:
    """Half the step at which one node's SGD diverges, where noise grows with the error.

    It does so in ridge regression, and with many features this limit is far below 1/L.
    """
    growth = context.problem.noise_growth() if batch != "full" and context.noisy(batch) else 0.0
    return int(batch) / growth if growth else math.inf


def lazy_share(context: Context, lazy: bool) -> float:
    """The s for which I − s (I − W) is V = (I + W)/2 or, if not `lazy`, W itself."""
    if not lazy and (lowest := context.network.lambda_min) < -1e-9:
        raise InputError(
            f"{context.method} with lazy=false needs a W without negative eigenvalues, and the "
            f"least is {lowest:.4g}; leave lazy on, which uses (I + W)/2"
        )
    return 0.5 if lazy else 1.0


def heavy_ball_step(context: Context, batch: Batch, momentum: Real) -> Decay:
    """DSGD's falling step, shortened by the factor by which the momentum lengthens it."""
    plain = decaying(context, batch, 1 / context.L)
    return plain.replace(first=(1 - momentum) * plain.first)


def nesterov_momentum(stepsize: Real, mu: Real) -> Real:
    root = (stepsize * mu) ** 0.5
    return (1 - root) / (1 + root)


def chebyshev_depth(network: Network, *, round_up: bool = False) -> int:
    """1/√g rounds, which leave Chebyshev gossip with an eigengap of order 1."""
    depth = round(_eigengap(network) ** -0.5, 6)  # or rounding error decides at a whole number
    return math.ceil(depth) if round_up else math.floor(depth)


def chebyshev_rate(network: Network, depth: int) -> float:
    """The q for which Chebyshev gossip of this depth contracts by 2q/(1 + q²)."""
    root = math.sqrt(_eigengap(network))
    return ((1 - root) / (1 + root)) ** depth


def chebyshev_contraction(gossip: Gossip) -> Real:
    """ρ of a Chebyshev polynomial, in a closed form whose depth may be traced."""
    decay = gossip.eta ** (gossip.rounds / 2)
    return 2 * decay / (1 + decay**2)


def _eigengap(network: Network) -> float:
    """g: the least positive eigenvalue of I − W over the largest."""
    return min((1 - network.lambda_2) / (1 - network.lambda_min), 1.0)
