"""What every problem offers."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import entries
from mgadsgd_jax.base.read_only import ReadOnly
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.oracles.regulariser import Regulariser


class Workload(NamedTuple):
    row_work: float  # multiplications for one row's loss
    threaded: int = 0  # the entries that one seed's gradients go through, if several cores can
    needs_kernel: bool = False  # whether it is several times as slow without the CPU kernel
    shared: int = 0  # the entries that seeds side by side read together in each iteration


class Terms(NamedTuple):
    """What variance reduction needs to know of a problem whose f_i are means of terms."""

    mean: float  # terms per node
    most: int
    entries: int  # the numbers in which one term's gradient can be stored
    smoothness: float | None  # the largest of any term, if it is known


class Problem(ReadOnly):
    """Minimise f, the mean of n nodes' losses f_i. Build one with a function of `mg.problems`.

    A problem is read-only. Constants are computed in float64, the costly ones on first use.
    Those that cannot be known are None.

    To write your own, set `n` and `x0` in `__init__`, with the constants that you know, and
    supply `oracle` and `meter`. The other methods have defaults.

    Attributes:
        n, d: the number of nodes and of parameters.
        L, mu, kappa: every f_i is L-smooth and μ-strongly convex; κ = L/μ.
        x0, x_star, f_star: the start, the minimiser and the minimum.
        sigma2: σ², the variance of one sample's gradient, summed over coordinates.
        delta_x, delta_f: |x0 − x*|² and f* − mean_i min f_i.
        noisy: whether a sampled gradient differs from the exact one.
        rows: the samples that all nodes' exact gradients cost together; one per node by default.
        why_no_gap: why a regression has no f*, and so records `loss` and `gradient_norm`; or "".
        why_no_distance: why x* is missing there, or is only one minimiser of many; or "".
    """

    n: int
    x0: PyTree
    description = "your own"
    built_in = False  # true if none of the user's code is in it
    noisy = True
    always_noisy = False  # whether even batch="full" has noise
    suspect = ""  # what, beside the step size, may have made a run diverge
    rows: int | None = None
    regulariser: Regulariser | None = None  # an l1 term and bounds, which are added to f
    # Numbers, or None. Their types are left open for the problems that always know them.
    L: Any = None
    mu: Any = None
    x_star: Any = None
    f_star: Any = None
    sigma2: Any = None
    delta_f: Any = None
    why_no_gap: Any = ""
    why_no_distance: Any = ""

    @property
    def d(self) -> int:
        return entries(self.x0)

    @property
    def random_start(self) -> Callable[[jax.Array], PyTree] | None:
        """A function from a key to a seed's start, of which `x0` is then one example."""
        return None

    @property
    def kappa(self) -> Any:
        return self.L / self.mu if self.L and self.mu else None

    @property
    def delta_x(self) -> Any:
        if self.x_star is None:
            return None
        squares = jax.tree.map(lambda a, b: np.sum((a - b) ** 2), self.x0, self.x_star)
        return float(sum(jax.tree.leaves(squares)))

    def __repr__(self) -> str:
        return f"<Problem: {self.description}>"

    @abc.abstractmethod
    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        """The nodes' gradients. `hardware` says where they will run, and may be ignored."""

    @abc.abstractmethod
    def meter(self, hardware: Hardware) -> Meter:
        """What a run records about the nodes' mean."""

    def part(self, nodes: range, batch: Batch, hardware: Hardware) -> tuple[Oracle, Meter]:
        """The oracle and the meter of a device that holds only these nodes' data."""
        raise InputError("this problem cannot be spread by nodes; use spread='seeds'")

    def content(self) -> list[object]:
        """The arrays, numbers and text that tell this problem from others in stored results."""
        oracle, meter = self.oracle(1 if self.noisy else "full", Hardware()), self.meter(Hardware())
        constants = [self.n, self.rows, self.noisy, self.L, self.mu, self.sigma2, self.delta_f]
        arrays = jax.tree.leaves((self.x0, self.x_star, oracle, meter))
        return [repr(constants), *arrays]

    def workload(self, batch: Batch, hardware: Hardware) -> Workload:
        return Workload(self.d)

    def gradients_by(self, batch: Batch, hardware: Hardware) -> str:
        """What computes them, in words."""
        return "JAX"

    def reach(self) -> float:
        """A size of iterate that only a diverging run attains, if one is known."""
        return np.inf

    def most_gain(self) -> float:
        """A bound on f(x0) − f* that needs no optimum, if one is known."""
        return np.inf

    def terms(self) -> Terms | None:
        """None, unless the oracle is a `FiniteSumOracle`."""
        return None

    def mean_smoothness(self) -> float:
        """That of f itself, which can be far below L, if it is known."""
        return np.inf

    def noise_growth(self) -> float:
        """About the M for which far from x* one sample's variance is M (x − x*)ᵀH(x − x*)."""
        return 0.0

    def noise_trace(self) -> float | None:
        """tr(H⁻¹Σ) at x*: H is f's Hessian, and Σ the nodes' mean covariance of one sample."""
        return None

    def inverse_trace(self) -> float | None:
        """tr(H⁻¹) at x*."""
        return None


def reach(x_star: np.ndarray, local_gradient: float, mu: float | None) -> float:
    """Far beyond both x* and the nodes' own minimisers, which lie within |∇f_i(x*)|/μ of it."""
    return 1e3 * float(np.abs(x_star).max()) + 1e2 * local_gradient / mu if mu else np.inf
