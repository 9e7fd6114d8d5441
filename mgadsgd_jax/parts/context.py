"""What a method may consult when it settles its parameters: problem, network and budget."""

import dataclasses
from functools import partial

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import COUNTED, MOST_COUNTED_ROUNDS
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.parts.constants import MissingConstant
from mgadsgd_jax.parts.recursion import Cost, Recursion, cost_varies
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.base import Terms

USUAL_KAPPA = 100.0  # stands in where there is none
MOST_COST = 4e18  # in any unit, since costs are counted in 64 bits


@dataclasses.dataclass(frozen=True)
class Context:
    problem: Problem
    network: Network
    budget: Budget
    method: str

    @property
    def L(self) -> float:
        return self._constant("L")

    @property
    def L_if_known(self) -> float | None:
        try:
            return self.L
        except InputError:
            return None

    @property
    def mu(self) -> float:
        return self._constant("mu")

    @property
    def mean_L(self) -> float:
        """The smoothness of the mean loss, or L where that is not known."""
        return min(self.L, self.problem.mean_smoothness())

    @property
    def positive_mu(self) -> float:
        if self.mu == 0:
            raise MissingConstant(
                f"{self.method} derives a parameter from mu, and this problem has mu = 0",
                "use a method that needs no mu, such as dsgt",
            )
        return self.mu

    @property
    def mu_or_zero(self) -> float:
        """For a recursion that holds for any lower bound on μ."""
        return self.problem.mu or 0.0

    @property
    def kappa(self) -> float:
        return self.L / self.positive_mu

    @property
    def kappa_or_usual(self) -> float:
        """For a default that κ only balances, and that converges without strong convexity too."""
        return self.kappa if self.mu else USUAL_KAPPA

    @property
    def terms(self) -> Terms:
        if (terms := self.problem.terms()) is None:
            raise InputError(
                f"{self.method} needs a finite sum, with a fixed loss for each row of data, and "
                "this problem is not one; use a regression or from_loss without state=, or a "
                "method such as dsgt or exact-diffusion"
            )
        return terms

    @property
    def term_smoothness(self) -> float:
        if (smoothness := self.terms.smoothness) is None:
            raise MissingConstant(
                f"{self.method} derives a parameter from the smoothness of one row's loss, which "
                "is known only for regressions"
            )
        return smoothness

    def for_defaults(self) -> "Context":
        """Where there are no links, no default should wait for gossip."""
        if not self.network.is_isolated:
            return self
        network = dataclasses.replace(self.network, stated_spectrum=(0.0, 0.0))
        return dataclasses.replace(self, network=network)

    def noisy(self, batch: Batch) -> bool:
        """Whether gradients taken with this batch differ from the exact ones."""
        return self.problem.always_noisy or (batch != "full" and self.problem.noisy)

    def iterations(self, recursion: Recursion) -> int:
        """How many iterations of `recursion` the budget pays for. Only its cost is looked at."""
        listed = self.network.changes is not None and cost_varies(recursion)
        count = self.budget.iterations(self.method, partial(self.charged, recursion), listed)
        totals = self.spent(recursion, np.array([count - 1, count]), float)
        if np.diff(totals["rounds"]) > MOST_COUNTED_ROUNDS:
            excess = f"{MOST_COUNTED_ROUNDS:,} rounds in one iteration"
        elif over := [unit for unit, total in totals.items() if total[1] > MOST_COST]:
            excess = f"{MOST_COST:.0e} {over[0]}"
        else:
            return count
        raise InputError(
            f"in a budget of {self.budget.amount:,} {self.budget.unit}, {self.method} would spend "
            f"more than {excess}, which cannot be counted; give a smaller budget, depth or batch"
        )

    def charged(self, recursion: Recursion, iterations: int) -> float:
        """What so many iterations cost, in the budget's unit."""
        return self.budget.charge(self.spent(recursion, np.array(iterations), float))

    def spent(
        self, recursion: Recursion, iterations: np.ndarray, dtype: type | None = None
    ) -> dict[str, np.ndarray]:
        """A node's total, in every unit. A full gradient costs the mean node's rows.

        With `dtype=float`, a total that no run could reach does not overflow.
        """
        counts = np.broadcast_arrays(iterations, *recursion.spent(iterations))[1:]
        cost = Cost(*(np.asarray(count, dtype) for count in counts))
        n = self.problem.n
        rows = self.problem.rows or n
        shard = rows / n if rows % n else rows // n
        samples = cost.gradients * (shard if recursion.batch == "full" else recursion.batch)
        if np.any(passes := recursion.full_gradients(iterations)):
            samples = samples + np.asarray(passes, dtype) * shard
        bits = recursion.bits(cost, self.problem.d)
        counts = iterations, cost.rounds, cost.vectors, samples, bits
        return dict(zip(COUNTED, counts, strict=True))

    def _constant(self, name: str) -> float:
        if (value := getattr(self.problem, name)) is None:
            raise MissingConstant(
                f"{self.method} needs the problem's {name}, which is unknown",
                f"pass {name}= when you build the problem",
            )
        return value
