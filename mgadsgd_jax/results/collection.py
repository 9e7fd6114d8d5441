"""Several traces, each with the configuration that gave it, and their tables."""

import dataclasses
import itertools
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.driver.trace import Trace, main_metric
from mgadsgd_jax.results import statistics
from mgadsgd_jax.results.goals import Goal, warn_once

if TYPE_CHECKING:
    import pandas as pd

# The columns that every table has, each with the name that it takes if a user's has its own.
CONSTANTS = {"n": "network_n", "beta": "network_beta", "kappa": "problem_kappa"}


@dataclasses.dataclass(frozen=True)
class Cell:
    """One configuration: where it ran, the method's options, and the trace of its seeds."""

    setting: dict[str, Any]  # such as graph, split and the budget
    options: dict[str, Any]
    trace: Trace

    @property
    def config(self) -> dict[str, Any]:
        """The columns that name this cell in a table."""
        return {"method": self.trace.method, **self.setting, **self.options}

    def constant(self, name: str) -> float | None:
        """One of `CONSTANTS`, without the last digits, in which equal ones may differ."""
        if name == "n":
            return jax.tree.leaves(self.trace.x)[0].shape[1]
        value = getattr(self.trace.origin, name)
        return value and float(f"{value:.{15 if name == 'beta' else 12}g}")


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """The cells of a sweep, or of any set of runs. Tables are pandas DataFrames."""

    cells: tuple[Cell, ...]

    @staticmethod
    def of(traces: "Results | Trace | Iterable[Trace]") -> "Results":
        """Gather the traces of separate runs."""
        if isinstance(traces, Results):
            return traces
        listed = [traces] if isinstance(traces, Trace) else list(traces)
        if not all(isinstance(trace, Trace) for trace in listed):
            raise InputError("expected a Trace, a list of traces, or the Results of a sweep")
        return Results(tuple(Cell({}, trace.options, trace) for trace in listed))

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __repr__(self) -> str:
        methods = ", ".join(dict.fromkeys(cell.trace.method for cell in self))
        return f"<Results: {len(self)} configurations of {methods}>"

    def select(self, **values: Any) -> "Results":
        """The cells whose configuration has these values, as in `select(method="dsgd")`.

        A list stands for any of its values. A value that no cell has is refused.
        """
        kept = np.ones(len(self), bool)
        for name, given in values.items():
            present = self.column(name)
            given = given.tolist() if isinstance(given, np.ndarray) else given
            several = isinstance(given, list | tuple | set | range) and given not in present
            wanted = list(given) if several else [given]
            for value in wanted:
                if value not in present:
                    choose(name, value, dict.fromkeys(str(v) for v in present if v is not None))
                    raise InputError(f"{name} holds numbers, not text such as {value!r}")
            kept &= [value in wanted for value in present]
        return Results(tuple(itertools.compress(self.cells, kept)))

    def with_timing(self, timing: Timing | None) -> "Results":
        """The same results, with their costs in simulated seconds too."""
        cells = (dataclasses.replace(c, trace=c.trace.with_timing(timing)) for c in self)
        return dataclasses.replace(self, cells=tuple(cells))

    def table(self) -> "pd.DataFrame":
        """Every number: a row for each configuration, seed and record."""

        def rows(trace: Trace) -> dict[str, ArrayLike]:
            seeds, records = len(trace.seeds), len(trace.rounds)
            return {
                "seed": np.repeat(trace.seeds, records),
                **{unit: np.tile(getattr(trace, unit), seeds) for unit in trace.units},
                **{name: values.ravel() for name, values in trace.scalars.items()},
                "diverged": np.repeat(trace.diverged, records),
            }

        return self._stack(rows)

    def curves(
        self, confidence: float = 0.95, quantiles: Sequence[float] = (0.1, 0.9)
    ) -> "pd.DataFrame":
        """Statistics over seeds: a row for each configuration and record."""

        def rows(trace: Trace) -> dict[str, ArrayLike]:
            columns = {unit: getattr(trace, unit) for unit in trace.units}
            for name, values in trace.scalars.items():
                described = _describe(values, confidence, quantiles)
                columns |= {f"{name}_{key}": column for key, column in described.items()}
            lost = trace.diverged_at[trace.diverged, None] <= trace.iterations
            return {**columns, "seeds": len(trace.seeds), "diverged": lost.sum(0)}

        return self._stack(rows)

    def summary(
        self,
        target: float | None = None,
        unit: str = "rounds",
        *,
        relative: bool = False,
        metric: str | None = None,
        maximize: bool = False,
        rule: str = "first",
        confidence: float = 0.95,
        quantiles: Sequence[float] = (0.1, 0.9),
    ) -> "pd.DataFrame":
        """A row for each configuration: each metric's final mean and interval, and what was spent.

        With a `target`, `reached` counts the seeds that got there, and `rounds_to_target` (or
        another `unit`) is the median cost, with those that did not counted as infinite. The
        other arguments are those of `cost_to_reach`.
        """
        goal = Goal(target, unit, relative, metric, maximize, rule)
        warn_once(goal.luck(cell.trace) for cell in self)

        def row(trace: Trace) -> dict[str, list[object]]:
            main, columns = metric or main_metric(trace.metrics), dict[str, object]()
            for name, values in {main: trace.curve(main), **trace.scalars}.items():
                final = _describe(values[:, -1], confidence, quantiles)
                for key in final if name in (main, "gap") else ("mean", "ci_low", "ci_high"):
                    columns[f"final_{name}" + f"_{key}" * (key != "mean")] = final[key]
            if target is not None:
                costs = goal.costs(trace)
                columns["reached"] = np.isfinite(costs).sum()
                columns[f"{unit}_to_target"] = statistics.quantile(costs, 0.5)
            columns |= {unit: getattr(trace, unit)[-1] for unit in trace.units}
            columns |= {"seeds": len(trace.seeds), "diverged": trace.diverged.sum()}
            columns |= {"status": trace.status, "parameters": json.dumps(trace.parameters)}
            return {name: [value] for name, value in columns.items()}

        return self._stack(row)

    def best(
        self,
        target: float | None = None,
        unit: str = "rounds",
        *,
        relative: bool = False,
        metric: str | None = None,
        maximize: bool = False,
        rule: str = "first",
    ) -> "Results":
        """Each method's best cell in each setting. The arguments are those of `cost_to_reach`.

        The best has the best mean final value or, given a `target`, the least mean cost to reach
        it. Its numbers flatter it, since they chose it: `mg.tune` reports on fresh seeds. A
        warning tells of a winner at a grid's edge, by luck, or with its nodes far apart.
        """
        goal = Goal(target, unit, relative, metric, maximize, rule)
        rivals: dict[str, list[Cell]] = {}
        for cell in self:
            rivals.setdefault(repr((cell.trace.method, cell.setting)), []).append(cell)
        winners = [min(cells, key=lambda c: goal.score(c.trace)) for cells in rivals.values()]
        for winner, cells in zip(winners, rivals.values(), strict=True):
            for message in _edges(winner, cells):
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        for doubt in (goal.luck, goal.disagreement):
            warn_once(doubt(winner.trace) for winner in winners)
        return Results(tuple(winners))

    def varying(self) -> list[str]:
        """The names of the settings that are not the same in every cell."""
        names = dict.fromkeys(name for cell in self for name in cell.setting)
        return [name for name in names if len({repr(cell.setting.get(name)) for cell in self}) > 1]

    def constants(self) -> dict[str, str]:
        """The columns for n, β and κ, and which each is. A name of the user's own comes first."""
        taken = {name for cell in self for name in (*cell.config, *cell.trace.scalars)}
        columns = {}
        for constant, longer in CONSTANTS.items():
            name = longer if constant in taken else constant
            while name in taken:
                name += "_"
            columns[name] = constant
        return columns

    def column(self, name: str) -> list[Any]:
        """Each cell's value of a setting, an option, n, β or κ; None where it has none."""
        configs, constants = [cell.config for cell in self], self.constants()
        named = dict.fromkeys(key for config in configs for key in config)
        if name in named:
            return [config.get(name) for config in configs]
        constants |= {longer: constant for constant, longer in CONSTANTS.items()}
        choose("column", name, named | constants)
        return [cell.constant(constants[name]) for cell in self]

    def _stack(self, columns_of: Callable[[Trace], Mapping[str, object]]) -> "pd.DataFrame":
        import pandas as pd

        if not self.cells:
            return pd.DataFrame()
        named = dict.fromkeys(name for cell in self for name in cell.config)
        constants, frames = self.constants(), []
        for cell in self:
            known = {name: cell.constant(constant) for name, constant in constants.items()}
            known = {name: np.nan if value is None else value for name, value in known.items()}
            columns = {**cell.config, "label": cell.trace.label, **columns_of(cell.trace), **known}
            frames.append(pd.DataFrame(columns))
        table = pd.concat(frames, ignore_index=True)
        between = [name for name in table if name not in named and name not in constants]
        return table[[*named, *between, *constants]]


def _describe(
    values: np.ndarray, confidence: float, shares: Sequence[float]
) -> dict[str, np.ndarray]:
    if not all(0 <= share <= 1 for share in shares):
        raise InputError(f"quantiles must lie between 0 and 1; got {list(shares)}")
    return {
        **statistics.mean_and_interval(values, confidence),
        "median": statistics.quantile(values, 0.5),
        **{f"q{100 * share:g}": statistics.quantile(values, share) for share in shares},
    }


def _edges(winner: Cell, cells: list[Cell]) -> Iterator[str]:
    for name, value in winner.options.items():
        tried = {cell.options.get(name) for cell in cells}
        numbers: list[Any] = [each for each in tried if type(each) in (int, float)]
        if len(numbers) < 2 or value not in (min(numbers), max(numbers)):
            continue
        if not (isinstance(value, int) and value == 1 == min(numbers)):  # a count goes no lower
            side = "largest" if value == max(numbers) else "smallest"
            where = "".join(f", {key} = {each}" for key, each in winner.setting.items())
            yield (
                f"{winner.trace.method}{where}: the best {name}, {value:g}, is the {side} tried; "
                "widen the grid, since a better one may lie beyond its edge"
            )
