"""A linear model's loss in float64 on the host, with what Newton's method needs of it."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from mgadsgd_jax.base.types import Features
from mgadsgd_jax.oracles import penalty
from mgadsgd_jax.oracles.losses import Loss
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.problems.curvature import EPS, MOST_DENSE_SIDE, dense, weighted_gram
from mgadsgd_jax.problems.newton import Expansion, minimise

MOST_DENSE_PARAMETERS = 1500  # beyond this, the Hessian is formed only if it must be
MOST_HESSIAN_PARAMETERS = 4096  # and beyond this, never
MOST_REDUCED_KAPPA = 1e8  # the rounding of AAᵀ moves a minimum by this many times its own
FLOOR = 1e-12  # of a feature's greatest curvature: lent to Newton's steps, if none is assured


@dataclasses.dataclass(frozen=True)
class Objective:
    """weight Σ_rows loss(a·x, y) + (l2/2)|x|² + the nonconvex term. x is features (× classes)."""

    A: Features
    y: np.ndarray
    loss: Loss
    weight: float
    l2: float
    nonconvex: float = 0.0
    least: float = 0.0  # the rows' sum has at least this curvature

    @property
    def mu(self) -> float:
        """No curvature is less. It may be negative."""
        return self.least + self.l2 + penalty.LEAST_BEND * self.nonconvex

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.A.shape[1], *self.y.shape[1:])

    def value(self, x: np.ndarray) -> float:
        return self._value(x, self.A @ x.reshape(self.shape))

    def _value(self, x: np.ndarray, z: np.ndarray) -> float:
        convex = self.weight * self.loss.value(z, self.y).sum() + self.l2 / 2 * np.vdot(x, x)
        return float(convex + self.nonconvex * penalty.value(x).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.gradient_of_rows(x) + self._penalties_slope(x)

    def gradient_of_rows(self, x: np.ndarray) -> np.ndarray:
        return self.weight * (self.A.T @ self.loss.slope(self.A @ x, self.y))

    def _penalties_slope(self, x: np.ndarray) -> np.ndarray:
        return self.l2 * x + self.nonconvex * penalty.slope(x)

    def _penalties_bend(self, x: np.ndarray) -> np.ndarray:
        return self.l2 + self.nonconvex * penalty.bend(x.ravel())

    def hessian(self, x: np.ndarray) -> np.ndarray:
        curvature = self.weight * self.loss.curvature(self.A @ x)
        return weighted_gram(self.A, curvature) + np.diag(self._penalties_bend(x))

    def minimiser(self, regulariser: Regulariser | None = None) -> np.ndarray:
        x = minimise(self, math.prod(self.shape), regulariser).reshape(self.shape)
        # Only l2 decides what all classes share, and rounding may have drowned it.
        centred = x.ndim > 1 and not regulariser and not self.nonconvex
        return x - x.mean(1, keepdims=True) if centred else x

    def minimum(self) -> float:
        """The least value. With few rows it is sought in their span, which holds the minimiser."""
        reduced = self
        if self.A.shape[0] < min(self.A.shape[1], MOST_DENSE_SIDE) and not self.nonconvex:
            squares, vectors = np.linalg.eigh(dense(self.A @ self.A.T))
            if self.weight * squares[-1] < MOST_REDUCED_KAPPA * self.l2:
                reduced = dataclasses.replace(self, A=vectors * np.sqrt(np.maximum(squares, 0)))
        return reduced.value(reduced.minimiser())

    def around(self, flat: np.ndarray, hard: bool) -> Expansion:
        A, transposed, x = self.A, self.A.T, flat.reshape(self.shape)
        z = A @ x
        slopes = self.weight * self.loss.slope(z, self.y)
        curvature = self.weight * self.loss.curvature(z)
        bends = np.einsum("rii->ri", curvature)
        floor = 0.0 if self.mu > 0 else self._floor
        diagonal = self._penalties_bend(x) + floor
        if x.size <= (MOST_HESSIAN_PARAMETERS if hard else MOST_DENSE_PARAMETERS):
            hessian = weighted_gram(A, curvature) + np.diag(diagonal)
        else:
            hessian = ((A**2).T @ bends).ravel() + diagonal

        def times(v: np.ndarray) -> np.ndarray:
            change = A @ v.reshape(len(x), -1)
            if x.ndim > 1:  # a change that all classes share bends nothing, but its rounding would
                change -= np.take_along_axis(change, bends.argmax(1, keepdims=True), 1)
            bent = np.einsum("rij,rj->ri", curvature, change)
            return (transposed @ bent).ravel() + diagonal * v

        sizes = abs(A)
        moves = EPS * (sizes @ np.abs(x))  # the rounding of z
        changes = moves * (np.abs(slopes) + bends.reshape(z.shape) * moves)
        value = self._value(x, z)
        gradient = (transposed @ slopes).ravel() + self._penalties_slope(flat)
        blur = EPS * (sizes.T @ np.abs(slopes)).ravel()
        rounding = EPS * value + changes.sum()
        return Expansion(value, gradient, times, hessian, self.mu + floor, rounding, blur)

    @cached_property
    def _floor(self) -> np.ndarray:
        """It shortens steps along flat directions, and does not move the minimiser."""
        squares = self.weight * (self.A**2).sum(axis=0)
        return FLOOR * np.repeat(np.where(squares > 0, squares, 1), math.prod(self.shape[1:]))
