"""Objectives by their definitions, in decimal numbers of 80 digits. Nothing here is the kit's."""

import decimal
from decimal import Decimal

import numpy as np

DIGITS = decimal.Context(prec=80)  # for `decimal.localcontext`
exactly = np.vectorize(lambda number: Decimal(float(number)), otypes=[object])


def rounded(numbers):
    return np.asarray(numbers, float)


class Regression:
    """weight Σ loss + (l2/2)|x|². Predictions are rows × outputs, and x is flat."""

    def __init__(self, loss, A, y, weight, l2):
        self.loss, self.A, self.y, self.weight, self.l2 = loss, A, y, weight, l2

    def on(self, rows, n):
        """A node's loss."""
        return Regression(self.loss, self.A[rows], self.y[rows], n * self.weight, self.l2)

    def predictions(self, x):
        return self.A @ x.reshape(self.A.shape[1], -1)

    def losses(self, x):
        """Each row's loss, its slopes, and for a classifier the outputs' chances."""
        z = self.predictions(x)
        if self.loss == "ridge":
            return (z - self.y)[:, 0] ** 2 / 2, z - self.y, None
        scores = z if self.loss == "softmax" else np.hstack([z, 0 * z])
        most = scores.max(1, keepdims=True)
        odds = np.exp(scores - most)
        total = odds.sum(1, keepdims=True)
        chances = (odds / total)[:, : z.shape[1]]
        values = [each.ln() for each in total[:, 0]] + (most[:, 0] - (self.y * z).sum(1))
        return values, chances - self.y, chances

    def value(self, x):
        return self.weight * self.losses(x)[0].sum() + self.l2 * (x @ x) / 2

    def gradient(self, x):
        return self.weight * (self.A.T @ self.losses(x)[1]).ravel() + self.l2 * x

    def hessian(self, x):
        chances = self.losses(x)[2]
        if chances is None:
            return self.weight * self.A.T @ self.A + self.l2 * identity(len(x))
        rows = zip(self.A, chances, strict=True)
        total = sum(np.kron(np.outer(a, a), np.diag(p) - np.outer(p, p)) for a, p in rows)
        return self.weight * total + self.l2 * identity(len(x))


class Quadratic:
    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        return x @ (self.A @ x / 2 - self.b)

    def gradient(self, x):
        return self.A @ x - self.b

    def hessian(self, x):
        return self.A


def identity(size):
    return exactly(np.eye(size))


def eliminated(matrix):
    """Gauss's upper triangle, or None if the matrix is not positive definite."""
    matrix = matrix.copy()
    for j, row in enumerate(matrix):
        if row[j] <= 0:
            return None
        matrix[j + 1 :] -= np.outer(matrix[j + 1 :, j] / row[j], row)
    return matrix


def solve(matrix, b):
    upper, x = eliminated(np.column_stack([matrix, b])), 0 * b
    for j in reversed(range(len(b))):
        x[j] = (upper[j, -1] - upper[j, :-1] @ x) / upper[j, j]
    return x


def spectrum_is_above(matrices, bound):
    return all(eliminated(M - Decimal(bound) * identity(len(M))) is not None for M in matrices)


def minimiser(f, x, l1=0, low=-np.inf, high=np.inf):
    """Of f + l1 |x|₁ within the bounds, from any x. It ends only once the subgradient is 0."""
    l1, low, high = Decimal(l1), *(exactly(np.broadcast_to(b, len(x))) for b in (low, high))
    for _ in range(1000):
        g = f.gradient(x)
        up, down = g + l1 * np.where(x >= 0, 1, -1), g + l1 * np.where(x > 0, 1, -1)
        slope = np.where((x < high) & (up < 0), up, np.where((x > low) & (down > 0), down, 0 * g))
        if abs(slope).max() < 1e-45:
            return x
        floor = np.where((l1 > 0) & ((x > 0) | (x == 0) & (slope < 0)), np.maximum(low, 0), low)
        roof = np.where((l1 > 0) & ((x < 0) | (x == 0) & (slope > 0)), np.minimum(high, 0), high)
        hessian, free = f.hessian(x), (slope != 0) | (low < x) & (x < high) & (x != 0)
        while True:
            step = 0 * g
            step[free] = -solve(hessian[np.ix_(free, free)], slope[free])
            if not (blocked := (x == floor) & (step < 0) | (x == roof) & (step > 0)).any():
                break
            free &= ~blocked
        room = (np.where(step > 0, roof, floor) - x)[step != 0] / step[step != 0]
        size, value = min(1, room.min() * (1 + Decimal("1e-70"))), f.value(x) + l1 * abs(x).sum()
        while True:
            after = exactly(0) + np.minimum(np.maximum(x + size * step, floor), roof)
            if f.value(after) + l1 * abs(after).sum() <= value + Decimal("1e-55"):
                break
            size /= Decimal(2)
        x = after
    raise AssertionError("the referee found no minimiser")
