"""Quadratic problems: the user's own, or drawn with a chosen κ, heterogeneity and noise."""

from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax import kernel
from mgadsgd_jax.base.alignment import aligned
from mgadsgd_jax.base.errors import InputError, choose, positive, whole
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.memory import require_memory
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.oracles.composite import CompositeMeter
from mgadsgd_jax.oracles.native.draws import gaussian_noise
from mgadsgd_jax.oracles.native.quadratic import NativeQuadraticOracle
from mgadsgd_jax.oracles.quadratic import QuadraticMeter, QuadraticOracle
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.problems.base import Problem, Workload, reach
from mgadsgd_jax.problems.checks import finite_array
from mgadsgd_jax.problems.composite import Bounds, regulariser_of
from mgadsgd_jax.problems.curvature import EPS, least_eigenvalue
from mgadsgd_jax.problems.newton import Expansion, minimise, settled_gradient


class Quadratic(Problem):
    built_in = True

    def __init__(
        self, A: np.ndarray, b: np.ndarray, sigma: float, regulariser: Regulariser | None = None
    ) -> None:
        self.A, self.b, self.regulariser = frozen(aligned(A)), b, regulariser
        self.n, d = b.shape
        self.description = f"quadratic in {d} dimensions on {self.n} nodes, sigma = {sigma:g}"
        spectra, vectors = np.linalg.eigh(A)
        self._eigen = spectra, aligned(vectors)
        least = list(map(least_eigenvalue, A, spectra))
        self.L, self.mu = float(spectra.max()), min(least)
        if not self.mu:
            node = least.index(0)
            raise InputError(
                f"A[{node}] is not positive definite (least eigenvalue {spectra[node, 0]:.3g}); "
                "add a multiple of the identity, so that every node's loss is strongly convex"
            )
        self._hessian = A.mean(0)
        self._root = np.linalg.cholesky(self._hessian, upper=True)
        self.x0 = np.zeros(d)
        self.x_star = np.linalg.solve(self._hessian, b.mean(0))
        self.f_star = float(-b.mean(0) @ self.x_star / 2)
        if regulariser:
            f = _Mean(self._hessian, b.mean(0), self.mu)
            self.x_star = minimise(f, d, regulariser)
            self.f_star = f.value(self.x_star) + regulariser.value(self.x_star)
            self._gradient = settled_gradient(f, self.x_star, regulariser)
            self.description += f", {regulariser}"
        self.sigma2 = sigma**2
        self.noisy = sigma > 0

    @cached_property
    def delta_f(self) -> float | None:
        if self.regulariser:
            return None
        g = self._local_gradients
        return float(np.sum(g * np.linalg.solve(self.A, g[..., None])[..., 0]) / (2 * self.n))

    @property
    def _local_gradients(self) -> np.ndarray:
        return self.A @ self.x_star - self.b

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        batch = batch if self.noisy else "full"
        noise = gaussian_noise(self.sigma2**0.5, batch, self.d, hardware)
        fields = self.A, self.b, noise, *self._eigen
        if kernel.serves(hardware):
            return NativeQuadraticOracle(
                *fields, hardware.cores, batch=batch, regulariser=self.regulariser
            )
        return QuadraticOracle(*fields, batch=batch, regulariser=self.regulariser)

    def meter(self, hardware: Hardware) -> Meter:
        meter = QuadraticMeter(self._root, self.x_star, self._root @ self.x_star)
        if not self.regulariser:
            return meter
        return CompositeMeter.of(meter, self.regulariser, self.x_star, self._gradient)

    def part(self, nodes: range, batch: Batch, hardware: Hardware) -> tuple[Oracle, Meter]:
        oracle = self.oracle(batch, hardware)
        values, vectors = (each[nodes] for each in self._eigen)
        own = {"A": self.A[nodes], "b": self.b[nodes], "eigenvalues": values}
        return oracle.replace(**own, eigenvectors=vectors), self.meter(hardware)

    def workload(self, batch: Batch, hardware: Hardware) -> Workload:
        return Workload(self.d**2, self.A.size * kernel.serves(hardware), self.noisy, self.A.size)

    def gradients_by(self, batch: Batch, hardware: Hardware) -> str:
        return "the native kernel" if kernel.serves(hardware) else "JAX"

    def content(self) -> list[object]:
        return [self.A, self.b, self.sigma2, *jax.tree.leaves(self.regulariser)]

    def reach(self) -> float:
        largest = np.linalg.norm(self._local_gradients, axis=1).max()
        return reach(self.x_star, largest + self.sigma2**0.5, self.mu)

    def mean_smoothness(self) -> float:
        return float(np.linalg.eigvalsh(self.A.mean(0))[-1])

    def noise_trace(self) -> float | None:
        inverse = self.inverse_trace()
        return None if inverse is None else self.sigma2 / self.d * inverse

    def inverse_trace(self) -> float | None:
        return None if self.regulariser else float(np.sum(np.linalg.inv(self._root) ** 2))


