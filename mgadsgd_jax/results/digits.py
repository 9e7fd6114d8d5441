"""One number format for a whole column."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mgadsgd_jax.results.estimates import Estimate

USUAL, MOST = 3, 7  # significant digits
ROUNDING = 1e-12  # a relative difference that means nothing
LEAST_FIXED, MOST_FIXED = 1e-3, 1e9  # beyond these sizes, a column gets exponents


@dataclasses.dataclass(frozen=True)
class Format:
    decimals: int
    exponents: bool = False

    def __call__(self, value: float) -> str:
        return f"{value:{'' if self.exponents else ','}.{self.decimals}{'fe'[self.exponents]}}"

    def shown(self, value: float) -> float:
        return float(self(value).replace(",", ""))


def for_settings(values: Sequence[float]) -> Format:
    """The shortest that shows every value exactly or, failing that, keeps them all apart."""
    distinct = {value for value in values if math.isfinite(value)}
    if _are_whole(distinct):
        return Format(0)
    for digits in range(1, USUAL + 1):
        form = _with(digits, list(distinct))
        if all(math.isclose(form.shown(value), value) for value in distinct):
            return form
    return _shortest(list(distinct), lambda form: len(set(map(form, distinct))) == len(distinct))


def for_beta(values: Sequence[float]) -> Format:
    """What matters is its distance from 1."""
    gaps = [1 - value for value in values if value < 1]
    return Format(max(USUAL, 1 + math.ceil(-math.log10(min(gaps, default=1)))))


def for_results(estimates: Sequence[Estimate], best: Sequence[bool]) -> Format:
    """With enough digits to tell the best from the rest, and to show a typical interval."""
    if _are_whole(number for each in estimates for number in each):
        return Format(0)
    values = [each.value for each in estimates]
    winners = {value for value, wins in zip(values, best, strict=True) if wins}
    others = set(values) - winners

    def suffices(form: Format) -> bool:
        if set(map(form, winners)) & set(map(form, others)):
            return False
        visible = [form(each.value) != form(each.high) for each in estimates if has_width(each)]
        return 2 * sum(visible) >= len(visible)

    return _shortest([value for value in values if math.isfinite(value)], suffices)


def has_width(estimate: Estimate) -> bool:
    """A run with no randomness has an interval only by rounding."""
    return estimate.high - estimate.low > ROUNDING * abs(estimate.value)


def looks_like(value: float, leader: Estimate) -> bool:
    """Whether only rounding, or digits that the seeds leave uncertain, tell them apart."""
    same_digits = f"{value:.{USUAL}g}" == f"{leader.value:.{USUAL}g}"
    uncertain = same_digits and leader.low <= value <= leader.high
    return uncertain or math.isclose(value, leader.value, rel_tol=ROUNDING)


def _are_whole(values: Iterable[float]) -> bool:
    return all(
        value % 1 == 0 and abs(value) < MOST_FIXED for value in filter(math.isfinite, values)
    )


def _shortest(values: Sequence[float], suffices: Callable[[Format], bool]) -> Format:
    forms = [_with(digits, values) for digits in range(USUAL, MOST + 1)]
    return next(filter(suffices, forms), forms[0])


def _with(digits: int, values: Sequence[float]) -> Format:
    """The smallest value gets so many digits."""
    sizes = np.abs([value for value in values if value] or [1.0])
    least, most = sizes.min(), sizes.max()
    decimals = max(0, digits - 1 - math.floor(math.log10(least)))
    if least < LEAST_FIXED or most >= MOST_FIXED or (decimals and most > 1e4 * least):
        return Format(digits - 1, exponents=True)
    return Format(decimals)
