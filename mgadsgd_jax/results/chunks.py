"""One configuration's trace for some seeds, as an .npz file that NumPy alone can open."""

import dataclasses
import importlib.metadata
import io
import json
import platform
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mgadsgd_jax import __version__
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.units import COUNTED
from mgadsgd_jax.driver import Trace

# Version 1 has no bits, and its methods sent only plain vectors. Up to 2, a gap can be wrong.
FORMAT_VERSION = 3
_DESCRIPTION = ("method", "label", "title", "centralised", "options", "parameters")
_BY_SEED = ("seeds", "metrics", "x", "diverged_at")
_METRIC, _LEAF = "metric.", "x."


class DamagedChunk(Exception):
    pass


def encode(trace: Trace, provenance: dict[str, Any]) -> bytes:
    about = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(trace, name) for name in _DESCRIPTION},
        "cause": trace.cause,
        **provenance,
        "versions": versions(),
    }
    arrays = {name: getattr(trace, name) for name in (*COUNTED, "seeds", "diverged_at")}
    arrays |= {_METRIC + name: values for name, values in trace.metrics.items()}
    for place, leaf in jax.tree.leaves_with_path(trace.x):
        name = _LEAF + jax.tree_util.keystr(place, simple=True, separator=".") if place else "x"
        arrays[name] = leaf if leaf.dtype.kind == "f" else leaf.astype(np.float32)
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, about=json.dumps(about), **arrays)
    return content.getvalue()


def decode(content: bytes, name: Any = "a chunk") -> Trace:
    """The stored trace. A pytree's final iterates come back as a dict, by each leaf's path."""
    try:
        # The archive's checksums are verified as each array is read.
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            about = json.loads(stored["about"].item())
            check_version(about["format_version"], name)
            units = [unit for unit in COUNTED if unit != "bits" or about["format_version"] > 1]
            return Trace(
                **{field: about[field] for field in _DESCRIPTION},
                **{field: stored[field] for field in (*units, "seeds", "diverged_at")},
                cause=about.get("cause", ""),
                metrics=_prefixed(stored, _METRIC),
                x=stored["x"] if "x" in stored else _prefixed(stored, _LEAF),
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise DamagedChunk(f"{name} is damaged ({type(error).__name__})") from error


def version_of(path: Path) -> int:
    """Without reading its arrays."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            return int(json.loads(stored["about"].item())["format_version"])
    except Exception as error:
        raise DamagedChunk(path) from error


def check_version(version: Any, path: Path, newest: int = FORMAT_VERSION) -> None:
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version!r}, and this release reads versions "
            f"up to {newest}; upgrade mgadsgd-jax"
        )


def join(traces: Sequence[Trace], seeds: np.ndarray | None = None) -> Trace:
    """One trace from the chunks of a configuration: these seeds in this order, or all of them."""
    parts = [[getattr(trace, name) for name in _BY_SEED] for trace in traces]
    joined = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    known, places = np.unique(joined[0], return_index=True)
    if seeds is not None:
        places = places[np.searchsorted(known, seeds)]
    chosen = jax.tree.map(lambda array: array[places], joined)
    cause = max((trace.cause for trace in traces), key=bool)
    return dataclasses.replace(traces[0], cause=cause, **dict(zip(_BY_SEED, chosen, strict=True)))


@cache
def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "optax", "numpy", "scipy")
    return {
        "mgadsgd-jax": __version__,
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in libraries},
    }


def _prefixed(stored: Any, prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
