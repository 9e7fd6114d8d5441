"""Directed topologies built from shifts. In the shift T_u, node i hears node i + u, modulo n.

Their matrices are doubly stochastic, so DSGD and gradient tracking run on them as they are.
"""

import dataclasses
import itertools
import math

import numpy as np

from mgadsgd_jax.base.errors import flag, whole
from mgadsgd_jax.base.graph import Graph, check_size
from mgadsgd_jax.networks.directed import arcs_of, paired
from mgadsgd_jax.networks.network import Changes, Network
from mgadsgd_jax.networks.topologies import node_count


@dataclasses.dataclass(frozen=True)
class OnePeer(Changes):
    """Each round uses one of the shifts, with this weight on the peer."""

    shifts: tuple[int, ...]
    weight: float
    drawn: bool  # otherwise they come in turn

    @property
    def period(self) -> int:
        return 1 if self.drawn else len(self.shifts)


def directed_ring(n: int) -> Network:
    """A cycle in which node i sends to node i + 1 only, and keeps half."""
    n = node_count(n)
    return _mean_of_shifts(f"directed-ring:{n}", n, [n - 1], 1 / 2)


def directed_exponential(n: int) -> Network:
    """Node i hears i + 1, i + 2, i + 4, ... with equal weights: the static exponential graph.

    With t = ⌈log₂ n⌉ peers, β ≤ (t − 1)/(t + 1) (Ying et al. 2021, arXiv 2110.13363).
    """
    n = node_count(n)
    shifts = _powers_of_two(n)
    return _mean_of_shifts(f"directed-exponential:{n}", n, shifts, 1 - 1 / (len(shifts) + 1))


def one_peer_exponential(n: int) -> Network:
    """Node i averages with what it hears from i + 1, then i + 2, then i + 4, ..., one per round.

    Any ⌈log₂ n⌉ rounds in a row give the exact average if n is a power of two, and only then
    (Ying et al. 2021, arXiv 2110.13363). `beta` and `matrix()` are those of the mean matrix.
    """
    n = node_count(n)
    changes = OnePeer(tuple(_powers_of_two(n)), 1 / 2, drawn=False)
    return _one_peer(f"one-peer-exponential:{n}", n, changes)


def equitopo(n: int, shifts: int | None = None, *, static: bool = False, seed: int = 0) -> Network:
    """EquiTopo, whose rate of mixing does not depend on n (Song et al. 2022, arXiv 2210.07881).

    It draws a list of shifts u, and sets E_u = I/n + (1 − 1/n) T_u. Each round then uses
    (I + E_u)/2 for one u from the list, drawn by the run's seed. The paper calls this OD-EquiDyn.
    `beta` and `matrix()` are those of the mean matrix.

    Args:
        shifts: the length of the list. The default, (32/3) ln 4n, gives the mean of the E_u a
            β of at most 1/2. From n − 1 on, every shift is taken once, and that β is 0.
        static: use the mean of the E_u in every round, which the paper calls D-EquiStatic.
        seed: draws the list.
    """
    n, seed = node_count(n), whole("seed", seed, least=0)
    name = f"equitopo:{n}" + f",shifts={shifts}" * (shifts is not None)
    name += ",static=true" * flag("static", static) + f",seed={seed}" * (seed != 0)
    length = math.ceil(32 / 3 * math.log(4 * n)) if shifts is None else whole("shifts", shifts)
    check_size(n, n * min(length, n - 1))
    chosen = list(range(1, n)) if length >= n - 1 else _well_mixing(n, length, seed)
    if static:
        return _mean_of_shifts(name, n, chosen, 1 - 1 / n)
    return _one_peer(name, n, OnePeer(tuple(chosen), (1 - 1 / n) / 2, drawn=True))


def _powers_of_two(n: int) -> list[int]:
    return [2**power for power in range((n - 1).bit_length())]


def _well_mixing(n: int, length: int, seed: int) -> list[int]:
    """Draw until the list meets the paper's bound, which it does at least half of the time."""
    rng, bound = np.random.default_rng(seed), math.sqrt(8 / (3 * length) * math.log(4 * n))
    draws = (rng.integers(1, n, length).tolist() for _ in itertools.count())
    return next(
        shifts
        for shifts in draws
        if math.gcd(n, *shifts) == 1 and _beta(_first_row(n, shifts, 1 - 1 / n)) <= bound
    )


def _first_row(n: int, shifts: list[int], weight: float) -> np.ndarray:
    row = np.bincount(np.array(shifts, int), minlength=n) * weight / max(len(shifts), 1)
    row[0] = 1 - row[1:].sum()
    return row


def _beta(row: np.ndarray) -> float:
    """The eigenvalues of a sum of shifts are the Fourier transform of its first row."""
    return float(np.abs(np.fft.rfft(row)[1:]).max(initial=0))


def _mean_of_shifts(name: str, n: int, shifts: list[int], weight: float) -> Network:
    """The mean of (1 − weight) I + weight T_u over the shifts u."""
    from scipy.sparse import csr_array

    row = _first_row(n, shifts, weight)
    used, nodes = np.flatnonzero(row), np.arange(n)[:, None]
    check_size(n, n * (len(used) - 1))
    heard = ((nodes + used) % n).ravel()
    W = csr_array((np.tile(row[used], n), (nodes.repeat(len(used)), heard)), shape=(n, n))
    network = paired(Graph(n, arcs_of(W), directed=True), name, W, W, "doubly stochastic weights")
    vars(network)["beta"] = _beta(row)  # exact at any size
    return network


def _one_peer(name: str, n: int, changes: OnePeer) -> Network:
    mean = _mean_of_shifts(name, n, list(changes.shifts), changes.weight)
    if n == 1:
        return mean
    description = f"{mean.description}; one peer per round"
    network = dataclasses.replace(mean, description=description, changes=changes)
    vars(network)["beta"] = mean.beta
    return network