class _Mean(NamedTuple):
    """The mean of the nodes' losses."""

    hessian: np.ndarray
    b: np.ndarray
    mu: float

    def value(self, x: np.ndarray) -> float:
        return float(x @ (self.hessian @ x / 2 - self.b))

    def around(self, x: np.ndarray, hard: bool) -> Expansion:
        H, b, mu = self
        rounding = EPS * np.abs(x) @ (np.abs(H) @ np.abs(x) + np.abs(b))
        # H is definite to rounding, so no direction is so flat that it needs damping.
        return Expansion(self.value(x), H @ x - b, H.dot, H, mu, rounding, np.zeros_like(x))


def quadratic(
    A: ArrayLike, b: ArrayLike, sigma: float = 0.0, *, l1: float = 0.0, bounds: Bounds | None = None
) -> Quadratic:
    """f_i(x) = xᵀA_i x / 2 − b_iᵀx, with A of shape n × d × d and b of shape n × d.

    One sample's gradient carries Gaussian noise e with E|e|² = `sigma`². `l1` and `bounds`
    are those of `logistic`.
    """
    A, b = finite_array("A", A), finite_array("b", b)
    if b.ndim != 2 or b.size == 0 or A.shape != (*b.shape, b.shape[1]):
        raise InputError(f"A must be n × d × d and b n × d; got {A.shape} and {b.shape}")
    skew = np.abs(A - A.mT).max(axis=(1, 2)) > 1e-6 * np.abs(A).max(axis=(1, 2))
    if skew.any():
        raise InputError(f"A[{skew.argmax()}] is not symmetric; pass (A + Aᵀ)/2 if that is meant")
    regulariser = regulariser_of(l1, bounds, b.shape[1])
    return Quadratic((A + A.mT) / 2, b, positive("sigma", sigma, zero=True), regulariser)


def random_quadratic(
    nodes: int,
    dimension: int = 10,
    *,
    kappa: float = 100.0,
    heterogeneity: float = 1.0,
    sigma: float = 0.0,
    curvature: str = "rotated",
    seed: int = 0,
    l1: float = 0.0,
    bounds: Bounds | None = None,
) -> Quadratic:
    """A quadratic with L = 1, μ = 1/κ and |x*| = 1, at every node and for their mean.

    Args:
        heterogeneity: the root mean square of |∇f_i(x*)| over the nodes, the usual ζ.
        curvature: each node's eigenvalues run geometrically from μ to L. Between those two,
            the eigenvectors are "identical" at all nodes, or "rotated" at random. With
            "disjoint", each direction has curvature L at one node and μ at the others, and
            the mean loss is then flatter than L.
        l1, bounds: as in `logistic`. They move x*, so that its norm is no longer 1.
    """
    n, d = whole("nodes", nodes), whole("dimension", dimension, least=2)
    if (kappa := positive("kappa", kappa)) < 1:
        raise InputError(f"kappa is L/mu and must be at least 1; got {kappa:g}")
    heterogeneity = positive("heterogeneity", heterogeneity, zero=True)
    choose("curvature", curvature, ("identical", "rotated", "disjoint"))
    rng = np.random.default_rng(whole("seed", seed, least=0))

    require_memory(f"{n:,} nodes in {d:,} dimensions", 5 * 8 * n * d * d, "use a smaller dimension")
    spectra = np.tile(np.geomspace(1 / kappa, 1, d), (n, 1))
    bases = np.tile(np.eye(d), (n, 1, 1))
    if curvature == "rotated":
        bases[:, 1:-1, 1:-1] = np.linalg.qr(rng.normal(size=(n, d - 2, d - 2)))[0]
    elif curvature == "disjoint":
        spectra[:] = 1 / kappa
        spectra[np.arange(d - 1) * n // (d - 1), np.arange(1, d)] = 1
    bases = np.linalg.qr(rng.normal(size=(d, d)))[0] @ bases
    A = (bases * spectra[:, None, :]) @ bases.mT

    x_star = rng.normal(size=d)
    pulls = rng.normal(size=(n, d))
    pulls -= pulls.mean(0)
    if n > 1:
        pulls *= heterogeneity * np.sqrt(n) / np.linalg.norm(pulls)
    return quadratic(A, A @ (x_star / np.linalg.norm(x_star)) - pulls, sigma, l1=l1, bounds=bounds)
