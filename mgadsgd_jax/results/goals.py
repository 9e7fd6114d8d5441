"""What decides between runs: a metric, and perhaps a target for it and a cost to count."""

import dataclasses
import math
import warnings
from collections.abc import Iterable

import jax
import numpy as np

from mgadsgd_jax.base.errors import choose, flag
from mgadsgd_jax.base.units import UNITS
from mgadsgd_jax.driver import Trace
from mgadsgd_jax.driver.extras import checked_target
from mgadsgd_jax.results.statistics import quantile

RULES = ("first", "mean")
LUCK = 2  # the mean may take this many times the median seed's cost before luck is blamed
SEE_THE_NODES = ("distance", "node_gap", "consensus")


@dataclasses.dataclass(frozen=True)
class Goal:
    """Its fields are the arguments of `cost_to_reach`, and are checked at once."""

    target: float | None = None
    unit: str = "rounds"
    relative: bool = False
    metric: str | None = None
    maximize: bool = False
    rule: str = "first"

    def __post_init__(self) -> None:
        choose("unit", self.unit, UNITS), choose("rule", self.rule, RULES)
        flag("maximize", self.maximize)
        vars(self)["target"] = checked_target(self.target, self.metric)

    def costs(self, trace: Trace) -> np.ndarray:
        """For each seed, the cost of reaching the target, or ∞."""
        return self.costs_among(trace, np.arange(len(trace.seeds))[None])[0]

    def costs_among(self, trace: Trace, draws: np.ndarray) -> np.ndarray:
        """The same for each row of `draws`, as if the run had had the seeds at those places."""
        assert self.target is not None
        values, lost = trace.curve(self.metric).astype(float), trace.diverged[draws]
        if self.rule == "mean":
            values = np.array([values[some].mean(0) for some in draws])
        level = self.target * (values[:, :1] if self.relative else 1)
        there = values >= level if self.maximize else values <= level
        if self.rule == "mean":
            there = np.logical_and.accumulate(there[:, ::-1], 1)[:, ::-1] & ~lost.any(1)[:, None]
        costs = np.where(there.any(1), trace.cost(self.unit)[there.argmax(1)], np.inf)
        return np.where(lost, np.inf, costs[:, None] if self.rule == "mean" else costs[draws])

    def score(self, trace: Trace) -> tuple[float, ...]:
        """Less is better. Of two runs that miss the target, the one that ends nearer wins."""
        final = trace.curve(self.metric)[:, -1].astype(float).mean() * (-1 if self.maximize else 1)
        final = math.inf if math.isnan(final) else final
        if self.target is None:
            return trace.diverged.sum(), final
        costs = self.costs(trace)
        return trace.diverged.sum(), np.isinf(costs).sum(), costs.mean(), final

    def luck(self, trace: Trace) -> str:
        """A warning if the seeds only touch the target by chance; otherwise empty."""
        if self.target is None or self.rule != "first":
            return ""
        first = float(quantile(self.costs(trace), 0.5))
        stays = dataclasses.replace(self, rule="mean").costs(trace)[0]
        if first == math.inf or stays <= LUCK * first or trace.diverged.any():
            return ""
        when = "never stays there" if stays == math.inf else f"stays there only from {stays:,.6g}"
        return (
            f"{trace.label}: luck decides, since the median seed first touches the target after "
            f"{first:,.6g} {self.unit}, but the seeds' mean {when}; "
            "for the expected value, use rule='mean'"
        )

    def disagreement(self, trace: Trace) -> str:
        """A warning if the metric hides that the nodes end far from their mean; otherwise empty."""
        if str(self.metric).startswith("worst_") or self.metric in SEE_THE_NODES:
            return ""
        if trace.diverged.any() or "consensus" not in trace.metrics:
            return ""
        squares = sum(np.square(x.mean(1), dtype=float).sum() for x in jax.tree.leaves(trace.x))
        apart, size = trace.consensus[:, -1].mean(), squares / len(trace.seeds)
        first, last = np.abs(trace.curve()[:, [0, -1]].mean(0))
        # Where the loss is about quadratic, apart/size is to the nodes' gap as 1 is to the first.
        if apart <= 0.01 * size or apart * first <= 10 * last * size:
            return ""
        return (
            f"{trace.label} wins at the nodes' mean, but its nodes end far apart: {apart**0.5:.2g} "
            f"from a mean of length {size**0.5:.2g}; to count that, choose by metric='node_gap' "
            "or 'distance'"
        )


def cost_to_reach(
    trace: Trace,
    target: float,
    unit: str = "rounds",
    *,
    relative: bool = False,
    metric: str | None = None,
    maximize: bool = False,
    rule: str = "first",
) -> np.ndarray:
    """For each seed, what it spent until it reached `target`; infinite if it did not, or diverged.

    Args:
        relative: the target is a share of the value at the start.
        metric: any recorded one; by default the gap or, where f* is unknown, the loss.
        maximize: the metric must rise to the target, as an accuracy must.
        rule: by "first", a seed has reached the target at its first record there. Under noise
            that can be luck, which gives a warning. By "mean", all seeds have reached it at the
            record from which their mean stays there, which is the criterion of most theorems.
    """
    goal = Goal(checked_target(target, metric, needed=True), unit, relative, metric, maximize, rule)
    warn_once([goal.luck(trace)])
    return goal.costs(trace)


def resolution(trace: Trace, metric: str | None) -> float:
    """The least difference in a final value that is not rounding; 0 where the seeds differ."""
    values = trace.curve(metric)
    if (values != values[0]).any():
        return 0.0
    return float(4 * np.finfo(values.dtype).eps * abs(values[0, 0]))


def warn_once(messages: Iterable[str], stacklevel: int = 3) -> None:
    """One warning of a kind, however many configurations it concerns."""
    if said := [message for message in messages if message]:
        more = f" (likewise {len(said) - 1} more configurations)" if len(said) > 1 else ""
        warnings.warn(said[0] + more, RuntimeWarning, stacklevel=stacklevel)
