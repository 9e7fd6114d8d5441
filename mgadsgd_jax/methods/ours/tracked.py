"""The tracked variant: our own, with no bias floor."""

from collections.abc import Mapping

from mgadsgd_jax.base.types import Real, Whole
from mgadsgd_jax.methods.ours.corrected import Corrected, Gains
from mgadsgd_jax.methods.ours.switch import Switch
from mgadsgd_jax.mixers import Gossip
from mgadsgd_jax.mixers.polynomials import least_depth
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.averaging import Averaged
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import accelerated_step, chebyshev_contraction, noise_limit
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule

# In a flat direction the iteration is stable if P's other eigenvalues lie in (−1/7, 1/2).
# These two move Chebyshev's [−ρ, ρ] into [−0.10, 0.41].
CONTRACTION = 0.3
SHIFT = 0.6

# With noise, the switch needs a run of this many times 1/θ iterations.
LEAST_RUN = 12
HARMLESS_THETA = 0.02  # from here up, momentum piles up little noise


class Tracked(Corrected):
    def gains(self, k: Whole) -> Gains:
        return Gains(delta=self.damping(), omega=0.0, alpha=self.damping())

    def damping(self) -> Real:
        return 1 / (1 + SHIFT * chebyshev_contraction(self.gossip))


def default_gossip(network: Network, depth: int | None = None) -> Gossip:
    """Chebyshev gossip of this depth or, without one, of the least depth that is safe."""
    depth = depth or least_depth(lambda R: Gossip.chebyshev(network, R), network, CONTRACTION)
    return Gossip.chebyshev(network, depth)


def _too_short(context: Context, recursion: Recursion, given: Mapping[str, object]) -> str:
    if given.keys() & {"stepsize", "theta", "momentum"} or not context.noisy(recursion.batch):
        return ""
    theta, iterations = recursion.parameters()["momentum"], context.iterations(recursion)
    if theta >= HARMLESS_THETA or iterations >= LEAST_RUN / theta:
        return ""
    return (
        f"tracked needs at least {LEAST_RUN / theta:,.0f} iterations to settle with noise at "
        f"kappa = {context.kappa:.2g}, and this budget gives {iterations:,}, so it may end far "
        f"from the optimum; use the method damped, a larger budget, or theta={HARMLESS_THETA}"
    )


@define(
    "tracked",
    title="Tracked",
    source="ours, and unproved; after Mudag (Ye et al. 2023) and Acc-GT (Li and Lin 2024)",
    cost="R rounds, R vectors, B samples",
    defaults=f"γ = 1/L, θ = √(μγ), the least R that contracts to {CONTRACTION}; B = R; "
    "once noise dominates, a falling step and an average",
    checks=options.THETAS,
    caution=_too_short,
    aliases={"momentum": "theta"},
    search={"stepsize": "step", "theta": (0, 1), "depth": "count"},
)
def tracked(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Schedule | None = None,
    depth: int | None = None,
    theta: Schedule | None = None,
    batch: Batch | None = None,
    average: options.Average | None = None,
) -> Recursion:
    """Accelerated multi-gossip SGD with a tracking correction C. It is ours, and unproved.

    From V = C = 0, each iteration is

        Y  = X + (1−θ)/(1+θ) V
        U  = Y − γ (G(Y) + C)
        X' = P U;   V' = X' − X;   C' = C + (U − X') / γ

    P = I − (I − T) / (1 + 0.6 ρ), where T is R rounds of Chebyshev gossip and ρ its contraction.
    With noise and the default step, each node switches to a falling step and a running
    average when its own iterate stops slowing down. A noisy run that is too short for that
    gives a warning.

    Args:
        stepsize: γ, a number or a schedule, used as it is: there is then no switch.
            Left out, it is 1/L, or less where a small batch would make ridge regression diverge.
        theta: θ, likewise. Left out, it is √(μγ).
        momentum: another name for `theta`. Above 0.5 it gives a warning.
        depth: R. Left out, it is the least with ρ ≤ 0.3. A shallower one may diverge.
        batch: B, or "full" for exact gradients. Left out, it is R: one sample per round.
        average: as for any method. Left out, the average begins at the switch.
    """
    momentum = options.one_theta(theta, momentum)
    gossip = default_gossip(context.network, depth)
    batch = batch or int(gossip.rounds)
    gamma = _default_step(context, batch) if stepsize is None else stepsize
    mu = context.positive_mu if momentum is None else 0.0
    plain = Tracked(gamma, momentum, mu, gossip, batch=batch).with_theta_settled()
    iterations = context.iterations(plain)
    recursion: Recursion = plain
    if stepsize is None and context.noisy(batch):
        kappa = 1 / (context.positive_mu * _default_step(context, batch))
        recursion = Switch.wrap(plain, kappa, iterations, averages=average is None)
    return Averaged.wrap(recursion, average or False, iterations)


def _default_step(context: Context, batch: Batch) -> float:
    """Noise must feed on itself neither at a node nor in the mean, which has n times the batch."""
    at_a_node = min(1 / context.L, noise_limit(context, batch) / 2)
    return accelerated_step(context, batch, at_a_node, centralised=True)
