"""Decentralized stochastic optimization in JAX.

    formats ─ data ─ problems ─ oracles ─┐                  ┌─ driver ─ results ─ sweeps ─ cli
                                         ├─ methods ─ core ─┤
    formats ─ networks ─ mixers ─────────┘     └─ optim     └─ your own jit, vmap and grad

Parts are imported on first use, so that importing the package is quick and leaves JAX free
to be configured.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import Timing

if TYPE_CHECKING:
    from mgadsgd_jax import (
        analysis,
        compressors,
        data,
        gossip,
        methods,
        networks,
        optim,
        plot,
        problems,
        results,
        theory,
    )
    from mgadsgd_jax.comparison import compare
    from mgadsgd_jax.core import build, simulate
    from mgadsgd_jax.driver import Trace, run
    from mgadsgd_jax.sweeps import sweep, tune

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Timing",
    "Trace",
    "analysis",
    "build",
    "compare",
    "compressors",
    "data",
    "gossip",
    "methods",
    "networks",
    "optim",
    "plot",
    "problems",
    "results",
    "run",
    "simulate",
    "sweep",
    "theory",
    "tune",
]

_HOMES = {
    "build": "core",
    "simulate": "core",
    "run": "driver",
    "Trace": "driver",
    "sweep": "sweeps",
    "tune": "sweeps",
    "compare": "comparison",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
