"""A network: a mixing matrix and the constants that methods read from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.networks import spectrum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_SPECTRUM_NODES = 2_000
MAX_DENSE_NODES = 12_000


class Changes:
    """How a network's matrix differs from round to round. Its `repr` identifies stored results."""

    drawn = True  # at random, so that seeds differ

    @property
    def period(self) -> int:
        """The rounds after which it starts over; 1 if it is drawn at random."""
        return 1


class _ReadOnlyMatrix:
    """Each reader gets its own view of arrays that cannot be written, so none can change W."""

    def __set__(self, network: "Network", W: "csr_array") -> None:
        W.sum_duplicates()  # SciPy would otherwise do it later, in place
        vars(network)["_csr"] = W.data, W.indices, W.indptr

    def __get__(self, network: "Network | None", owner: type) -> "csr_array":
        if network is None:
            raise AttributeError  # tells `dataclass` that the field has no default
        from scipy.sparse import csr_array

        arrays = tuple(frozen(array).view() for array in vars(network)["_csr"])
        return csr_array(arrays, shape=(network.n, network.n))


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A mixing matrix W, symmetric and doubly stochastic unless it is `directed`.

    Get one from a topology, `from_graph`, `from_matrix`, `load` or `get`, which check their
    input. It is read-only, and its spectrum is computed on first use. β is below 1, except for
    `isolated`. A single node has β = λ₂ = λ_min = 0.

    Attributes:
        sparse: W in CSR form: float64, sorted indices. If `directed`, it is column-stochastic.
        name: A short label, such as "ring:32".
        description: One line: nodes, edges, weights, and what was merged or dropped.
        changes: None, or how the matrix differs from round to round.
        stated_spectrum: None, or the (λ_min, λ₂) that methods are to assume.
    """

    sparse: _ReadOnlyMatrix = _ReadOnlyMatrix()
    name: str = ""
    description: str = ""
    changes: Changes | None = None
    stated_spectrum: tuple[float, float] | None = None

    directed: ClassVar[bool] = False

    @property
    def doubly_stochastic(self) -> bool:
        """Whether both the rows and the columns of W sum to 1, so that plain gossip averages."""
        return True

    @property
    def row_stochastic(self) -> "csr_array":
        """The weights with which each node averages what it hears: W, if its rows sum to 1."""
        return self.sparse

    @property
    def least_weight(self) -> float:
        """The least weight that a node holds in push-sum: 1, if W is doubly stochastic."""
        return 1.0

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(vars(self)["_csr"][2]) - 1

    @property
    def is_isolated(self) -> bool:
        """Whether it has several nodes and no links."""
        return self.n > 1 and self.sparse.nnz <= self.n and not self.edges.size

    @cached_property
    def edges(self) -> np.ndarray:
        """The pairs i < j that exchange vectors, as a sorted E × 2 array."""
        entries = self.sparse.tocoo()
        upper = entries.row < entries.col
        return frozen(np.column_stack([entries.row[upper], entries.col[upper]]).astype(np.int64))

    @cached_property
    def eigenvalues(self) -> np.ndarray | None:
        """All eigenvalues but the 1, ascending; None above 2,000 nodes or with stated ends."""
        if self.n > MAX_SPECTRUM_NODES or self.stated_spectrum:
            return None
        with saying("finding the network's spectrum"):
            return spectrum.eigenvalues(self.sparse)

    @property
    def lambda_min(self) -> float:
        """The smallest eigenvalue."""
        return (self.stated_spectrum or self._ends)[0]

    @property
    def lambda_2(self) -> float:
        """The second largest eigenvalue, with its sign."""
        return (self.stated_spectrum or self._ends)[1]

    @property
    def beta(self) -> float:
        """β = |W − 11'/n|₂: a round of gossip multiplies the disagreement by at most this."""
        return max(abs(self.lambda_2), abs(self.lambda_min))

    def matrix(self) -> np.ndarray:
        """Return a dense copy of W."""
        if self.n > MAX_DENSE_NODES:
            raise InputError(
                f"a dense matrix of {self.n:,} nodes would take {8e-9 * self.n**2:,.1f} GB "
                f"(the limit is {MAX_DENSE_NODES:,} nodes); use network.sparse"
            )
        return self.sparse.toarray()

    def require_links(self, asker: str) -> None:
        if self.is_isolated and not self.stated_spectrum:
            raise InputError(
                f"{asker} divides by 1 − β, and {self.name} has no links; use a connected network"
            )

    def __repr__(self) -> str:
        return f"<Network {self.name}: {self.description}>"

    def __getstate__(self) -> dict[str, Any]:
        """A copy finds its edges and eigenvalues again, since these would come back writable."""
        return {k: v for k, v in vars(self).items() if k not in ("edges", "eigenvalues")}

    @cached_property
    def _ends(self) -> tuple[float, float]:
        if self.n == 1 or self.is_isolated:
            return float(self.n > 1), float(self.n > 1)
        if self.eigenvalues is None:
            with saying("finding the network's spectrum"):
                return spectrum.ends(self.sparse)
        return float(self.eigenvalues[0]), float(self.eigenvalues[-1])
