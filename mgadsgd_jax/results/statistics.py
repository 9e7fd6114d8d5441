"""Statistics over seeds. A diverged seed is infinite, and so is never averaged away."""

import numpy as np

from mgadsgd_jax.base.errors import positive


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
            half = stdtrit(seeds - 1, (1 + confidence) / 2) * values.std(0, ddof=1) / seeds**0.5
    return {"mean": mean, "ci_low": mean - half, "ci_high": mean + half}


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """NumPy's linear quantile along the first axis, which stays right among infinities."""
    ordered, place = np.sort(values, axis=0), share * (len(values) - 1)
    below, rest = int(place), place % 1
    if rest == 0:
        return ordered[below]
    return (1 - rest) * ordered[below] + rest * ordered[below + 1]
