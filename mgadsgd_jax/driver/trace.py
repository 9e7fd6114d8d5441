"""What a run returns."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, expect
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.base.units import COUNTED, NUMBER_BITS, TIME, UNITS, Timing
from mgadsgd_jax.core.measures import BUILT_IN, refuse_for
from mgadsgd_jax.driver.origin import Origin


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """One method's curves over several seeds, as NumPy arrays.

    A seed that diverged has infinite curves from that iteration on, and NaN as its `x`.

    Attributes:
        method, label, title: the method's name; the same with the user's options; for plots.
        centralised: whether it averaged exactly, which no real network can.
        options, parameters: what the user set; and what it ran with, defaults included.
        seeds: the number of each seed.
        iterations, rounds, vectors, samples, bits: what a node had spent, at each record.
        timing: the `mg.Timing` that gives `seconds`, if there is one.
        metrics: every recorded curve by name, each seeds × records (× an array's own shape).
        x: the final iterates, seeds × n × d.
        diverged_at: for each seed, the iteration in which it diverged, or 0.
        model_state: each node's final one, from `mg.run` on a model that has a state.
    """

    method: str
    label: str
    title: str
    centralised: bool
    options: dict[str, Any]
    parameters: dict[str, Any]
    seeds: np.ndarray
    iterations: np.ndarray
    rounds: np.ndarray
    vectors: np.ndarray
    samples: np.ndarray
    metrics: dict[str, np.ndarray]
    x: PyTree
    diverged_at: np.ndarray
    replay: Callable[[str], "Trace"] | None = None  # the same run, which records this metric too
    ending: object = None  # what `resume=` goes on from
    model_state: PyTree = None
    bits: np.ndarray = None  # type: ignore[assignment]  # if left out, those of plain vectors
    timing: Timing | None = None
    origin: Origin = Origin()  # noqa: RUF009  (it is frozen)
    cause: str = ""  # of a divergence, where a function of the user's may be at fault

    def __post_init__(self) -> None:
        if self.bits is None:
            vars(self)["bits"] = plain_bits(self)

    @property
    def gap(self) -> np.ndarray:
        """f(x̄) − f*, where x̄ is the nodes' mean iterate."""
        return self.curve("gap")

    @property
    def consensus(self) -> np.ndarray:
        """|ΠX|² / n, the nodes' mean squared distance from x̄."""
        return self.curve("consensus")

    @property
    def worst_gap(self) -> np.ndarray:
        """max_i f(x_i) − f*.

        It takes n passes over the data per record. Unless the run had `worst=True`, the first
        use repeats the run, with the same random numbers, to record it.
        """
        return self.curve("worst_gap")

    @property
    def seconds(self) -> np.ndarray:
        """The simulated time at each record."""
        if self.timing is None:
            raise InputError(
                "seconds need a timing; pass timing=mg.Timing(sample=..., round=...) to the run, "
                "or apply one afterwards with with_timing"
            )
        return self.timing.seconds({unit: getattr(self, unit) for unit in COUNTED})

    @property
    def units(self) -> list[str]:
        """Those in which its cost is known."""
        return [*COUNTED, *[TIME] * (self.timing is not None)]

    def cost(self, unit: str) -> np.ndarray:
        """What a node had spent at each record, in this unit."""
        return getattr(self, choose("unit", unit, UNITS))

    def with_timing(self, timing: Timing | None) -> "Trace":
        """The same curves, with `seconds` by this timing."""
        if timing is not None:
            expect("timing", timing, Timing, "mg.Timing(sample=1e-6, round=1e-3)")
        return dataclasses.replace(self, timing=timing)

    def curve(self, metric: str | None = None) -> np.ndarray:
        """Seeds × records of this metric; by default the gap or, where f* is unknown, the loss.

        If `mg.run` did not record a built-in metric, the first use repeats the run to do so.
        """
        name, later = metric or main_metric(self.metrics), vars(self).setdefault("_later", {})
        if name in self.scalars or name in later:
            return (later | self.metrics)[name]
        possible = [*BUILT_IN, *["worst_gap"] * ("gap" in self.metrics)]
        if self.replay and name in possible:
            return later.setdefault(name, self.replay(name).metrics[name])
        if name in ("gap", "worst_gap"):
            refuse_for(name, self.origin.why_no_gap)
        if name in ("gap", "worst_gap", *BUILT_IN):
            raise InputError(
                f"this run did not record {name} (a gap needs f*, the worst node's needs "
                f"worst=True, and others need metrics=); its metrics are: {', '.join(self.metrics)}"
            )
        return self.metrics[choose("metric", name, self.scalars)]

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """The metrics that are one number per record. Tables and plots show only these."""
        return {name: values for name, values in self.metrics.items() if values.ndim == 2}

    @property
    def diverged(self) -> np.ndarray:
        """Whether each seed diverged."""
        return self.diverged_at > 0

    @property
    def status(self) -> str:
        """Either "ok", or "diverged" if any seed did."""
        return "diverged" if self.diverged.any() else "ok"

    @property
    def message(self) -> str:
        """What went wrong and what to try; empty if all is well."""
        if not self.diverged.any():
            return self._why_it_is_worse()
        deeper = ", or a larger depth" if "depth" in self.parameters else ""
        deeper += ", or a smaller mixing" * ("mixing" in self.parameters)
        advice = self.cause or f"try a smaller stepsize{deeper}"
        return (
            f"{self.label} diverged at iteration {self.diverged_at[self.diverged].min():,} "
            f"({self.diverged.sum()} of {len(self.seeds)} seeds); {advice}"
        )

    def __repr__(self) -> str:
        size = f"{len(self.seeds)} seeds × {len(self.rounds)} records"
        return f"<Trace of {self.label}: {size}, {self.rounds[-1]:,} rounds, {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        """A saved trace leaves the data behind."""
        return {**self.__dict__, "replay": None, "ending": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "worst_gap" in state:  # as earlier releases kept it
            vars(self)["_later"] = {"worst_gap": state["worst_gap"]}
        self.__post_init__()

    def _why_it_is_worse(self) -> str:
        if (name := main_metric(self.metrics)) not in self.metrics:
            return ""
        values = self.metrics[name]
        first, last = values[:, [0, -1]].astype(float).mean(0)
        if not last - first > 100 * np.finfo(values.dtype).eps * (abs(first) or 1):
            return ""
        return (
            f"{self.label} ended above its start, with a {name} of {last:.3g} against {first:.3g}; "
            "try a smaller stepsize, or a larger batch or budget"
        )


def main_metric(records: Mapping[str, object]) -> str:
    """The gap or, where f* is unknown, the loss."""
    return "gap" if "gap" in records else "loss"


def plain_bits(trace: Trace) -> np.ndarray:
    """The bits that the trace's vectors take without compression."""
    dimension = sum(math.prod(leaf.shape[2:]) for leaf in jax.tree.leaves(trace.x))
    return NUMBER_BITS * dimension * trace.vectors
