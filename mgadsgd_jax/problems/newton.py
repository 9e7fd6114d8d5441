"""The reference optimum: Newton's method, until what it could still gain is lost in rounding."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.problems.curvature import EPS

MOST_STEPS = 2000
MOST_UNSOLVED = 20  # Newton's equations on which conjugate gradients may give up
ULPS = 4  # by which a computed value may be off
TINY = np.finfo(float).tiny
Walls = tuple[np.ndarray, np.ndarray]


@dataclasses.dataclass
class Expansion:
    """A function to second order around a point, with what rounding does to it. All is flat."""

    value: float
    gradient: np.ndarray
    times: Callable[[np.ndarray], np.ndarray]  # the Hessian's product with a vector
    hessian: np.ndarray  # or only its diagonal; it speeds the solver up, and may be rough
    mu: float | np.ndarray  # no curvature is less; one number, or one for each entry
    rounding: float  # of the value
    gradient_rounding: np.ndarray
    unsolved: bool = False  # set by a `step` that gave up

    def step(self, slope: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Newton's, in the free entries, by conjugate gradients.

        A Hessian that is formed can drown μ in rounding, and its products do not. The damping
        keeps the gradient's rounding from promising a gain along flat directions.
        """
        step, residual = np.zeros_like(slope), free * slope
        if residual @ residual < TINY:
            return step
        damping = len(slope) * self.gradient_rounding**2 / max(self.rounding, TINY)
        precondition, enough = self._preconditioner(damping, free), 1e-6 * (residual @ residual)
        direction, before = np.zeros_like(slope), 1.0
        for _ in range(100 + 10 * free.sum()):
            guess = precondition(residual)
            direction, before = guess + (residual @ guess) / before * direction, residual @ guess
            image = free * self.times(direction) + damping * direction
            size = before / (direction @ image)
            step, residual = step + size * direction, residual - size * image
            unseen = np.sum(residual**2 / (self.mu + damping))  # bounds the gain that is missed
            if residual @ residual <= enough and unseen <= max(slope @ step, self.rounding):
                return step
        self.unsolved = True
        return step

    def bend(self, v: np.ndarray) -> float:
        return v @ self.times(v)

    def _preconditioner(
        self, damping: np.ndarray, free: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        if self.hessian.ndim == 1:
            return lambda v: v / (self.hessian + damping)
        from scipy.linalg import cho_factor, cho_solve

        matrix = self.hessian[np.ix_(free, free)]
        matrix += np.diag(16 * EPS * len(matrix) * matrix.diagonal() + damping[free])
        factor = cho_factor(matrix, check_finite=False)

        def solve(v: np.ndarray) -> np.ndarray:
            solution = np.zeros_like(v)
            solution[free] = cho_solve(factor, v[free], check_finite=False)
            return solution

        return solve


class Smooth(Protocol):
    def value(self, x: np.ndarray) -> float: ...

    def around(self, x: np.ndarray, hard: bool) -> Expansion:
        """`hard` says that conjugate gradients have given up on an earlier expansion."""


class Move(NamedTuple):
    """From x to x − step. Between the walls, the objective is smooth and has this slope at x."""

    step: np.ndarray
    slope: np.ndarray
    walls: Walls

    @property
    def gain(self) -> float:
        """Twice the fall that the expansion promises."""
        return self.slope @ self.step


def minimise(f: Smooth, d: int, r: Regulariser | None = None) -> np.ndarray:
    """Of f + r. The test for the end does not depend on the units of the features."""
    r = r or Regulariser(0.0, np.full(d, -np.inf), np.full(d, np.inf))

    def objective(x: np.ndarray) -> float:
        return f.value(x) + r.l1 * np.abs(x).sum()

    x, unsolved = np.clip(0.0, r.low, r.high), 0
    last_step, last_gain, last_bend = np.zeros(d), np.inf, np.inf
    for _ in range(MOST_STEPS):
        here, penalty = f.around(x, hard=unsolved > 0), r.l1 * np.abs(x).sum()
        here.rounding += EPS * penalty
        move, noise = _newton_move(here, x, r), ULPS * here.rounding
        if (unsolved := unsolved + here.unsolved) > MOST_UNSOLVED:
            break
        x = _search(objective, x, here.value + penalty + noise, move)
        # Below the noise, values no longer tell points apart, but gains do until they stall. They
        # are as small in the tail of a heavy row's loss, but there a step loses much curvature.
        gain = abs(move.gain)
        stalled = last_gain / 4 <= gain <= noise and here.bend(last_step) >= 0.9 * last_bend
        if not here.unsolved and (stalled or gain <= EPS * noise):
            return x + 0.0
        last_step, last_gain = move.step, gain
        last_bend = here.bend(last_step) if gain <= 4 * noise else np.inf
    raise InputError(
        "the reference optimum was not found: the problem is too ill-conditioned; "
        "standardise the features or raise l2"
    )


def settled_gradient(f: Smooth, x_star: np.ndarray, r: Regulariser) -> np.ndarray:
    """∇f at the exact minimiser. Rounding x* can change it by more than its size."""
    here = f.around(x_star, hard=False)
    slope = here.gradient + r.l1 * np.sign(x_star)
    return here.gradient - here.times(here.step(slope, r.free(x_star)))


def _newton_move(here: Expansion, x: np.ndarray, r: Regulariser) -> Move:
    """An entry leaves a bound or a kink only if it would once the free entries have settled."""
    free, slope = r.free(x), here.gradient + r.l1 * np.sign(x)
    move = Move(here.step(slope, free), slope, _walls(r, np.sign(x)))
    blocked = (np.clip(x - move.step, *move.walls) != x - move.step).any()
    if free.all() or (blocked and move.gain > ULPS * here.rounding):
        return move
    settled = here.gradient - here.times(move.step)
    up = ~free & (x < r.high) & (settled + r.l1 * np.where(x >= 0, 1, -1) < 0)
    down = ~free & (x > r.low) & (settled + r.l1 * np.where(x > 0, 1, -1) > 0)
    signs = np.where(x == 0, 1.0 * up - down, np.sign(x))
    while (leaving := up | down).any():
        more = here.step(settled + r.l1 * signs, free | leaving)
        if not (outward := (up & (more > 0)) | (down & (more < 0))).any():
            return Move(move.step + more, here.gradient + r.l1 * signs, _walls(r, signs))
        up, down = up & ~outward, down & ~outward
    return move


def _walls(r: Regulariser, signs: np.ndarray) -> Walls:
    if not r.l1:
        return r.low, r.high
    return (
        np.where(signs > 0, np.maximum(r.low, 0), r.low),
        np.where(signs < 0, np.minimum(r.high, 0), r.high),
    )


def _search(
    objective: Callable[[np.ndarray], float], x: np.ndarray, value: float, move: Move
) -> np.ndarray:
    """Halve the step until it descends from `value`. One that just meets a wall is tried too."""
    step, slope, walls = move
    with np.errstate(all="ignore"):
        reach = np.where(step == 0, np.inf, (x - np.where(step > 0, *walls)) / step)
    first_wall, size = reach.min() * (1 + 4 * EPS), 1.0
    while size > 0:
        after = np.clip(x - size * step, *walls)
        if objective(after) <= value - max(slope @ (x - after), 0) / 1e4:
            return after
        size = max(size / 2, first_wall) if size > first_wall else size / 2
    return x
