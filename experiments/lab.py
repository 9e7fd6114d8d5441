"""What a figure's script is given: its options, sweeps that resume, and a place to save."""

import dataclasses
import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure, SubFigure
from matplotlib.text import Text

import mgadsgd_jax as mg
from mgadsgd_jax.results import Comparison

T = TypeVar("T")
ROOT = Path(__file__).parents[1]
COLUMN, PAGE = 3.4, 7.0  # inches: a paper's column, and both
TRIALS = 60
TUNED = f"each tuned by {TRIALS} trials on other seeds"


@dataclasses.dataclass
class Lab:
    name: str
    out: Path
    quick: bool = False
    data: Path | None = None  # the user's data set
    graph: str | None = None  # the user's graph
    data_dir: Path | None = None  # public data sets, in datasets/, and graphs, in graphs/
    _calls: int = 0

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def sweep(self, *arguments: Any, **options: Any) -> mg.results.Results:
        """`mg.sweep`, stored so that a stopped script resumes."""
        return mg.sweep(*arguments, out=self.folder(), **options)

    def compare(self, *arguments: Any, trials: int = TRIALS, **options: Any) -> Comparison:
        """`mg.compare`, likewise. A figure must not lose a method unawares."""
        options |= {"trials": self.pick(trials, 1), "progress": False}
        results = mg.compare(*arguments, out=self.folder(), **options)
        if results.skipped:
            raise mg.InputError("; ".join(results.skipped.values()))
        return results

    def save(
        self, figure: Figure | SubFigure, numbers: pd.DataFrame, name: str | None = None
    ) -> None:
        """Write a PNG, a PDF and the plotted numbers."""
        for text in figure.findobj(Text):
            text.set_text(as_ours(text.get_text()))
        for ending in ("png", "pdf"):
            mg.plot.save(figure, self.out / f"{name or self.name}.{ending}")
        self.table(numbers, name)

    def table(self, numbers: pd.DataFrame, name: str | None = None) -> None:
        """Write numbers to six digits, which hides the last bits that machines differ in."""
        short = numbers.astype(object).map(
            lambda v: float(f"{v:.6g}") if isinstance(v, float) else v
        )
        if "title" in short:
            short["title"] = short["title"].map(as_ours)
        mg.results.write_table(short, self.out / f"{name or self.name}.csv")

    def folder(self) -> Path:
        """A store for the script's next call. A change to the code or the options starts afresh."""
        self._calls += 1
        script = (ROOT / "experiments" / "figures" / f"{self.name}.py").read_bytes()
        options = repr((self.quick, self.data, self.graph, self.data_dir)).encode()
        data = self.data.read_bytes() if self.data else b""
        version = hashlib.sha256(_shared_code() + script + options + data).hexdigest()[:12]
        return self.out / ".cache" / f"{self.name}-{version}" / str(self._calls)


def costs(results: Comparison) -> list[dict[str, Any]]:
    """What each method spent to reach the target, in the order in which they were given."""
    table = results.ranking().set_index("entrant").loc[list(results.entrants)]
    table = table.rename(columns={"score": "cost", "ci_low": "low", "ci_high": "high"})
    table = table.assign(unit=results.goal.unit, target=results.goal.target)
    columns = ["method", "title", "unit", "target", "cost", "low", "high", "rank", "setting"]
    return table[columns].to_dict("records")


def to_reach(trace: mg.Trace, gap: float, unit: str = "rounds") -> float:
    """What it spent until its seeds' mean stayed at this relative gap."""
    return float(mg.results.cost_to_reach(trace, gap, unit, relative=True, rule="mean")[0])


def as_ours(text: str) -> str:
    """The project's own figures say which methods are its own. A user's figures do not."""
    return re.sub(r"^(Tracked|Damped)\b(?! \(ours\))", r"\1 (ours)", text)


@cache
def _shared_code() -> bytes:
    paths = [*Path(mg.__file__).parent.rglob("*.py"), *(ROOT / "experiments").glob("*.py")]
    return b"".join(path.read_bytes() for path in sorted(paths))
