"""On a quadratic, an iteration is an affine map of the state, with a rate and a fixed point.

Its matrix comes from differentiating the method's own `step`, in float64, once any warm-up is over.
Gradients are taken as exact: the problem's noise is left out, also from the method's parameters.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.core import Plan
from mgadsgd_jax.mixers import Mixer, fold_all
from mgadsgd_jax.mixers.fixed import DenseMixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import TracedNetwork
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.accelerated import Accelerated
from mgadsgd_jax.parts.budget import MOST_ITERATIONS, Budget
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.quadratics import Quadratic

MOST_UNKNOWNS = 1024  # nodes × dimension: the eigenvalues take the cube of it


class Iteration(NamedTuple):
    """s' = matrix s + offset, where s is the state less that with every node at x*; X is first."""

    matrix: np.ndarray
    offset: np.ndarray

    @property
    def rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.matrix)).max())


def rate(method: Method, problem: Problem, network: Network) -> float:
    """What an iteration multiplies the distance to its limit by, in the long run.

    Above 1, the method diverges. The gap falls by the square of it, and centralised Nesterov's
    worst case is 1 − 1/√κ.
    """
    return _iteration(method, _noise_free(problem), network).rate


def bias_floor(method: Method, problem: Problem, network: Network) -> float:
    """The gap f(x̄) − f* at which the method settles; infinite if it diverges."""
    quadratic = _noise_free(problem)
    matrix, offset = iteration = _iteration(method, quadratic, network)
    if iteration.rate >= 1:
        return math.inf
    limit = np.linalg.solve(np.eye(len(offset)) - matrix, offset)
    error = limit[: quadratic.b.size].reshape(quadratic.b.shape).mean(0)
    return float(error @ quadratic.A.mean(0) @ error / 2)


def _noise_free(problem: Problem) -> Quadratic:
    if not isinstance(problem, Quadratic) or problem.regulariser:
        raise InputError(
            "the analysis is exact only on a quadratic; build the problem with "
            "mg.problems.quadratic or random_quadratic, without l1 or bounds"
        )
    if problem.n * problem.d > MOST_UNKNOWNS:
        raise InputError(
            f"the analysis takes nodes × dimension up to {MOST_UNKNOWNS:,}, and this problem has "
            f"{problem.n * problem.d:,}; use a smaller one, or mg.run"
        )
    return Quadratic(problem.A, problem.b, 0.0)


def _iteration(method: Method, problem: Quadratic, network: Network) -> Iteration:
    recursion = Plan.of(method, problem, network, Budget("iterations", 1)).recursion
    if holds_tracer(recursion) or isinstance(network, TracedNetwork):
        raise InputError("the analysis returns plain numbers; differentiate mg.simulate instead")
    if (
        not isinstance(recursion, Accelerated)
        or any(map(callable, (recursion.stepsize, recursion.momentum)))
        or network.changes is not None
    ):
        raise InputError(
            "the analysis needs the same iteration throughout: use damped, mgadsgd or tracked, "
            "with no schedule and no average, on a fixed network"
        )
    with jax.enable_x64(True):
        mixer = DenseMixer(np.eye(network.n) - network.matrix())
        recursion = fold_all(mixer, recursion.replace(batch="full"))
        X = np.tile(problem.x_star, (problem.n, 1))
        parts = _linearise(recursion, X, problem.oracle("full", Hardware()), mixer)
        return Iteration(*map(np.asarray, parts))


@jax.jit
def _linearise(
    recursion: Accelerated, X: jax.Array, oracle: Oracle, mixer: Mixer
) -> tuple[jax.Array, jax.Array]:
    origin, unravel = ravel_pytree(recursion.init(X, oracle, mixer))

    def step(flat: jax.Array) -> jax.Array:
        # A conserved quantity, left free, would add eigenvalues of 1.
        state = recursion.reachable(unravel(flat), mixer)
        return ravel_pytree(recursion.step(state, jnp.int32(MOST_ITERATIONS), oracle, mixer))[0]

    return jax.jacfwd(step)(origin), step(origin) - origin
