"""Rules for default parameters that several methods share."""

import math

from mgadsgd_jax.base.types import Real
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.schedules import Decay, PowerDecay, Schedule

STEADY_ITERATIONS = 20.0  # with μ = 0, a step begins to fall after about so many


def decaying(context: Context, batch: Batch, first: float, *, centralised: bool = False) -> Decay:
    """A step that starts at `first` and ends as 2/(μk), which gives SGD its 1/k rate.

    With μ = 0 it falls as 1/√k, which suits a loss that is convex and one that is not.
    """
    first = min(first, noise_limit(context, batch) * (context.network.n if centralised else 1))
    if context.mu == 0:
        return PowerDecay(first, STEADY_ITERATIONS, 0.5)
    return Decay(first, 2 / (context.mu * first))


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
    return min(first, plain, 4 * context.positive_mu * together**2)


def noise_limit(context: Context, batch: Batch) -> float:
    """Half the step at which one node's SGD diverges, where noise grows with the error.

    It does so in ridge regression, and with many features this limit is far below 1/L.
    """
    growth = context.problem.noise_growth() if batch != "full" and context.noisy(batch) else 0.0
    return int(batch) / growth if growth else math.inf


def step_under_momentum(context: Context, batch: Batch, first: float) -> Schedule:
    """For Nesterov's momentum: a constant step, and with noise one that falls.

    It falls so that θ = √(μa)/2 ends as 2/k or, with μ = 0, so that a/θ ends as 1/√k.
    """
    if not context.noisy(batch):
        return first
    if context.mu == 0:
        limit = noise_limit(context, batch) * math.sqrt(1 - context.network.beta)
        return PowerDecay(min(first, limit), STEADY_ITERATIONS, 1.5)
    first = accelerated_step(context, batch, first)
    return PowerDecay(first, 4 / math.sqrt(context.mu * first), 2)


def balanced_share(context: Context, beta: float) -> float:
    """Of 1/L: beyond this step, tracking loses more in agreeing than it gains in descending."""
    return (1 - beta) * math.sqrt(context.kappa_or_usual)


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
