"""Statistics over seeds. A diverged seed is infinite, and so is never averaged away."""

import math

import numpy as np

from mgadsgd_jax.base.errors import positive

RESAMPLES = 1000


def mean_and_interval(values: np.ndarray, confidence: float = 0.95) -> dict[str, np.ndarray]:
    """The mean along the first axis, and Student's interval for it (NaN for a single seed)."""
    from scipy.special import stdtrit

    positive("confidence", confidence, most=1)
    seeds, values = len(values), np.asarray(values, dtype=float)
    mean = values.mean(0)
    if seeds == 1:
        half = np.full_like(mean, np.nan)
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            _, exponent = np.frexp(np.abs(values).max(0))  # or the squares of tiny gaps would be 0
            deviation = np.ldexp(np.ldexp(values, -exponent).std(0, ddof=1), exponent)
            half = stdtrit(seeds - 1, (1 + confidence) / 2) * deviation / seeds**0.5
    return {"mean": mean, "ci_low": mean - half, "ci_high": mean + half}


def resamples(seeds: int) -> np.ndarray:
    """The bootstrap's draws of seeds. Every run gets the same, so differences are paired."""
    return np.random.default_rng(0).integers(seeds, size=(RESAMPLES, seeds))


def resampled_interval(values: np.ndarray, seeds: int, confidence: float) -> tuple[float, float]:
    """From a statistic's value in each resample, widened for few seeds as Student's interval is."""
    from scipy.special import ndtr, stdtrit

    positive("confidence", confidence, most=1)
    if seeds == 1:
        return math.nan, math.nan
    tail = ndtr(stdtrit(seeds - 1, (1 - confidence) / 2) * (seeds / (seeds - 1)) ** 0.5)
    ordered, beyond = np.sort(values), int(tail * len(values))
    return float(ordered[beyond]), float(ordered[-1 - beyond])


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """NumPy's linear quantile along the first axis, which stays right among infinities."""
    ordered, place = np.sort(values, axis=0), share * (len(values) - 1)
    below, rest = int(place), place % 1
    if rest == 0:
        return ordered[below]
    return (1 - rest) * ordered[below] + rest * ordered[below + 1]
