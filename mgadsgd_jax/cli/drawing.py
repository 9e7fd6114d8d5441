"""`mgadsgd plot`, and the other commands' figures. Figures are made without a display."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
from matplotlib.figure import Figure

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import TIME
from mgadsgd_jax.cli.flags import parse_spec, timing_of
from mgadsgd_jax.results import Cell, Comparison, Results

MOST_CURVES = 24  # in one figure; of more, each method's best is drawn


def plot(
    folder: Path,
    out: Path | None,
    formats: Sequence[str],
    where: Sequence[str],
    heatmap: tuple[str, str] | None,
    timing: str | None,
    **options: Any,
) -> None:
    results = mg.results.load(folder)
    if timing is not None or (TIME in options["x"] and not all(c.trace.timing for c in results)):
        results = results.with_timing(timing_of({"timing": timing, "unit": TIME}))
    for condition in where:
        results = results.select(**_condition(condition))
    out = out or folder / "figures"

    def paths(stem: str) -> list[Path]:
        out.mkdir(parents=True, exist_ok=True)
        return [out / f"{stem}.{ending}" for ending in formats]

    if heatmap:
        _save_heatmap(results, heatmap, options["y"], paths("heatmap"))
    elif isinstance(results, Comparison):
        save_curves(results, paths("curves"), **options)
        save_trials(results, paths("trials"))
    else:
        groups = _by_setting(results)
        for number, (title, group) in enumerate(groups.items(), 1):
            suffix = f"-{number}" if len(groups) > 1 else ""
            if len(group) > MOST_CURVES:
                group, title = group.best(), f"{title} (each method's best, on these seeds)"
            save_curves(group, paths("curves" + suffix), title=title, **options)
        for method, axes in _planes(results).items():
            some = results.select(method=method)
            _save_heatmap(some, axes, options["y"], paths(f"heatmap-{Path(method).name}"))
    click.echo(f"wrote the figures in {out}")


def save_curves(results: Results, paths: Sequence[Path], **options: Any) -> None:
    with mg.plot.paper_style():
        mg.plot.comparison(results, figure=(figure := Figure()), **options)
        _save(figure, paths)


def save_trials(results: Comparison, paths: Sequence[Path]) -> None:
    with mg.plot.paper_style():
        mg.plot.trials(results, figure=(figure := Figure()))
        _save(figure, paths)


def _save(figure: Figure, paths: Sequence[Path]) -> None:
    for path in paths:
        mg.plot.save(figure, path)
        figure.set_layout_engine("none")  # laying it out takes as long as drawing it


def _save_heatmap(
    results: Results, axes: Sequence[str], metric: str | None, paths: Sequence[Path]
) -> None:
    with mg.plot.paper_style():
        mg.plot.heatmap(results, axes[0], axes[1], metric, ax=(figure := Figure()).subplots())
        _save(figure, paths)


def _condition(text: str) -> Mapping[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"cannot read --where {text!r}; write it as in --where graph=ring:16")
    return {name: value} if "," in value else parse_spec(f":{text}")[1]


def _by_setting(results: Results) -> dict[str, Results]:
    """Curves belong in one figure only if they solve the same problem."""
    names = dict.fromkeys(["data", "graph", *results.varying()])
    groups: dict[str, list[Cell]] = {}
    for cell in results:
        title = ", ".join(f"{name} {cell.setting[name]}" for name in names if name in cell.setting)
        groups.setdefault(title, []).append(cell)
    return {title: Results(tuple(cells)) for title, cells in groups.items()}


def _planes(results: Results) -> dict[str, list[str]]:
    """The methods that were swept over exactly two things, and those two."""
    planes = {}
    for method in dict.fromkeys(cell.trace.method for cell in results):
        configs = [cell.config for cell in results.select(method=method)]
        names = dict.fromkeys(name for config in configs for name in config)
        swept = [name for name in names if len({repr(each.get(name)) for each in configs}) > 1]
        if len(swept) == 2:
            planes[method] = swept[::-1]
    return planes
