"""Where a trace comes from, as far as tables and plots need to know."""

import dataclasses
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.core import Plan
from mgadsgd_jax.networks import Network


@dataclasses.dataclass(frozen=True)
class Origin:
    """What is unknown is None."""

    graph: str | None = None
    kappa: float | None = None
    mixing: Network | float | None = None  # β, or the network that can tell it
    log_records: bool = False
    why_no_gap: str = ""

    @staticmethod
    def of(plan: Plan) -> "Origin":
        network, kappa = plan.context.network, plan.problem.kappa
        facts = network.name or None, kappa and float(kappa), network, plan.records == "log"
        return Origin(*facts, plan.problem.why_no_gap)

    @property
    def beta(self) -> float | None:
        """Found only now, since that of a huge graph is costly."""
        if not isinstance(self.mixing, Network):
            return self.mixing
        try:
            return float(self.mixing.beta)
        except InputError:  # it has no spectrum
            return None

    def __getstate__(self) -> dict[str, Any]:
        """A saved trace leaves the network behind."""
        return {**vars(self), "mixing": self.beta}
