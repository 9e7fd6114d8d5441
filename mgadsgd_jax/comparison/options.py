"""Which of a method's options are searched, and the values from which the search starts."""

import inspect
from collections.abc import Mapping
from typing import Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import Recursion, Wrapper
from mgadsgd_jax.parts.registry import with_options
from mgadsgd_jax.parts.schedules import Decay, at
from mgadsgd_jax.parts.search import COUNT, FALLING_STEP, POSITIVE, SHARE, STEP, Kind

HALF_LIFE = "half_life"
STEP_NAMES = ("stepsize", "step_size", "step", "learning_rate", "lr")
REQUIRED = inspect.Parameter.empty


def defaults_of(method: Method) -> dict[str, Any]:
    """Of the options that the user has not set, as the rule's signature states them."""
    options = list(inspect.signature(method.definition.rule).parameters.values())[1:]
    named = [each for each in options if each.kind != each.VAR_KEYWORD]
    return {each.name: each.default for each in named if each.name not in method.options}


def settled_values(method: Method, recursion: Recursion) -> dict[str, Any]:
    """What its options came to, as far as that can be told. A schedule gives its first value."""
    while isinstance(recursion, Wrapper):
        recursion = recursion.inner
    reported, found = recursion.parameters(), {}
    for name in method.definition.own_options:
        value = getattr(recursion, name, None)
        if callable(value) and name in (*STEP_NAMES, "momentum"):
            found[name] = float(at(value, 0))
            found |= {HALF_LIFE: float(value.half_life)} if isinstance(value, Decay) else {}
        elif name in reported:
            found[name] = reported[name]
    return {method.definition.aliases.get(name, name): value for name, value in found.items()}


def kinds_of(method: Method, settled: Mapping[str, Any]) -> dict[str, Kind]:
    """What it declares, or else what the names and the defaults of its options suggest."""
    if (declared := method.definition.search) is not None:
        held = {*method.held, "batch"}  # one rule gives all methods their batch
        return _step_first({name: kind for name, kind in declared.items() if name not in held})
    kinds: dict[str, Kind] = {}
    for name, default in defaults_of(method).items():
        value = settled.get(name, default) if default is None and name != "eta" else default
        is_positive = isinstance(value, float) and value > 0
        if name in STEP_NAMES:
            kinds[name] = FALLING_STEP  # nothing says that it has no bias
        elif name in ("depth", "local_steps"):
            kinds[name] = COUNT
        elif name == "momentum" or (is_positive and value < 1 and name.startswith(("beta", "eta"))):
            kinds[name] = SHARE
        elif is_positive:
            kinds[name] = POSITIVE
    return _step_first(kinds)


def _step_first(kinds: dict[str, Kind]) -> dict[str, Kind]:
    """The search begins with the first option's scale. An unnamed step is some positive number."""
    steps = [name for name, kind in kinds.items() if kind in (STEP, FALLING_STEP)]
    steps += [name for name, kind in kinds.items() if kind == POSITIVE]
    return {name: kinds[name] for name in [*steps[:1], *kinds]}


def starts_of(
    method: Method,
    context: Context,
    kinds: Mapping[str, Kind],
    settled: Mapping[str, Any] | None,
    suggested: Mapping[str, Any],
) -> dict[str, Any]:
    """The defaults. Where they need a constant that is unknown, guesses stand in for some."""
    starts = {name: _guess(name, kind, context) for name, kind in kinds.items()}
    stated = defaults_of(method).items()
    starts |= {name: value for name, value in stated if value is not None and value is not REQUIRED}
    if settled is None:
        guessed = {name: starts[name] for name, kind in kinds.items() if kind != COUNT}
        try:
            recursion = with_options(method, **{**guessed, **suggested}).settle(context)
            settled = settled_values(method, recursion)
        except (InputError, TypeError):  # the counts need a guess too
            settled = {}
    for name, value in settled.items():
        if _can_start(kinds.get(name), value):
            starts[name] = value
    return starts | dict(suggested)


def _guess(name: str, kind: Kind, context: Context) -> Any:
    if isinstance(kind, tuple):
        return sum(kind) / 2
    if isinstance(kind, list):
        return kind[0]
    if name in STEP_NAMES or kind in (STEP, FALLING_STEP):
        return 1 / (context.problem.L or 10)
    return 2 if kind == COUNT else 1.0


def _can_start(kind: Kind | None, value: object) -> bool:
    if kind is None or isinstance(kind, list):
        return kind is None or value in kind
    return isinstance(value, int | float) and (value > 0 or isinstance(kind, tuple))
