"""What `mg.compare` returns, and the file that holds it in a folder."""

import dataclasses
import json
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.results import chunks
from mgadsgd_jax.results.atomic import write_atomically
from mgadsgd_jax.results.collection import Results
from mgadsgd_jax.results.goals import Goal
from mgadsgd_jax.results.ranking import ranked

if TYPE_CHECKING:
    import pandas as pd

FILE, FORMAT_VERSION = "comparison.json", 1
WINNERS = "winners"  # in it, each winner has a folder like a sweep's


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Results):
    """Each method's winner on fresh seeds, as one cell, and the trials that found it.

    An **entrant** is a method with the options that you gave it, and is known by its label.

    Attributes:
        entrants: that of each cell.
        trials: a row for each setting tried. Beside `method`, `entrant` and the `setting`'s label,
            it has a column for each searched option (a falling step is `stepsize` and
            `half_life`), the `score` (the final value or, with a target, the cost), the metric's
            `last` value, the `status`, the share of the budget `spent`, and `winner`.
        skipped: for each entrant that could not run, the reason.
        notes: what else there is to say of an entrant, such as that it had nothing to search.
        winners: each entrant's best setting, for `mg.run`. It is empty in stored results.
        goal: what decided: `metric`, `maximize`, `target`, `relative`, `unit` and `rule`.
    """

    entrants: tuple[str, ...]
    trials: "pd.DataFrame"
    skipped: Mapping[str, str]
    notes: Mapping[str, str]
    winners: Mapping[str, Method]
    goal: Goal

    def __repr__(self) -> str:
        skipped = f"; skipped {', '.join(self.skipped)}" if self.skipped else ""
        return (
            f"<Comparison of {', '.join(self.entrants)}, after {len(self.trials)} trials{skipped}>"
        )

    def ranking(self, confidence: float = 0.95) -> "pd.DataFrame":
        """A row for each entrant, the best first.

        `score` is the metric's final mean or, with a target, the cost of reaching it, and
        `ci_low` and `ci_high` are its interval. Entrants that miss the target come last, in the
        order of their `final` means. Two are tied if their difference, paired by seed, could be
        chance. The `rank` is 1 more than the number of entrants that are clearly better, or the
        rank of the row above if that is more.
        """
        import pandas as pd

        counts, rows = self.trials.entrant.value_counts(), []
        for place, standing in ranked([cell.trace for cell in self], self.goal, confidence):
            trace, entrant = self.cells[place].trace, self.entrants[place]
            rank, *numbers, tied = standing
            rows.append(
                {"rank": rank, "method": trace.method, "entrant": entrant, "title": trace.title}
                | dict(zip(("score", "ci_low", "ci_high", "final"), numbers, strict=True))
                | {"tied_with": "; ".join(self.entrants[other] for other in tied)}
                | {"setting": trace.label, "trials": counts[entrant]}
                | {"diverged": trace.diverged.sum(), "note": self.notes.get(entrant, "")}
            )
        return pd.DataFrame(rows)


def claim(folder: Path, conditions: Mapping[str, Any], overwrite: bool) -> None:
    """Mark the folder as that of a comparison under these conditions, unless it is another's."""
    if (folder / FILE).exists():
        try:
            _require_same(folder, conditions)
            return
        except InputError:
            if not overwrite:
                raise
        # A new winner with an old one's setting would be refused that one's folder.
        for winner in (folder / WINNERS).glob("[0-9a-f]" * 20):
            shutil.rmtree(winner)
    _write(folder, {"conditions": conditions})


def _require_same(folder: Path, conditions: Mapping[str, Any]) -> None:
    stored, now = _stored(folder)["conditions"], json.loads(json.dumps(conditions))
    if differing := [name for name in stored | now if stored.get(name) != now.get(name)]:
        raise InputError(
            f"{folder} holds another comparison (what differs: {', '.join(differing)}); "
            "choose another folder"
        )


def write(folder: Path, comparison: Comparison, subfolders: Sequence[str]) -> None:
    """`subfolders` hold the cells."""
    content = {
        "conditions": _stored(folder)["conditions"],
        "goal": vars(comparison.goal),
        "seeds": comparison.cells[0].trace.seeds.tolist(),
        "winners": dict(zip(comparison.entrants, subfolders, strict=True)),
        "skipped": comparison.skipped,
        "notes": comparison.notes,
        "trials": comparison.trials.to_dict("list"),
    }
    _write(folder, content)


def read(folder: Path, load: Callable[[Path], Results]) -> Comparison:
    import pandas as pd

    if "winners" not in (stored := _stored(folder)):
        raise InputError(f"the comparison in {folder} is unfinished; repeat it to go on")
    cells = []
    for name in stored["winners"].values():
        cell = load(folder / WINNERS / name).cells[-1]
        seeds = np.array([seed for seed in stored["seeds"] if seed in cell.trace.seeds])
        cells.append(dataclasses.replace(cell, trace=chunks.join([cell.trace], seeds)))
    about = pd.DataFrame(stored["trials"]), stored["skipped"], stored["notes"]
    return Comparison(tuple(cells), tuple(stored["winners"]), *about, {}, Goal(**stored["goal"]))


def _write(folder: Path, content: Mapping[str, Any]) -> None:
    write_atomically(
        folder / FILE, json.dumps({"format_version": FORMAT_VERSION, **content}).encode()
    )


def _stored(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((path := folder / FILE).read_bytes())
        chunks.check_version(stored["format_version"], path, FORMAT_VERSION)
        names = stored.get("winners", {}).values()  # they become parts of paths
        if stored["conditions"] and all(re.fullmatch("[0-9a-f]{20}", name) for name in names):
            return stored
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(
        f"{folder / FILE} is damaged, or is not this kit's; choose another folder, or remove that "
        "file and repeat the comparison, which will reuse its trials"
    )
