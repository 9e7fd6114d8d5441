"""A Gaussian process through the trials so far, which says where another is likely to pay.

It differs from a library's in two ways. Its metric is a full matrix, since good settings lie along
slanting ridges, such as step × half-life = constant. And trials on the same seeds share their luck.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtr

LEAST_NOISE = 1e-4
# The mean and the precision of each normal prior: of the logarithms of the scales, of the slants,
# and of the logarithms of the two variances.
SCALE, SLANT, ROUGHNESS, LUCK = (0.0, 1.0), (0.0, 2.0), (-5.0, 0.3), (-2.0, 0.3)


class Surrogate:
    """Of `values` at the rows of `points`; less is better. `seeds` numbers each trial's seeds."""

    def __init__(self, points: np.ndarray, values: np.ndarray, seeds: np.ndarray) -> None:
        self._points, self._y = points, (values - values.mean()) / (values.std() or 1)
        self._shared = (seeds[:, None] == seeds) * float(np.ptp(seeds) > 0)
        size = points.shape[1]
        self._prior = np.array([*[SCALE] * size, *[SLANT] * size**2, ROUGHNESS, LUCK]).T
        found = start = self._prior[0]
        if self._y.any():
            limits, effort = [(-8, 4)] * len(start), {"maxiter": 40}
            found = minimize(self._misfit, start, jac=True, bounds=limits, options=effort).x
        self._metric, self._roughness, self._luck = self._unpacked(found)
        self._weights = np.linalg.solve(self._covariance(points), self._y)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self._kernel(points, self._points) @ self._weights

    def gain(self, points: np.ndarray, pending: np.ndarray) -> np.ndarray:
        """The expected improvement, if the `pending` trials turn out as expected."""
        known = np.vstack([self._points, pending])
        near = self._kernel(known, points)
        explained = (near * np.linalg.solve(self._covariance(known), near)).sum(0)
        variance = self._y @ self._weights / len(self._y) or 1
        spread = np.sqrt(variance * np.maximum(1 - explained, 1e-12))
        z = (self.mean(known).min() - self.mean(points)) / spread
        return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    def _kernel(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Matérn's, of order 3/2."""
        r = cdist(some @ self._metric.T, others @ self._metric.T)
        return (1 + r) * np.exp(-r)

    def _covariance(self, points: np.ndarray) -> np.ndarray:
        shared = np.pad(self._shared, (0, len(points) - len(self._shared)))
        smooth = self._kernel(points, points) * (1 + self._luck * shared)
        return smooth + (LEAST_NOISE + self._roughness) * np.eye(len(points))

    def _unpacked(self, free: np.ndarray) -> tuple[np.ndarray, float, float]:
        size = self._points.shape[1]
        slants = np.where(np.eye(size), 1, free[size:-2].reshape(size, size))
        return np.exp(free[:size, None]) * slants, np.exp(free[-2]), np.exp(free[-1])

    def _misfit(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior, with the variance at its best, and its gradient."""
        A, roughness, luck = self._unpacked(free)
        X, y, n = self._points, self._y, len(self._y)
        r, scale = cdist(X @ A.T, X @ A.T), 1 + luck * self._shared
        smooth = (1 + r) * np.exp(-r)
        factor = cho_factor(smooth * scale + (LEAST_NOISE + roughness) * np.eye(n))
        inverse = cho_solve(factor, np.eye(n))
        variance = y @ (weights := inverse @ y) / n
        by_covariance = (inverse - np.outer(weights, weights) / variance) / 2
        pulls = by_covariance * scale * np.exp(-r)
        by_metric = -2 * A @ X.T @ (np.diag(pulls.sum(1)) - pulls) @ X
        by_slant = by_metric * np.exp(free[: len(A), None]) * (1 - np.eye(len(A)))
        by_noises = (
            roughness * by_covariance.trace(),
            luck * (by_covariance * smooth * self._shared).sum(),
        )
        gradient = np.r_[(by_metric * A).sum(1), by_slant.ravel(), by_noises]
        offset, precision = free - self._prior[0], self._prior[1]
        misfit = n * np.log(variance) / 2 + np.log(factor[0].diagonal()).sum()
        return misfit + precision @ offset**2 / 2, gradient + precision * offset
