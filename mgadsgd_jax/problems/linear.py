"""Ridge, logistic and softmax regression on data that is split over the nodes."""

import dataclasses
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax import kernel
from mgadsgd_jax.base.errors import InputError, positive
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.memory import require_memory
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.base.types import Features
from mgadsgd_jax.oracles import Batch, Meter, Oracle, penalty
from mgadsgd_jax.oracles.composite import CompositeMeter
from mgadsgd_jax.oracles.linear import LinearMeter, LinearModel, LinearOracle, LossMeter
from mgadsgd_jax.oracles.losses import Anchor, Loss
from mgadsgd_jax.oracles.matrices import in_blocks
from mgadsgd_jax.oracles.native.linear import NativeMeter, NativeOracle, by_length
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.oracles.shards import Shards
from mgadsgd_jax.problems.base import Problem, Terms, Workload, reach
from mgadsgd_jax.problems.curvature import gram_extremes, weighted_gram
from mgadsgd_jax.problems.minimisers import Optimum, optimum_of
from mgadsgd_jax.problems.newton import settled_gradient
from mgadsgd_jax.problems.optimum import MOST_HESSIAN_PARAMETERS, Objective

DEFAULT_L2 = 1e-3
MOST_SPARSE_DENSITY = 0.2
ITERATES_PER_NODE, SOLVER_VECTORS = 2, 12  # the least that a run and the optimum's solver hold


