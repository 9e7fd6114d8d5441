"""The paper's theorem: its depth, its step size and its bound."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.networks import Network
from mgadsgd_jax.problems import Problem


def depth(problem: Problem, network: Network, *, exact: bool = False) -> int:
    """The theorem's R. With `exact` gradients, σ = 0 and the term in Δf/σ² is left out."""
    network.require_links("the theorem's depth")
    n, s = network.n, math.sqrt(1 - network.beta)
    L, mu = _known(problem, "depth", "L", "mu")
    logarithms = [
        -2 * math.log(s),
        math.log(1536 / 5) / 2,
        math.log(2 * math.sqrt(2) * n),
        math.log(18432 * math.sqrt(L / mu) / (15 * n)),
        math.log(9214 * L / mu / 15),
    ]
    sigma2 = 0.0 if exact else _known(problem, "depth", "sigma2")[0]
    if sigma2 > 0 and (delta_f := _known(problem, "depth", "delta_f")[0]) > 0:
        logarithms.append(math.log(n * L * delta_f / sigma2))
    return math.ceil(max(logarithms) / s)


def stepsize(problem: Problem, iterations: int, depth: int, *, exact: bool = False) -> float:
    """The theorem's γ for T = `iterations` × `depth`. Its logarithm is taken as at least 1."""
    (L,) = _known(problem, "stepsize", "L")
    if exact or _known(problem, "stepsize", "sigma2")[0] == 0:
        return 1 / (3 * L)
    mu, delta_x = _known(problem, "stepsize", "mu", "delta_x")
    ratio = problem.n * iterations * depth * mu * L * delta_x / problem.sigma2
    return min(1 / (3 * L), 16 / (iterations**2 * mu) * math.log(max(ratio, math.e)) ** 2)


def bound(
    problem: Problem, iterations: ArrayLike, *, stepsize: float, depth: int, exact: bool = False
) -> np.ndarray:
    """The theorem's bound on E f(x̄) − f* after `iterations`, a number or an array.

    (1 − √(μγ)/4)^k L Δx + 2228 σ² √(γ/μ) / (3 n R). It is claimed for the theorem's own γ, θ
    and R, with B = R.
    """
    L, mu, delta_x, sigma2 = _known(problem, "bound", "L", "mu", "delta_x", "sigma2")
    decay = (1 - math.sqrt(mu * stepsize) / 4) ** np.asarray(iterations)
    noise = 0.0 if exact else 2228 * sigma2 * math.sqrt(stepsize / mu) / (3 * problem.n * depth)
    return decay * L * delta_x + noise


def _known(problem: Problem, what: str, *names: str) -> list[float]:
    if problem.regulariser:
        raise InputError("the theorem is about smooth problems; leave out l1 and bounds")
    values = [getattr(problem, name) for name in names]
    for name, value in zip(names, values, strict=True):
        if value is None or is_traced(value) or (name == "mu" and value == 0):
            state = "unknown" if value is None else "traced" if is_traced(value) else "zero"
            raise InputError(
                f"the theorem's {what} needs the problem's {name}, which is {state}; "
                f"give the method's {what} yourself"
            )
    return values
