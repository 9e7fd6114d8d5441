"""The words in which a method says what `mg.compare` should search."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.parts.context import USUAL_KAPPA, Context

STEP, FALLING_STEP, POSITIVE, COUNT = WORDS = "step", "falling step", "positive", "count"
SHARE = (0, 1)

# One of `WORDS`, the two ends of a range, or a list of values to choose from.
Kind: TypeAlias = str | tuple[float, float] | list[Any]
Start: TypeAlias = Callable[[Context], Mapping[str, Any]]


def check_search(method: str, search: object, options: Sequence[str]) -> None:
    if not isinstance(search, Mapping):
        raise InputError(f"search must map options to kinds, as in {{'stepsize': {STEP!r}}}")
    for option, kind in search.items():
        choose(f"{method} option", option, options)
        if isinstance(kind, str):
            choose("kind of search", kind, WORDS)
        elif not (_is_range(kind) or (isinstance(kind, list) and kind)):
            raise InputError(
                f"the search for {option} must be a word such as {POSITIVE!r}, a range such as "
                f"(0, 1), or a list of values; got {kind!r}"
            )


def root_of_kappa(context: Context) -> float:
    """√(L/μ), which sets the momentum of an accelerated method; a guess where it is unknown."""
    return math.sqrt(context.problem.kappa or USUAL_KAPPA)


def nesterov_start(context: Context) -> dict[str, float]:
    root = root_of_kappa(context)
    return {"momentum": (root - 1) / (root + 1)}


def theta_start(context: Context) -> dict[str, float]:
    return {"momentum": 1 / root_of_kappa(context)}


def mu_start(context: Context) -> dict[str, float]:
    return {"mu": context.problem.mu or (context.problem.L or 10) / USUAL_KAPPA}


def _is_range(kind: object) -> bool:
    if not isinstance(kind, tuple) or len(kind) != 2:
        return False
    finite = all(isinstance(end, numbers.Real) and math.isfinite(end) for end in kind)
    return finite and kind[0] < kind[1]