class LinearProblem(Problem):
    """f_i = (n / rows) Σ loss over node i's rows + the penalties, so f is the same for any split.

    Attributes:
        shards: the row indices of each node.
        l2: the weight of the ridge term.
    """

    rows: int
    built_in = True

    def __init__(
        self,
        A: Features,
        y: np.ndarray,
        loss: Loss,
        shards: list[np.ndarray],
        l2: float | None,
        kappa: float | None,
        regulariser: Regulariser | None = None,
        nonconvex: float = 0.0,
    ) -> None:
        self.shards, self.n, self.rows = tuple(shards), len(shards), len(y)
        self.noisy, self.regulariser = self.rows > self.n, regulariser
        parameters = A.shape[1] * y[0].size
        require_memory(
            f"{parameters:,} parameters at each of {self.n:,} nodes",
            8 * parameters * (ITERATES_PER_NODE * self.n + SOLVER_VECTORS),
            "use fewer nodes, or renumber the features if most are unused",
        )
        with saying("finding the smoothness constant L"):
            least, most = gram_extremes(A[rows] for rows in shards)
        of_rows = loss.least_curvature * (least * self.n / self.rows)
        least = of_rows + penalty.LEAST_BEND * nonconvex
        most = loss.most_curvature * (most * self.n / self.rows) + penalty.MOST_BEND * nonconvex
        self.l2 = _ridge_weight(l2, kappa, least, most)
        self.L, self.mu = most + self.l2, max(least + self.l2, 0.0)
        if not self.L:
            raise InputError("every feature is 0 and so is l2, which leaves nothing to minimise")
        self._objective = Objective(A, y, loss, 1 / self.rows, self.l2, nonconvex)
        if self.mu and self._objective.mu <= 0:  # the rows make up for the penalties
            self._objective = dataclasses.replace(self._objective, least=of_rows)
        self._layouts: dict[Hashable, tuple[LinearModel, np.ndarray]] = {}
        self.x0 = np.zeros(self._objective.shape).ravel()
        self.description = (
            f"{loss.name} regression, {self.rows:,} rows × {A.shape[1]:,} features "
            f"on {self.n:,} nodes, l2 = {self.l2:.4g}"
            + (f", nonconvex = {nonconvex:.4g}" if nonconvex else "")
            + (f", {regulariser}" if regulariser else "")
        )

    def value(self, x: ArrayLike) -> float:
        """f(x), with the l1 term and the bounds if there are any, in float64."""
        x = np.asarray(x, float)
        rest = self.regulariser.value(x.ravel()) if self.regulariser else 0.0
        return self._objective.value(x.reshape(self._objective.shape)) + rest

    @cached_property
    def x_star(self) -> Any:
        return None if self.why_no_gap else frozen(self._minimiser).ravel()

    @cached_property
    def f_star(self) -> Any:
        return None if self.why_no_gap else self.value(self.x_star)

    @property
    def why_no_gap(self) -> str:
        return self.why_no_distance if self.why_no_distance and self._optimum.x is None else ""

    @property
    def why_no_distance(self) -> str:
        return "" if self.mu else self._optimum.doubt

    @cached_property
    def sigma2(self) -> float:
        """The largest variance over the nodes, at the start and at x*, if there is one."""
        points = [np.zeros(self._objective.shape), *([] if self.why_no_gap else [self._minimiser])]
        return max(_variance(node, x) for node in self._nodes() for x in points)

    @cached_property
    def delta_f(self) -> float | None:
        if self.regulariser or not self.mu:
            return None
        f_star = self.value(self.x_star)
        with saying("finding each node's own minimum, for the theorem's parameters"):
            return max(f_star - float(np.mean([node.minimum() for node in self._nodes()])), 0.0)

    @cached_property
    def _optimum(self) -> Optimum:
        with saying("finding the reference optimum"):
            return optimum_of(self._objective, self.regulariser)

    @property
    def _minimiser(self) -> np.ndarray:
        assert self._optimum.x is not None
        return self._optimum.x

    def _nodes(self) -> Iterator[Objective]:
        f = self._objective
        for rows in self.shards:
            yield dataclasses.replace(f, A=f.A[rows], y=f.y[rows], weight=self.n * f.weight)

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        return self._oracle_on(self._laid_out(hardware)[0], batch, hardware)

    def meter(self, hardware: Hardware) -> Meter:
        return self._meter_on(*self._laid_out(hardware), hardware)

    def part(self, nodes: range, batch: Batch, hardware: Hardware) -> tuple[Oracle, Meter]:
        model, order = self._lay_out(nodes, self._takes_sparse_path(hardware))
        return self._oracle_on(model, batch, hardware), self._meter_on(model, order, hardware)

    def gradients_by(self, batch: Batch, hardware: Hardware) -> str:
        rows = "sparse" if self._takes_sparse_path(hardware) else "dense"
        if kernel.serves(hardware):
            return f"the native kernel, on {rows} rows"
        missing = hardware.platform == "cpu" and hardware.fast_path and kernel.why_not()
        return f"JAX, on {rows} rows" + (f" (no native kernel: {missing})" if missing else "")

    def _oracle_on(self, model: LinearModel, batch: Batch, hardware: Hardware) -> Oracle:
        if not kernel.serves(hardware):
            return LinearOracle(model, hardware, batch=batch, regulariser=self.regulariser)
        order = by_length(model) if batch == "full" else None
        return NativeOracle(model, hardware, order, batch=batch, regulariser=self.regulariser)

    def _meter_on(self, model: LinearModel, order: np.ndarray, hardware: Hardware) -> Meter:
        if self.why_no_gap:
            return LossMeter(model, self.regulariser)
        fields = model, self.x_star, Anchor(*(each[order] for each in self._anchors))
        meter = (
            NativeMeter(*fields, hardware.cores)
            if kernel.serves(hardware)
            else LinearMeter(*fields)
        )
        if not self.regulariser:
            return meter
        return CompositeMeter.of(meter, self.regulariser, self.x_star, self._gradient_at_optimum)

    @cached_property
    def _gradient_at_optimum(self) -> np.ndarray:
        assert self.regulariser
        return settled_gradient(self._objective, self.x_star, self.regulariser)

    def _laid_out(self, hardware: Hardware) -> tuple[LinearModel, np.ndarray]:
        form = self._takes_sparse_path(hardware), jax.dtypes.canonicalize_dtype(float)
        if form not in self._layouts:
            self._layouts[form] = self._lay_out(range(self.n), form[0])
        return self._layouts[form]

    def _lay_out(self, nodes: range, sparse: bool) -> tuple[LinearModel, np.ndarray]:
        """These nodes' data in blocks, and the row in each place."""
        from scipy.sparse import csr_array

        f = self._objective
        shards, order = Shards.lay_out(self.shards, nodes)
        A = csr_array(f.A) if sparse else f.A
        features = in_blocks(A, order, jax.dtypes.canonicalize_dtype(float))
        return LinearModel(features, f.y[order], shards, f.l2, f.loss, f.nonconvex or None), order

    def _takes_sparse_path(self, hardware: Hardware) -> bool:
        """Without the kernel, a dense product beats XLA's gathers even on mostly zeros."""
        dense = isinstance(self._objective.A, np.ndarray)
        return not dense or (kernel.serves(hardware) and self._density < MOST_SPARSE_DENSITY)

    @cached_property
    def _density(self) -> float:
        return np.count_nonzero(self._objective.A) / self._objective.A.size

    @cached_property
    def _anchors(self) -> Anchor:
        f = self._objective
        return f.loss.anchor(f.A @ self._minimiser)

    def workload(self, batch: Batch, hardware: Hardware) -> Workload:
        A, outputs = self._objective.A, self.d // self._objective.shape[0]
        longest = A.shape[1] if isinstance(A, np.ndarray) else max(int(np.diff(A.indptr).max()), 1)
        threaded = self.n * self.d * kernel.serves(hardware)
        sparse = not isinstance(A, np.ndarray)
        return Workload(longest * outputs, threaded, sparse, A.size * (batch == "full"))

    def content(self) -> list[object]:
        f = self._objective
        A = [f.A] if isinstance(f.A, np.ndarray) else [f.A.data, f.A.indices, f.A.indptr, f.A.shape]
        return [
            *A,
            f.y,
            f.loss.name,
            f"{f.l2:.10g}",
            *self.shards,
            *jax.tree.leaves(self.regulariser),
            *([f"nonconvex {f.nonconvex:.10g}"] if f.nonconvex else []),
        ]

    @cached_property
    def _largest_sample_gradient(self) -> float:
        heaviest = max(map(len, self.shards)) * self.n / self.rows
        return float(heaviest * np.sqrt(_squared_norms(self._objective, self._minimiser).max()))

    def reach(self) -> float:
        return reach(self.x_star, self._largest_sample_gradient, self.mu) if self.mu else np.inf

    def most_gain(self) -> float:
        return self.value(self.x0)  # no loss is negative

    def terms(self) -> Terms:
        outputs = self.d // self._objective.shape[0]
        return Terms(self.rows / self.n, max(map(len, self.shards)), outputs, self._term_smoothness)

    @cached_property
    def _term_smoothness(self) -> float:
        f = self._objective
        norms = (f.A**2).sum(axis=1)
        most = max(len(rows) * norms[rows].max() for rows in self.shards)
        penalties = f.l2 + penalty.MOST_BEND * f.nonconvex
        return float(f.loss.most_curvature * self.n * f.weight * most + penalties)

    def mean_smoothness(self) -> float:
        return self.L - self._excess_smoothness

    @cached_property
    def _excess_smoothness(self) -> float:
        """Of the least smooth node over the mean loss."""
        f = self._objective
        nodes = self.n * gram_extremes(f.A[rows] for rows in self.shards)[1]
        return f.loss.most_curvature * f.weight * (nodes - gram_extremes([f.A])[1])

    def noise_growth(self) -> float:
        f = self._objective
        if not f.loss.least_curvature:  # its slope is bounded
            return 0.0
        norms = (f.A**2).sum(axis=1)
        nodes = [norms[rows] for rows in self.shards if norms[rows].any()]
        most = max((len(node) * (node @ node) / node.sum() for node in nodes), default=0.0)
        return float(self.n * f.weight * most)

    def noise_trace(self) -> float | None:
        if not self._has_a_hessian:
            return None
        f, x = self._objective, self._minimiser
        slopes = f.loss.slope(f.A @ x, f.y).reshape(self.rows, -1)
        weights = np.empty(self.rows)
        for rows in self.shards:
            weights[rows] = self.n * len(rows) * f.weight**2
        second = weighted_gram(f.A, np.einsum("r,ri,rj->rij", weights, slopes, slopes))
        means = np.array([node.gradient_of_rows(x).ravel() for node in self._nodes()])
        return float(np.trace(np.linalg.solve(f.hessian(x), second - means.T @ means / self.n)))

    def inverse_trace(self) -> float | None:
        if not self._has_a_hessian:
            return None
        return float(np.trace(np.linalg.inv(self._objective.hessian(self._minimiser))))

    @property
    def _has_a_hessian(self) -> bool:
        """At x*, and one that can be inverted."""
        return not (self.d > MOST_HESSIAN_PARAMETERS or self.regulariser or self.why_no_distance)


def _squared_norms(f: Objective, x: np.ndarray) -> np.ndarray:
    """|∇loss|² of each row."""
    slopes = f.loss.slope(f.A @ x, f.y).reshape(len(f.y), -1)
    return (f.A**2).sum(axis=1) * (slopes**2).sum(axis=1)


def _variance(node: Objective, x: np.ndarray) -> float:
    if len(node.y) == 1:
        return 0.0
    second_moment = (node.weight * len(node.y)) ** 2 * _squared_norms(node, x).mean()
    return max(float(second_moment - np.sum(node.gradient_of_rows(x) ** 2)), 0.0)


def _ridge_weight(l2: float | None, kappa: float | None, least: float, most: float) -> float:
    if kappa is None:
        return DEFAULT_L2 if l2 is None else positive("l2", l2, zero=True)
    if l2 is not None:
        raise InputError("l2 and kappa set the same thing; give one of them")
    if positive("kappa", kappa) <= 1 or most <= kappa * least:
        limit = f" and below {most / least:.4g}, its value with no ridge term" if least > 0 else ""
        raise InputError(f"kappa must be above 1{limit}; got {kappa:g}")
    return (most - kappa * least) / (kappa - 1)
