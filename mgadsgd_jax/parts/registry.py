"""Defining methods, and finding them by name."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.parts.definition import Definition, Rule
from mgadsgd_jax.parts.help_text import help_text
from mgadsgd_jax.parts.method import REGISTRY, Method
from mgadsgd_jax.parts.options import SHARED


def define(
    name: str, *, title: str | None = None, **facts: Any
) -> Callable[[Rule], Callable[..., Method]]:
    """Make a method of `rule(context, *, option=default, ...)`, which returns a `Recursion`.

    The decorated name then takes the options and returns a `Method`; `get` and sweeps find
    it by `name`. Every method has the option `average`.

    Args:
        name: the name on the command line and in tables, such as "heavy-ball".
        title: the name in plots.
        **facts: what the kit should know of the method. All are optional:

            - `source`, `cost` and `defaults` are text, and `papers` lists arXiv numbers or DOIs.
            - `exact_gradients`, `fixed_network` and `finite_sum` are true if it needs those.
            - `proximal` is true if it calls `oracle.prox`, and `centralised` if it averages
              exactly.
            - `weights` is the least that it needs of W: "symmetric" (the default),
              "doubly stochastic" or "column-stochastic".
            - `from_spectrum` names the options whose defaults read W's eigenvalues.
            - `checks` maps each option of its own to a function `(name, value)`, which returns
              the value or raises.
            - `caution` is a function `(context, recursion, options)`. If it returns text, a run
              gives that as a warning.
            - `search` maps each option that `mg.compare` should search to its kind: "positive",
              "count" for a whole number, a range such as `(0, 1)`, a list of values to choose
              from, "step" for a positive number that falls during a run with noise, or
              "falling step" for one that always does. Left out, it is guessed from the options.
            - `search_from` is a function `(context)`. It returns the options from which the
              search starts, where the defaults are a poor start.
    """

    def decorate(rule: Rule) -> Callable[..., Method]:
        if name in REGISTRY and REGISTRY[name].built_in:
            raise InputError(f"the kit already has a method {name!r}; choose another name")
        definition = REGISTRY[name] = Definition(name, rule, title or name, **facts)

        @functools.wraps(rule)
        def factory(**options: object) -> Method:
            return _checked(definition, options)

        factory.__signature__ = _signature(rule)  # type: ignore[attr-defined]
        factory.__doc__ = help_text(definition)
        return factory

    return decorate


def get(name: str, /, **options: object) -> Method:
    """The method with this command-line name, such as "exact-diffusion"."""
    return _checked(REGISTRY[choose("method", name, names())], options)


def with_options(method: Method, /, **options: object) -> Method:
    """The same method with more options, or other values for some."""
    return Method(
        method.definition, {**method.options, **_checked(method.definition, options).options}
    )


def names() -> list[str]:
    """The name of every method, the user's own included."""
    return list(REGISTRY)


def list_in_order(order: Sequence[str]) -> None:
    for name in order:
        REGISTRY[name] = REGISTRY.pop(name)


def _checked(definition: Definition, options: Mapping[str, object]) -> Method:
    checks = {**SHARED, **definition.checks}
    checked = {}
    for key, value in options.items():
        choose(f"{definition.name} option", key, definition.options)
        if value is not None:
            checked[key] = checks[key](key, value) if key in checks else value
    return Method(definition, checked)


def _signature(rule: Rule) -> inspect.Signature:
    """The rule's options, as `help` should show them."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    options = dict(list(inspect.signature(rule).parameters.items())[1:])
    options.setdefault("average", inspect.Parameter("average", keyword, default=False))
    parameters = [option.replace(kind=keyword) for option in options.values()]
    return inspect.Signature(parameters, return_annotation=Method)
