"""What the machine offers. It is asked before JAX is configured, so JAX is not imported."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path

# Entries of an iterate so large that a few of them fill the cache that a CPU's cores share.
LARGE_ITERATE = 2**19
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """The cores that this process may use, which can be fewer than the machine has."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([own, *_quotas()])


def control_groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of this process's control group, and of each that encloses it."""
    lines = OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            version, root = (1, GROUPS / controller) if controllers else (2, GROUPS)
            own = Path(path.lstrip("/"))
            yield from ((version, root / each) for each in (own, *own.parents))


@functools.cache
def _quotas() -> list[int]:
    """The cores' worth of time that a container allows, rounded up."""
    found = []
    for version, group in control_groups("cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with contextlib.suppress(OSError, ValueError):  # no such group here, or no limit
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            found += [-(-quota // period)] * (quota > 0)
    return found


def cache_folder() -> Path:
    """Where compiled code is kept. Without a home that can be written to, this raises."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mgadsgd-jax"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def is_private(path: Path, *, shielded: bool = False) -> bool:
    """Whether no other user could have written it. Code is loaded only from such a place.

    A file is `shielded` in a folder that others cannot enter, and then only its owner matters.
    """
    if os.name != "posix":  # Windows has no such modes, and keeps others out of a home
        return True
    status = path.stat()
    return status.st_uid == os.geteuid() and (shielded or not status.st_mode & 0o022)
