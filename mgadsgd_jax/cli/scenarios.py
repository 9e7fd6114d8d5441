"""From settings to a problem, a network and a budget. Each file is read once."""

import inspect
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.cli import flags
from mgadsgd_jax.cli.flags import given, parse_spec
from mgadsgd_jax.core.measures import Requested
from mgadsgd_jax.data.dataset import loss_for
from mgadsgd_jax.networks.specs import is_spec
from mgadsgd_jax.parts.budget import Budget
from mgadsgd_jax.problems.held_out import LOSSES, HeldOut
from mgadsgd_jax.sweeps.grid import Scenario

Frozen = tuple[tuple[str, Any], ...]


class Scenarios:
    """Builds scenarios. A relative path is looked for in `folder`, then in the current one."""

    def __init__(self, folder: Path = Path(), test: str | None = None) -> None:
        self._folder, self._test = folder, test
        self._network, self._problem = cache(self._read_network), cache(self._build_problem)
        self._with_noise = cache(mg.problems.with_noise)
        self._dataset, self._test_set = cache(self._read_data), cache(self._read_test)

    def build(self, values: dict[str, Any]) -> Scenario:
        amounts = given(values, flags.BUDGET[:-1]) or {"rounds": flags.DEFAULT_ROUNDS}
        budget = Budget.of(amounts, flags.timing_of(values))
        network = self._network(values["graph"], _frozen(values, flags.READING_GRAPHS))
        network = _changing(network, **given(values, flags.CHANGES))
        problem, held_out = self._problem(
            network.n,
            _frozen(values | {"sigma": None}, flags.PROBLEM),
            _frozen(values, flags.READING_DATA),
        )
        problem = self._with_noise(problem, values.get("sigma", 0.0))
        labels = {
            "label_column" if name == "label" else name: value
            for name, value in given(values, flags.SWEPT).items()
            if name not in amounts
        }
        labels["budget"] = budget.amount
        requested = Requested(worst=values.get("worst", False)).including(values.get("metric"))
        return Scenario(problem, network, budget, labels, values["records"], held_out, requested)

    def _read_network(self, graph: str, options: Frozen) -> mg.networks.Network:
        beside = self._folder / graph
        in_folder = beside.is_file() and not (":" in graph and is_spec(graph))
        return mg.networks.get(str(beside) if in_folder else graph, **dict(options))

    def _read_data(self, data: str, options: Frozen, classes: bool) -> mg.data.Dataset:
        if (self._folder / data).is_file():
            return mg.data.load(self._folder / data, **dict(options))
        if data == "digits" and classes:
            digits = mg.data.digits(classes=True)
            return (
                mg.data.load((digits.features, digits.labels), **dict(options))
                if options
                else digits
            )
        return mg.data.load(data, **dict(options))

    def _read_test(self, test: str, training: mg.data.Dataset) -> mg.data.Dataset:
        beside = self._folder / test
        return mg.data.load(beside if beside.is_file() else test, like=training)

    def _build_problem(
        self, n: int, chosen: Frozen, reading: Frozen
    ) -> tuple[mg.problems.Problem, HeldOut | None]:
        options = dict(chosen)
        data, loss = options.pop("data"), options.pop("loss", None)
        is_file = (self._folder / data).is_file() or Path(data).is_file()
        if data.partition(":")[0] == "quadratic" and not is_file:
            others = {
                name: value for name, value in (("loss", loss), ("test", self._test)) if value
            }
            return _quadratic(n, data, options | dict(reading) | others), None
        if loss is not None:
            choose("loss", loss, LOSSES)
        dataset = self._dataset(data, reading, loss == "softmax" and not is_file)
        if dataset.owners is not None:
            if "split" in options and "owner" in dict(reading):
                raise InputError("owner and split both say where rows go; give one of them")
            options.setdefault("split", dataset.owners)
        elif not is_file:
            options.setdefault("split", "contiguous")  # the digits come sorted by digit
        options["seed"] = options.pop("split_seed", 0)
        loss = loss or loss_for(dataset)
        test = None if self._test is None else self._test_set(self._test, dataset)
        problem = getattr(mg.problems, loss)(dataset.features, dataset.labels, n, **options)
        return problem, None if test is None else HeldOut.of(test, dataset, loss)


def deciding_metric(asked: str | None, scenarios: Sequence[Scenario]) -> str | None:
    """Where a gap is missing, the gradient's norm takes its place."""
    missing = any(scenario.problem.why_no_gap for scenario in scenarios)
    return asked or ("gradient_norm" if missing else None)


def _frozen(values: dict[str, Any], table: tuple[flags.Flag, ...]) -> Frozen:
    return tuple(given(values, table).items())


def _changing(
    network: mg.networks.Network,
    link_loss: float = 0.0,
    node_loss: float = 0.0,
    burst: int = 1,
    matchings: bool = False,
) -> mg.networks.Network:
    if matchings and (link_loss or node_loss):
        raise InputError("matchings cannot be combined with link_loss or node_loss; give one")
    if link_loss or node_loss:
        return mg.networks.with_failures(network, link_loss, node_loss, burst)
    return mg.networks.random_matchings(network) if matchings else network


def _quadratic(n: int, spec: str, others: dict[str, Any]) -> mg.problems.Problem:
    options = parse_spec(spec)[1]
    valid = list(inspect.signature(mg.problems.random_quadratic).parameters)[1:]
    for name in options:
        choose("quadratic option", name, valid)
    for name in others:
        if name not in ("kappa", "l1") or name in options:
            raise InputError(f"{name} does not apply to {spec!r}; leave it out")
    return mg.problems.random_quadratic(n, **options, **others)
