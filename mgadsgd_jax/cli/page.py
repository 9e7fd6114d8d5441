"""A comparison as one HTML page, which needs no other file and runs no script."""

import base64
import html
import math
import string
from collections.abc import Iterable, Mapping
from pathlib import Path

from mgadsgd_jax.cli.report import spell
from mgadsgd_jax.results import Comparison, names
from mgadsgd_jax.results.tables import Table

SHOWN_SHARE = 0.62  # of a picture's pixels, at which its type is as large as the page's


def page(
    results: Comparison,
    title: str,
    ranking: Table,
    pictures: Mapping[str, bytes],
    settings: Mapping[str, str],
    command: str,
) -> bytes:
    """`pictures` are the PNG files of the curves and of the trials."""
    titles = names.titles(results)
    texts = {"title": title, "verdict": verdict(results, ranking), "note": ranking.caption}
    parts = {name: html.escape(text) for name, text in (texts | {"command": command}).items()}
    parts["ranking"], parts["remarks"] = ranking.html(), _listed(remarks(results, ranking))
    parts["winners"] = _listed(
        (each, spell(cell.trace.parameters)) for each, cell in zip(titles, results, strict=True)
    )
    parts["settings"] = _listed(settings.items())
    for name, png in pictures.items():
        parts[name] = "data:image/png;base64," + base64.b64encode(png).decode()
        parts[f"{name}_width"] = f"{SHOWN_SHARE * int.from_bytes(png[16:20]):.0f}"
    template = string.Template(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.substitute(parts).encode(errors="replace")


def verdict(results: Comparison, ranking: Table) -> str:
    goal, numbers, titles = results.goal, ranking.numbers, names.titles(results)
    if (numbers["diverged"] > 0).all():
        return "Every method diverged."
    *others, last = (titles[place] for place in numbers.index[numbers["rank"] == 1])
    who = f"{', '.join(others)} and {last} tie for first" if others else f"{last} ranks first"
    by_value = f"{who}, by the final {names.words(names.metric_of(results, goal))}."
    if goal.target is None:
        return by_value
    target = names.target_of(results, goal)
    if numbers["score"].min() == math.inf:
        return f"No method reached {target}. {by_value}"
    return f"{who}, by the {goal.unit} to {target}."


def remarks(results: Comparison, ranking: Table) -> Iterable[tuple[str, str]]:
    """What a reader of the ranking should know, by method."""
    titles = dict(zip(results.entrants, names.titles(results), strict=True))
    for place, row in zip(ranking.numbers.index, ranking.numbers.itertuples(), strict=True):
        trace, tied = results.cells[place].trace, row.tied_with.split("; ")
        ties = row.tied_with and "ties with " + ", ".join(map(titles.get, tied, tied))
        doubts = results.goal.luck(trace), results.goal.disagreement(trace)
        if text := "; ".join(filter(None, (ties, row.note, trace.message, *doubts))):
            yield titles[row.entrant], text
    for entrant, reason in results.skipped.items():
        yield entrant, f"left out: {reason}"


def _listed(pairs: Iterable[tuple[str, str]]) -> str:
    items = (f"<dt>{html.escape(name)}</dt><dd>{html.escape(text)}</dd>\n" for name, text in pairs)
    return f"<dl>\n{listed}</dl>" if (listed := "".join(items)) else ""
