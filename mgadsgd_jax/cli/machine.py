"""The JAX settings that a command chooses for its own process. The library sets none."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any

import jax

from mgadsgd_jax.base.host import cache_folder, cores, is_private
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.driver.devices import cpu_devices_are_chosen

MOST_CACHED_BYTES = 2**28
UNREADABLE = r"Error reading persistent compilation cache entry for '(.*?)'"  # JAX's warning


def configure(float32: bool, cluster: Cluster) -> list[jax.Device]:
    """A CPU device per core, compiled code kept on disk, and float64 where the device has it.

    Returns the devices of all processes.
    """
    if not cpu_devices_are_chosen():
        with contextlib.suppress(RuntimeError):  # JAX has started: a program called us
            jax.config.update("jax_num_cpu_devices", cores())
    if jax.config.values["jax_compilation_cache_dir"] is None:
        _cache_compiled_code()
    if cluster.processes > 1:
        cluster.join()
    jax.config.update("jax_enable_x64", not float32 and jax.default_backend() != "tpu")
    return jax.devices()


def describe() -> str:
    precision = jax.dtypes.canonicalize_dtype(float).name
    processes = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{precision}, {jax.device_count()} × {jax.default_backend()}{processes}"


def _cache_compiled_code() -> None:
    with contextlib.suppress(OSError, RuntimeError):  # without a home it only compiles again
        if is_private(folder := cache_folder()):
            trim(folder)
            _replace_unreadable_programs(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _replace_unreadable_programs(folder: Path) -> None:
    """JAX warns of an entry that was cut short, and compiles, but writes only where none is."""
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := re.match(UNREADABLE, str(message))):
            return show(message, *details, **more)
        for path in folder.glob("*-cache"):
            if path.name.startswith(f"{found[1]}-"):  # the warning names only the function
                with contextlib.suppress(OSError):
                    path.unlink()
        return None

    warnings.filterwarnings("always", UNREADABLE)
    warnings.showwarning = remove_or_show


def trim(folder: Path) -> None:
    """Keep the newest private programs. JAX's own limit needs file locks, which some homes lack."""
    total, programs, shielded = 0, {}, not folder.stat().st_mode & 0o011
    for path in folder.glob("*-cache"):
        with contextlib.suppress(FileNotFoundError):  # another command has removed it
            if is_private(path, shielded=shielded):
                programs[path] = path.stat()
            else:
                path.unlink()
    for path in sorted(programs, key=lambda path: -programs[path].st_mtime):
        if (total := total + programs[path].st_size) > MOST_CACHED_BYTES:
            path.unlink(missing_ok=True)
