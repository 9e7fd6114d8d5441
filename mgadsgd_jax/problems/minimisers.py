"""Whether a regression that need not be strongly convex has a minimum that can be trusted."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.oracles.penalty import LEAST_BEND
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.problems.curvature import (
    EPS,
    WELL_CONDITIONED,
    dense,
    gram_extremes,
    weighted_gram,
)
from mgadsgd_jax.problems.newton import Expansion
from mgadsgd_jax.problems.optimum import MOST_HESSIAN_PARAMETERS, Objective

MOST_SIDE, MOST_ENTRIES = 2048, 2**26  # of a matrix whose singular values are all computed
LEAST_SINGULAR = 1e-9  # against the largest; between rounding and this, the rank is in doubt
FLAT = 1e-10  # a share of the curvature at 0 that cannot be told from none
TIED = 1e-7  # a share of a slope's size
MANY = "the minimiser is not unique"


class Optimum(NamedTuple):
    x: np.ndarray | None  # a minimiser
    doubt: str = ""  # why there is none, or why there may be others


def optimum_of(f: Objective, regulariser: Regulariser | None) -> Optimum:
    if f.loss.least_curvature and f.mu <= 0:
        least, most = gram_extremes([f.A])
        if f.l2 or f.nonconvex or most < WELL_CONDITIONED * least:
            f = dataclasses.replace(f, least=f.loss.least_curvature * f.weight * least)
    if f.mu > 0 or (f.mu == 0 and f.nonconvex):  # the second is still strictly convex
        return Optimum(f.minimiser(regulariser))
    if f.nonconvex:
        enough = -LEAST_BEND * f.nonconvex - f.least
        why = "f may not be convex, so no minimum that is found is sure to be the lowest"
        return Optimum(None, f"{why}; an l2 of {enough:.4g} or more would make it convex")
    try:
        return _with_regulariser(f, regulariser) if regulariser else _smooth(f)
    except InputError as error:
        return Optimum(None, str(error))


def _smooth(f: Objective) -> Optimum:
    """It is sought among the predictions, where no direction is flat for want of data."""
    basis, to_weights, row_space = _orthonormal(f)
    rank, (features, *classes) = basis.shape[1], f.shape
    if rank * math.prod(classes) > MOST_HESSIAN_PARAMETERS:
        raise _too_large()
    u = _Watched(basis, f.y, f.loss, f.weight, 0.0).minimiser() if rank else np.zeros((0, *classes))
    x = to_weights @ u
    if rank == features:
        return Optimum(
            x, f"{MANY}, since one vector can be added to every class" if classes else ""
        )
    shortest = row_space @ (row_space.T @ x)
    shortest += to_weights @ (u - f.weight * basis.T @ (f.A @ shortest))  # what rounding moved
    return Optimum(shortest, f"{MANY}, since the {features:,} features have rank {rank:,}")


def _with_regulariser(f: Objective, r: Regulariser) -> Optimum:
    if not (r.l1 or f.loss.least_curvature or np.isfinite([r.low, r.high]).all()):
        _smooth(f)  # if f has a minimum without bounds, it has one within them
    x = f.minimiser(r)
    doubt = "the minimiser may not be unique, since f could not be shown to curve all around it"
    return Optimum(x, "" if _is_alone(f, r, x) else doubt)


def _orthonormal(f: Objective) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns U with A's span and a mean square of 1; T with A T = U; a basis of A's rows."""
    if min(f.A.shape) > MOST_SIDE or math.prod(f.A.shape) > MOST_ENTRIES:
        raise _too_large()
    A = dense(f.A)
    used = np.count_nonzero(A, axis=0) > 0
    norms = np.where(used, np.linalg.norm(A, axis=0), 1)[:, None]
    U, values, Vt = np.linalg.svd(A / norms.T, full_matrices=False)
    kept = values > 8 * EPS * math.sqrt(max(A.shape)) * values[0]
    if (values[kept] < LEAST_SINGULAR * values[0]).any():
        raise InputError(
            "some features are so nearly dependent that rounding decides the minimum; "
            "drop them, or give an l2 above 0"
        )
    V, root = Vt[kept].T * used[:, None], math.sqrt(f.weight)
    return U[:, kept] / root, V / norms / (root * values[kept]), np.linalg.qr(V * norms)[0]


def _too_large() -> InputError:
    return InputError("the data is too large to make sure of a minimum; give an l2 or l1 above 0")


class _Watched(Objective):
    """On orthonormal columns. A direction that separates some rows and harms none loses all its
    curvature as Newton's method follows it, whereas at a minimum every direction keeps some."""

    def around(self, flat: np.ndarray, hard: bool) -> Expansion:
        here, (rank, *classes) = super().around(flat, hard=True), self.shape
        shared = np.kron(np.eye(rank), np.ones(2 * classes)) if classes else 0  # bends no softmax
        try:
            np.linalg.cholesky(here.hessian + shared - FLAT * np.eye(flat.size))
        except np.linalg.LinAlgError:
            raise InputError(
                "a hyperplane separates the classes, or some of their rows, so the loss keeps "
                "falling as x grows; give an l2 or l1 above 0"
            ) from None
        return here


def _is_alone(f: Objective, r: Regulariser, x: np.ndarray) -> bool:
    """Whether f curves in every direction in which x can move at no cost to first order."""
    slopes = f.weight * f.loss.slope(f.A @ x, f.y)
    g, size, flat = (f.A.T @ slopes).ravel(), (abs(f.A).T @ np.abs(slopes)).ravel(), x.ravel()
    up = np.where(flat < r.high, g + r.l1 * np.where(flat >= 0, 1, -1), np.inf)
    down = np.where(flat > r.low, r.l1 * np.where(flat <= 0, 1, -1) - g, np.inf)
    # Where the rows are fitted exactly, the slopes are only rounding.
    blur = 1e3 * EPS * f.weight * (abs(f.A).T @ np.abs(f.y)).ravel()
    loose = r.free(flat) | (np.minimum(up, down) <= TIED * size + blur)
    loose = loose.reshape(len(x), -1)
    used = loose.any(1)
    if not used.any() or used.sum() * loose.shape[1] > MOST_HESSIAN_PARAMETERS:
        return not used.any()
    chosen = loose[used].ravel()
    H = weighted_gram(f.A[:, np.flatnonzero(used)], f.loss.curvature(f.A @ x))[chosen][:, chosen]
    roots = np.sqrt(H.diagonal())
    return bool(roots.all() and np.linalg.eigvalsh(H / roots / roots[:, None])[0] > FLAT)
