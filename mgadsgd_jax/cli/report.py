"""What commands print, and the summary that `run` writes."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, SupportsFloat

import click

from mgadsgd_jax.driver import Trace
from mgadsgd_jax.driver.trace import main_metric
from mgadsgd_jax.results import Results, statistics
from mgadsgd_jax.results.chunks import versions
from mgadsgd_jax.results.tables import Table
from mgadsgd_jax.sweeps.grid import Scenario

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_VERSION = 1
HUGE_KAPPA = 1e6


def print_scenario(scenario: Scenario) -> None:
    problem, network = scenario.problem, scenario.network
    slowness = math.inf if network.is_isolated else (1 - network.beta) ** -0.5
    kappa = problem.kappa or math.inf
    minimum = (
        f"\n         no gap: {problem.why_no_gap}"
        if problem.why_no_gap
        else f", f* = {problem.f_star:.12g}"
    )
    click.echo(
        f"problem  {problem.description}\n"
        f"         L = {problem.L:.6g}, mu = {problem.mu:.6g}, kappa = {kappa:.6g}, "
        f"sigma^2 = {problem.sigma2:.4g}{minimum}\n"
        f"network  {network.name}, {network.n:,} nodes\n"
        f"         beta = {network.beta:.12g}, 1/sqrt(1 - beta) = {slowness:.4g}"
    )
    if HUGE_KAPPA < kappa < math.inf and hasattr(problem, "l2"):
        click.echo("         with so large a kappa every method is slow: try --standardize or --l2")


def spell(parameters: Mapping[str, object]) -> str:
    return ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )


def print_table(table: "Table | pd.DataFrame") -> None:
    table = Table.of(table)
    note = textwrap.fill(table.note, 100) + "\n" * bool(table.note)
    click.echo(f"\n{table}\n{note}")


def test_scores(results: Results, scenarios: Sequence[Scenario]) -> dict[str, list[float]]:
    """Columns with each cell's scores on the test set, if there is one."""
    by_setting = {repr(scenario.labels): scenario for scenario in scenarios}
    rows = [_test_scores(cell.trace, by_setting[repr(cell.setting)]) for cell in results]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, math.nan) for row in rows] for name in names}


def _test_scores(trace: Trace, scenario: Scenario) -> dict[str, float]:
    scores = scenario.held_out.scores(trace.x) if scenario.held_out else {}
    return {f"final_{name}": score for name, score in scores.items()}


def summary_json(scenario: Scenario, traces: list[Trace], run: Mapping[str, object]) -> bytes:
    problem, network = scenario.problem, scenario.network
    constants = ("description", "n", "d", "L", "mu", "kappa", "sigma2", "delta_x", "f_star")
    spectrum = ("description", "n", "beta", "lambda_2", "lambda_min")
    unknown = spectrum[3:] if network.directed else ()  # its eigenvalues are complex
    summary = {
        "format_version": SUMMARY_VERSION,
        "settings": scenario.labels,
        **run,
        "problem": {name: getattr(problem, name) for name in constants},
        "network": {name: None if name in unknown else getattr(network, name) for name in spectrum},
        "methods": [_method(trace, scenario) for trace in traces],
        "versions": versions(),
    }
    return json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n"


def _method(trace: Trace, scenario: Scenario) -> dict[str, object]:
    main = main_metric(trace.metrics)
    final = statistics.mean_and_interval(trace.curve(main)[:, -1])
    return {
        "name": trace.method,
        "label": trace.label,
        "parameters": trace.parameters,
        **{f"final_{name}": _number(each[:, -1].mean()) for name, each in trace.metrics.items()},
        **{name: _number(score) for name, score in _test_scores(trace, scenario).items()},
        f"final_{main}_interval": [_number(final["ci_low"]), _number(final["ci_high"])],
        **{unit: getattr(trace, unit)[-1].item() for unit in trace.units},
        "status": trace.status,
        "diverged_seeds": int(trace.diverged.sum()),
        "message": trace.message,
    }


def _number(value: SupportsFloat) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None
