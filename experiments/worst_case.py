"""The slowest that our variants can be on any quadratic, and a search for better gains.

Take L = 1, and write the iteration in the eigenvectors of its gossip residual. Each then has an
eigenvalue e, which is 0 for the nodes' mean and in [gap, 1] otherwise, and only the Hessian H
couples them. A root z of the iteration asks that H u = −diag(p_e(z)) u for some u, with scalars
p_e. A symmetric H with eigenvalues in [μ, 1] can do that if two linear conditions hold for the
weights |u_e|², and then they also hold with two weights alone. So the worst problem has two
eigenvalues e, and a 2 × 2 Hessian whose stiff direction is turned between them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.methods.ours.corrected import weight_of_velocity
from mgadsgd_jax.methods.ours.damped import Damped
from mgadsgd_jax.mixers import Gossip

LONG_AFTER_THE_WARM_UP = 10**9


class Setting(NamedTuple):
    theta: float
    delta: float
    omega: float
    alpha: float


def rule(kappa: float, gap: float) -> Setting:
    """What `damped` chooses."""
    damped, k = Damped(1.0, None, 1 / kappa, Gossip(1), gap, 1.0, True), LONG_AFTER_THE_WARM_UP
    return Setting(*(float(value) for value in (damped.theta(k), *damped.gains(k))))


def worst_rate(setting: Setting, kappa: float, gap: float, points: int = 4) -> float:
    """The largest rate over a grid of those problems, which grows with `points`."""
    theta, delta, omega, alpha = setting
    pairs = np.array(list(itertools.combinations([0, *np.geomspace(gap, 1, points)], 2)))
    # The share of the stiff direction that lies along the lower of the two eigenvalues.
    small = np.geomspace(min(0.3 / kappa, 0.01), 0.1, 2 * points)
    turns = np.concatenate([small, np.linspace(0, 1, 2 * points)])
    stiff = np.tile(np.sqrt([turns, 1 - turns]).T, (len(pairs), 1))[:, :, None]
    e = np.repeat(pairs, len(turns), axis=0)[:, :, None]

    X, V, C = (np.eye(2, 6, first) for first in (0, 2, 4))  # each as a map of the state
    Y = X + weight_of_velocity(theta) * V
    U = (1 - 1 / kappa) * (np.eye(2) - stiff * stiff.mT) @ Y - C
    E = e * U
    after = U - delta * E, U - X - (delta + omega) * E, (e > 0) * C + alpha * E
    return float(np.abs(np.linalg.eigvals(np.concatenate(after, axis=1))).max())


def best_setting(kappa: float, gap: float, effort: int) -> Setting:
    """By Nelder–Mead from the rule. It ends near the edge of stability, with no margin."""
    from scipy.optimize import minimize

    start = np.array(rule(kappa, gap))
    found = minimize(
        lambda factors: np.log(worst_rate(Setting(*start * factors), kappa, gap)) * kappa**0.5,
        np.ones(4),
        method="Nelder-Mead",
        options={"maxfev": effort, "initial_simplex": 1 + 0.2 * np.eye(5, 4)},
    )
    return Setting(*start * found.x)
