"""The warning of a method whose default step can be too small to get anywhere."""

import math
from collections.abc import Mapping
from typing import Any

from mgadsgd_jax.networks.directed import DirectedNetwork
from mgadsgd_jax.parts.compressed import Compressed
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import noise_limit
from mgadsgd_jax.parts.pushing import PushSum
from mgadsgd_jax.parts.recursion import Recursion, Wrapper
from mgadsgd_jax.parts.schedules import at

LEAST_RUN = 1_000  # iterations: a shorter run that goes nowhere is not the fault of its step


def too_small(
    context: Context, recursion: Recursion, given: Mapping[str, object], accelerated: bool = False
) -> str:
    """Says so if all steps together fall short of one plain gradient step of 1/L."""
    if given.keys() & {"stepsize", "global_stepsize"}:
        return ""
    iterations, inner = context.iterations(recursion), _unwrapped(recursion)
    step = float(at(inner.stepsize, 0))
    steps = max(inner.cost().gradients, 1)  # in an iteration; `Cost` leaves out `oracle.full`

    def way(k: int) -> float:
        """At most, in units of 1/L. With Nesterov's momentum, step j goes j times its length."""
        return step * context.L * (k * (k + 1) / 2 if accelerated else k * steps)

    if way(max(iterations, LEAST_RUN)) >= 1:
        return ""
    return (
        f"{context.method} can hardly move: {iterations:,} iterations at its default step of "
        f"{step:.1e} go {way(iterations):.0e} times as far as one step of 1/L. The step is that "
        f"small because {_cause(context, inner, accelerated)}, or try a stepsize of your own"
    )


def too_small_with_momentum(
    context: Context, recursion: Recursion, given: Mapping[str, object]
) -> str:
    return too_small(context, recursion, given, accelerated=True)


def _unwrapped(recursion: Recursion) -> Any:
    return _unwrapped(recursion.inner) if isinstance(recursion, Wrapper) else recursion


def _cause(context: Context, recursion: Recursion, accelerated: bool) -> str:
    """The smallest of the factors that default steps are made of, with its remedy."""
    network, limit = context.network, noise_limit(context, recursion.batch)
    pull = network.pull if isinstance(network, DirectedNetwork) else None
    divides = isinstance(recursion, PushSum)
    eigengap = 1 - max(network.beta, pull.beta if pull and not divides else 0)
    slow = f"the network mixes slowly (1 − β = {eigengap:.1e}); use a better connected one"
    factors = {slow: eigengap**2 if network.directed or accelerated else eigengap}
    if divides:
        least = network.least_weight
        light = f"push-sum leaves a node of this network a weight of only {least:.1e}"
        factors[f"{light}; use the method push-pull, which has no such weights"] = least
    if isinstance(recursion, Compressed):
        factors["the compressor lets little through; use a finer one"] = recursion.compressor.omega
    if limit < math.inf:
        if accelerated and context.mu:
            limit = min(limit, context.mu * (network.n * limit) ** 2)
        noise = f"the noise at batch={recursion.batch} would otherwise grow; use a larger batch"
        factors[noise] = limit * context.L
    return min(factors, key=factors.__getitem__)
