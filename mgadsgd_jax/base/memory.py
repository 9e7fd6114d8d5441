"""How much more memory this process can get, so that too large a request is refused at once."""

import contextlib
import sys
from collections.abc import Iterator

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.host import control_groups

SMALL_BYTES = 2**26  # not worth asking about
# For each version of control groups: the limit, the use, and the file cache that would give way.
VERSION_2 = "memory.max", "memory.current", "inactive_file"
VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def free_bytes() -> float:
    """psutil reports the whole machine, even where a container or `ulimit` allows far less."""
    import psutil

    free = [psutil.virtual_memory().available, *_free_in_groups()]
    if sys.platform == "linux":
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
            free.append(limit - process.memory_info().vms)
    return max(min(free), 0)


def require_memory(what: str, needed: float, remedy: str) -> None:
    if needed > SMALL_BYTES and needed > (free := free_bytes()):
        raise InputError(
            f"{what} need about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free; {remedy}"
        )


def _free_in_groups() -> Iterator[int]:
    for version, group in control_groups("memory"):
        names = VERSION_1 if version == 1 else VERSION_2
        with contextlib.suppress(OSError, ValueError):  # no such group here, or no limit
            limit, used = (int((group / name).read_text()) for name in names[:2])
            facts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
            yield limit - used + int(facts.get(names[2], 0))
