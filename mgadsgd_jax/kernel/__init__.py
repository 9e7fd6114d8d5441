"""A C++ kernel for the CPU. It is optional, and changes only speed and rounding."""

from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.kernel.library import warn_if_missing, why_not

__all__ = ["serves", "warn_if_missing", "why_not"]


def serves(hardware: Hardware) -> bool:
    return (
        hardware.platform == "cpu" and hardware.fast_path and hardware.cores > 0 and not why_not()
    )
