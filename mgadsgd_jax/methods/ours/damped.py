"""The damped variant: our own, whose braked momentum needs only shallow gossip."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, flag
from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Real, Whole
from mgadsgd_jax.methods.ours.adaptive import BLIND_STEP, Adaptive, epoch_for
from mgadsgd_jax.methods.ours.calming import Calmed
from mgadsgd_jax.methods.ours.corrected import Corrected, Gains, weight_of_velocity
from mgadsgd_jax.methods.ours.shallow_gossip import LEAST_EIGENGAP, shallow_gossip
from mgadsgd_jax.methods.ours.switch import Switch
from mgadsgd_jax.networks.paths import diameter
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.averaging import Averaged
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import noise_limit
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule

# Momentum builds up over the first iterations, which pays where μ is far below the true curvature.
WARM_UP = 3


class Damped(Corrected):
    eigengap: Real
    top: Real
    warms_up: bool = static()

    def theta(self, k: Whole) -> Real:
        theta = super().theta(k)
        if self.momentum is None:
            theta = _theta_for(theta, self.eigengap)
        return jnp.maximum(theta, WARM_UP / (k + float(WARM_UP))) if self.warms_up else theta

    def gains(self, k: Whole) -> Gains:
        m = weight_of_velocity(self.theta(k))
        delta, omega, alpha = 1 - m / 2, 2 * m, jnp.minimum(2 * (1 - m), 1)
        return Gains(delta / self.top, omega / self.top, alpha / self.top)

    def parameters(self) -> dict[str, Any]:
        """Programs and stored results know the eigengap by a shorter name."""
        report = super().parameters()
        return {"gap" if name == "eigengap" else name: value for name, value in report.items()}


def _theta_for(root: Real, eigengap: Real, xp: ModuleType = jnp) -> Real:
    """Nesterov's θ, the `root` √(μγ), or more where gossip is too weak to keep up with that."""
    return xp.minimum(root / xp.minimum(3 * eigengap**0.5, 1), 1)


@define(
    "damped",
    title="Damped",
    source="ours, and unproved; it extends tracked and exact-diffusion",
    cost="R rounds, R vectors, B samples",
    defaults=f"γ = 1/L, θ falls to about √(μγ), the least R whose gossip has an eigengap of "
    f"{LEAST_EIGENGAP}; B = R; with noise, less momentum, then a falling step and an average",
    checks={**options.THETAS, "adaptive": flag},
    aliases={"momentum": "theta"},
    search={"stepsize": "step", "theta": (0, 1), "depth": "count"},
)
def damped(
    context: Context,
    *,
    stepsize: Schedule | None = None,
    momentum: Schedule | None = None,
    depth: int | None = None,
    theta: Schedule | None = None,
    batch: Batch | None = None,
    average: options.Average | None = None,
    adaptive: bool = False,
) -> Recursion:
    """`tracked` with a brake on the velocity, and a third of its gossip. It is ours, and unproved.

    From V = C = 0, with m = (1−θ)/(1+θ), each iteration is

        Y  = X + m V
        U  = Y − γ (G(Y) + C)
        E  = (U − T U) / top
        X' = U − (1 − m/2) E
        V' = X' − X − 2m E
        C' = C + min(1, 2 − 2m) E / γ

    T is R rounds of Chebyshev gossip, or of plain gossip on a network that changes. The nonzero
    eigenvalues of (I − T) / top lie between a number `eigengap` and 1. With m = 0 this is Exact
    Diffusion on T.

    With noise and the default step, each node lowers its momentum and its step by how loud the
    noise is, and switches to a falling step and a running average once its gradient stops falling.

    Args:
        stepsize: γ, a number or a schedule, used as it is: there is then no rule for noise.
            Left out, it is 1/L, or less where a small batch would make ridge regression diverge.
        theta: θ, a number or a schedule, used as it is. Left out, it is 3/(k + 3) in
            iteration k, until that reaches √(μγ) / min(1, 3 √eigengap).
        momentum: another name for `theta`. Above 0.5 it gives a warning.
        depth: R. Left out, it is the least with eigengap ≥ 0.08, and more where links stay down.
        batch: B, or "full" for exact gradients. Left out, it is R: one sample per round.
        average: as for any method. Left out, the average begins at the switch.
        adaptive: the nodes measure the curvature and restart the momentum as they go, so that L
            and μ may be pessimistic or unknown. It needs exact gradients, which are then the
            default, and a fixed network. `stepsize` is then the first step, and `theta` the least.
    """
    momentum = options.one_theta(theta, momentum)
    if adaptive:
        measuring = _adaptive(context, stepsize, momentum, depth, batch or "full")
        return Averaged.wrap(measuring, average or False, context.iterations(measuring))
    mu = context.positive_mu if momentum is None else 0.0
    shallow = shallow_gossip(context.network, depth)
    batch = batch or int(shallow.gossip.rounds)
    gamma = min(1 / context.L, noise_limit(context, batch) / 2) if stepsize is None else stepsize
    plain = Damped(gamma, momentum, mu, *shallow, warms_up=momentum is None, batch=batch)
    if momentum is None and isinstance(gamma, float):
        plain = plain.replace(momentum=_final_theta(context, plain))

    iterations = context.iterations(plain)
    recursion: Recursion = plain
    if stepsize is None and context.noisy(batch):
        slowest = max(_final_theta(context, plain), WARM_UP / (iterations + WARM_UP))
        calmed = Calmed.wrap(plain, context.problem) if momentum is None else plain
        switch = Switch.wrap(calmed, slowest**-2, iterations, averages=average is None)
        recursion = switch.replace(power=1)
    return Averaged.wrap(recursion, average or False, iterations)


def _adaptive(
    context: Context, first: Any, least_theta: Schedule | None, depth: int | None, batch: Batch
) -> Adaptive:
    if callable(first) or callable(least_theta):
        raise InputError(
            "adaptive=True finds its own schedules; give stepsize and theta as numbers"
        )
    if context.noisy(batch):
        raise InputError(
            "damped with adaptive=True needs exact gradients, since it would take noise for "
            "curvature; use batch=full on a problem without added noise, or leave adaptive out"
        )
    if context.network.changes is not None:
        raise InputError(
            "damped with adaptive=True needs a fixed network, on which news is sure to reach every "
            "node in time; use a fixed one, or leave adaptive out"
        )
    shallow, L, mu = shallow_gossip(context.network, depth), context.L_if_known, context.mu_or_zero
    epoch = epoch_for(diameter(context.network), int(shallow.gossip.rounds))
    blind = first is not None or L is None
    first = (BLIND_STEP if L is None else 1 / L) if first is None else first
    unbounded = not mu and least_theta is None
    plain = Damped(first, 0.0 if unbounded else least_theta, mu, *shallow, True, batch=batch)
    return Adaptive(plain, epoch, L, unbounded, blind, batch=batch)


def _final_theta(context: Context, plain: Damped) -> float:
    """In ridge regression, the mean's step γ/(2θ) must not let noise feed on itself either."""
    gamma = plain.stepsize
    assert isinstance(gamma, float)
    stable = gamma / (2 * context.network.n * noise_limit(context, plain.batch))
    theta = _theta_for((context.positive_mu * gamma) ** 0.5, plain.eigengap, np)
    return float(min(max(theta, stable), 1))
