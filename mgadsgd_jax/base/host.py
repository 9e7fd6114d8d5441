"""What the machine offers. It is asked before JAX is configured, so JAX is not imported."""

import os
from pathlib import Path

# Entries of an iterate so large that a few of them fill the cache that a CPU's cores share.
LARGE_ITERATE = 2**19


def cores() -> int:
    """The cores that this process may use, which can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
