"""The usual nonconvex penalty, x²/(1 + x²) for each entry, for NumPy and JAX arrays alike."""

from typing import Any

LEAST_BEND, MOST_BEND = -0.5, 2.0  # of its second derivative, at x = ±1 and at 0


def value(x: Any) -> Any:
    return x**2 / (1 + x**2)


def slope(x: Any) -> Any:
    return 2 * x / (1 + x**2) ** 2


def bend(x: Any) -> Any:
    return (2 - 6 * x**2) / (1 + x**2) ** 3


def excess(x: Any, a: Any) -> Any:
    """How far it lies above its tangent at a, without subtracting nearly equal numbers."""
    return (x - a) ** 2 / (1 + x**2) * (1 - a**2 - 2 * a * x) / (1 + a**2) ** 2
