"""The gap that no method beats."""

import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.problems import Problem


def statistical_limit(problem: Problem, samples: ArrayLike) -> np.ndarray:
    """tr(H⁻¹Σ) / (2 n N): the least expected gap, in the long run, after N `samples` a node.

    H is f's Hessian at x*, and Σ the nodes' mean covariance of one sample's gradient there.
    """
    if (trace := problem.noise_trace()) is None:
        raise InputError(
            "the statistical limit needs the Hessian at x*, which is formed only for quadratics "
            "and for regressions of up to 4,096 parameters with one minimiser, "
            "without l1, bounds or a noise function"
        )
    return trace / (2 * problem.n * np.asarray(samples))
