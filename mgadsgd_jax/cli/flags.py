"""The flags of `mgadsgd run`. Each is also a key of a sweep's file."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import click

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.units import TIME, Timing
from mgadsgd_jax.formats.graphs.options import OPTIONS as GRAPH_OPTIONS
from mgadsgd_jax.formats.tables.options import OPTIONS as DATA_OPTIONS

Command = TypeVar("Command", bound=Callable[..., object])

DEFAULT_ROUNDS = 20_000
SWEEP_METHODS = ("mgadsgd", "tracked", "dsgd")  # of a file that names none
DEFAULT_METHODS = (*SWEEP_METHODS, "damped")
PROXIMAL_METHODS = ("pg-extra", "nids", "exact-diffusion:batch=full")  # the default with --l1
PLAIN_METHODS = ("dsgd", "dsgt", "exact-diffusion")  # the default where mu is 0
DIRECTED_METHODS = ("sgp", "push-diging", "push-pull")  # the default on a directed network
COMPARED_ROUNDS = 1000  # each of many trials has this budget
COMPARED_METHODS = ("mgadsgd", "dsgd", "dsgt", "exact-diffusion", "d-masg", "qg-dsgdm")
TIMING_EXAMPLE = "sample=1e-6,round=1e-3"
DEFAULTS: dict[str, str | int] = {
    "data": "digits",
    "graph": "ring:32",
    "seeds": 8,
    "key": 0,
    "records": 101,
}


class Flag(NamedTuple):
    name: str
    kind: type
    help: str


def _table(*rows: tuple[str, type, str]) -> tuple[Flag, ...]:
    return tuple(Flag(*row) for row in rows)


PROBLEM = _table(
    ("data", str, "A data file; digits (the default); or quadratic[:key=value,...]."),
    ("loss", str, "logistic, ridge or softmax; told from the labels by default."),
    ("l2", float, "The weight of the ridge term (default: 1e-3); it may be 0."),
    ("l1", float, "The weight of an l1 term, which only proximal methods accept."),
    ("nonconvex", float, "The weight of the nonconvex term, the sum of x^2/(1 + x^2)."),
    ("sigma", float, "Add Gaussian noise e, with E|e|^2 = sigma^2, to each sample's gradient."),
    ("kappa", float, "In place of --l2: the condition number that it should give."),
    ("split", str, "sorted (the default), contiguous, iid or dirichlet:ALPHA."),
    ("split_seed", int, "The seed of a random split."),
)
GRAPH = _table(("graph", str, "A topology such as ring:32 (the default), or a graph file."))
CHANGES = _table(
    ("link_loss", float, "The share of rounds in which each link is down."),
    ("node_loss", float, "The share of rounds in which each node is offline."),
    ("burst", int, "The rounds for which a link or node stays up or down (default: 1)."),
    ("matchings", bool, "Gossip in random disjoint pairs."),
)
BUDGET = _table(
    ("rounds", int, f"The budget in gossip rounds (default: {DEFAULT_ROUNDS})."),
    ("vectors", int, "In place of --rounds: the budget in vectors that a node sends."),
    ("samples", int, "Or in samples that a node draws."),
    ("bits", int, "Or in bits that a node sends."),
    ("iterations", int, "Or in iterations."),
    ("seconds", float, "Or in simulated seconds, which need --timing."),
    ("records", int, f"Points on each curve (default: {DEFAULTS['records']})."),
)
# These hold for a whole sweep, so they take no list.
WHOLE = _table(
    ("test", str, "A data file of held-out rows, on which to report the loss and the accuracy."),
    ("seeds", int, f"How many seeds (default: {DEFAULTS['seeds']})."),
    ("metric", str, "What to judge by: gap (the default), distance, node_gap, gradient_norm, ..."),
    ("timing", str, f"The seconds for each sample, round and bit, as in {TIMING_EXAMPLE}."),
    ("key", int, "The number from which all seeds' random numbers derive (default: 0)."),
    ("worst", bool, "Record the worst node's gap; `run` does by default where that is cheap."),
    ("float32", bool, "Compute in float32."),
)
READING_DATA, READING_GRAPHS = _table(*DATA_OPTIONS), _table(*GRAPH_OPTIONS)
SWEPT = (*PROBLEM, *GRAPH, *CHANGES, *BUDGET, *READING_GRAPHS, *READING_DATA)
ALL = (*PROBLEM, *GRAPH, *CHANGES, *BUDGET, *WHOLE, *READING_GRAPHS, *READING_DATA)
# Those of `mgadsgd compare`.
DECIDING = _table(
    ("target", float, "Rank by the cost of reaching this value, and not by the final one."),
    ("relative", bool, "The target is a share of the value at the start."),
    ("unit", str, "In which that cost is counted (default: rounds)."),
    ("rule", str, "mean (the default): the seeds' mean stays at the target; or first."),
)
SEARCHING = _table(
    ("trials", int, "The settings that each method may try (default: 60)."),
    ("trial_seeds", int, "The seeds of each trial (default: 4)."),
    ("batch", str, "For all methods: a number, full, or sampled for anything but full."),
)
COMPARING = tuple(
    flag._replace(help=flag.help.replace(str(DEFAULT_ROUNDS), str(COMPARED_ROUNDS)))
    for flag in (*DECIDING, *SEARCHING, *ALL)
)
_METAVARS = {"metric": "NAME", "timing": "PRICES", "seconds": "S"}


def options(flags: Iterable[Flag]) -> Callable[[Command], Command]:
    """A decorator that gives a command these flags. One that is left out arrives as None."""

    def decorate(command: Command) -> Command:
        for name, kind, summary in reversed(list(flags)):
            switch = "--" + name.replace("_", "-")
            if name == "worst":
                switch += "/--no-worst"
            details: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind}
            if kind is int:
                details = {"type": _whole_number, "metavar": "N"}
            details["metavar"] = _METAVARS.get(name, details.get("metavar"))
            command = click.option(switch, name, default=None, help=summary, **details)(command)
        return command

    return decorate


def given(values: dict[str, Any], flags: Iterable[Flag]) -> dict[str, Any]:
    return {f.name: values[f.name] for f in flags if values.get(f.name) is not None}


def timing_of(values: dict[str, Any]) -> Timing | None:
    """The prices of --timing, which any use of seconds needs."""
    if (text := values.get("timing")) is None:
        if values.get(TIME) is not None or values.get("unit") == TIME:
            raise InputError(f"seconds need a timing, such as --timing {TIMING_EXAMPLE}")
        return None
    try:
        prices = _options(text, text)
        for name in prices:
            choose("price", name, vars(Timing(round=1)))
        if not any(prices.values()):
            raise InputError("no price is above 0")
        return Timing(**prices)
    except InputError as error:
        raise InputError(f"timing is written as in {TIMING_EXAMPLE}: {error}") from None


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """NAME[:key=value,...] as a name and its options."""
    name, _, rest = spec.partition(":")
    if re.search(r"=\s*decay\s*\(", rest):
        raise InputError(f"{spec!r} holds a schedule; give a number, or call mg.run from Python")
    return name.strip(), _options(rest, spec)


def _options(listed: str, spec: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for part in filter(str.strip, listed.split(",")):
        key, equals, value = (text.strip() for text in part.partition("="))
        if not equals or key.replace("-", "_") in options:
            raise InputError(
                f"cannot read {part!r} in {spec!r}; give each option once, as key=value, "
                "with commas between them and a point in decimals"
            )
        options[key.replace("-", "_")] = _literal(value)
    return options


def _literal(text: str) -> int | float | bool | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _whole_number(text: object) -> int:
    """As `int`, but 2e4 passes too."""
    value = _literal(str(text))
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    raise click.BadParameter(f"{text!r} is not a whole number")
