"""The kit's own error, and the checks on arguments that every layer shares."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

from mgadsgd_jax.base.types import Real

WHAT_CAN_BE_TRACED = (
    "a method's real-valued options, with_noise's sigma, the start and W can be traced, "
    "with mg.build and mg.simulate"
)


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def is_traced(value: object) -> bool:
    """Whether JAX is transforming `value`; nothing can be traced before JAX is imported."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def refuse_traced(name: str, value: object) -> None:
    """Reading a tracer's value would cut it out of the gradient, with no word."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced by jit, vmap or grad, and its value is needed here; "
            f"only {WHAT_CAN_BE_TRACED}"
        )


def choose(what: str, name: object, valid: Iterable[str]) -> str:
    """Return `name` if it is valid; otherwise name the nearest valid one and list them all."""
    valid = list(valid)
    if isinstance(name, str) and name in valid:
        return name
    nearest = difflib.get_close_matches(str(name), valid, n=1, cutoff=0.5)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    raise InputError(f"unknown {what} {name!r}{hint}; choose from: {', '.join(valid)}")


def whole(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int. Floats such as 2e4 pass when they are whole."""
    number = _scalar(name, value)
    if number is None or number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")
    if number > most:
        raise InputError(f"{name} must be at most {most:,}; got {value!r}")
    return int(number)


def positive(name: str, value: object, *, zero: bool = False, most: float = math.inf) -> float:
    """Return `value` as a finite float above 0 (or equal to it, if `zero`) and at most `most`."""
    number = _scalar(name, value)
    if number is None or number < 0 or (number == 0 and not zero) or number > most:
        low = "at least 0" if zero else "above 0"
        high = f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{name} must be a number {low}{high}; got {value!r}")
    return float(number)


def finite(name: str, value: object) -> float:
    """Return `value` as a float of either sign."""
    if (number := _scalar(name, value)) is None:
        raise InputError(f"{name} must be a finite number; got {value!r}")
    return float(number)


def real(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> Real:
    """Like `positive`, but a traced number passes, since its value cannot be seen."""
    if not is_traced(value):
        return positive(name, value, zero=zero, most=most)
    if value.shape:
        raise InputError(f"{name} must be one number; got shape {value.shape}; use jax.vmap")
    return value.astype(float)


def flag(name: str, value: object) -> bool:
    """Return `value` if it is a truth value; the string "false" must not pass as true."""
    if not isinstance(_item(name, value), bool):
        raise InputError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def expect(name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise InputError(
            f"{name} must be {article} {kind.__name__}, such as {example}; "
            f"got a {type(value).__name__}"
        )


def _item(name: str, value: Any) -> Any:
    refuse_traced(name, value)
    return value.item() if getattr(value, "shape", None) == () else value


def _scalar(name: str, value: object) -> float | None:
    number = _item(name, value)
    real: bool = isinstance(number, numbers.Real) and not isinstance(number, bool)
    return number if real and math.isfinite(number) else None
