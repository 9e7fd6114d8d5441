"""Compiling the kernel on first use, for this CPU and this jaxlib, and handing it to XLA."""

import contextlib
import ctypes
import functools
import hashlib
import itertools
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jaxlib

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.host import cache_folder, is_private
from mgadsgd_jax.base.notices import saying

SWITCH = "MGADSGD_KERNEL"
SOURCES = Path(__file__).parent
CALLS = "gradients renewals excesses fold_in rows gaussians products gossip top_k"
CALLS += " blocks function matrix_vectors"
FLAGS = ("-std=c++17", "-O3", "-DNDEBUG", "-ffp-contract=fast", "-fPIC", "-pthread")
CPU_FACTS = Path("/proc/cpuinfo")
MOST_BUILD_SECONDS = 300


class Unavailable(Exception):
    pass


def why_not() -> str:
    """Why the kernel cannot be used; empty if it can. The first call may compile it."""
    wish = choose(f"value of {SWITCH}", os.environ.get(SWITCH) or "auto", ("auto", "off", "on"))
    reason = f"{SWITCH}=off" if wish == "off" else _register()
    if reason and wish == "on":
        raise InputError(f"{SWITCH}=on, but {reason}; install a C++17 compiler, or unset it")
    return reason


def warn_if_missing() -> None:
    """For work that is several times as slow without it."""
    if os.environ.get(SWITCH) != "off" and (reason := why_not()):
        _warn_once(reason)


@functools.cache
def _warn_once(reason: str) -> None:
    warnings.warn(
        f"this problem runs several times as slowly without the CPU kernel, and {reason}; install "
        f"a C++17 compiler, or set {SWITCH}=off to go without this warning",
        RuntimeWarning,
        stacklevel=1,
    )


@functools.cache
def _register() -> str:
    try:
        library = load()
    except (Unavailable, OSError, ValueError, subprocess.SubprocessError) as error:
        logging.getLogger("mgadsgd_jax").debug("no native kernel", exc_info=True)
        return str(error)
    for name in (f"mgadsgd_{call}" for call in CALLS.split()):
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(library[name]), platform="cpu")
    return ""


def load() -> ctypes.CDLL:
    """From the user's cache or, where that cannot be used or trusted, from a build of its own."""
    if os.name != "posix":
        raise Unavailable("the kernel is built only on Linux and macOS")
    with contextlib.suppress(OSError, RuntimeError):
        if is_private(folder := cache_folder()):
            return _load_from(folder)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return _load_from(Path(scratch))


def _load_from(folder: Path) -> ctypes.CDLL:
    """A build is named by what it is for, by the compiler, and by its own content."""
    compiler, flags = _compiler()
    sources = [path.read_bytes() for path in sorted([*SOURCES.glob("*.cc"), *SOURCES.glob("*.h")])]
    machine = jaxlib.__version__, platform.libc_ver(), _instructions(), flags
    stem = f"kernel-{_digest([*sources, repr(machine).encode()])}"
    this_cpu = "-march=native" if platform.machine() in ("x86_64", "amd64") else "-mcpu=native"
    command = [*compiler, *FLAGS, this_cpu, "-isystem", jax.ffi.include_dir(), *flags]
    if compiler:  # without one, as on a cluster's compute nodes, any compiler's build will do
        macros = _run([*command, "-dM", "-E", "-x", "c++", os.devnull]).splitlines()
        stem += f"-{_digest(sorted(macros))}"
    for path in folder.glob(f"{stem}-*.so"):
        if is_private(path) and path.stem.endswith(_digest([path.read_bytes()])):
            return ctypes.CDLL(str(path))  # only if whole: a cut file would crash the loader
    if not compiler:
        raise Unavailable("no C++ compiler was found")
    with saying("compiling the CPU kernel, once"), tempfile.TemporaryDirectory(dir=folder) as own:
        built = _build(command, Path(own))
        path = built.replace(folder / f"{stem}-{_digest([built.read_bytes()])}.so")
    return ctypes.CDLL(str(path))


def _build(command: list[str], folder: Path) -> Path:
    def compiled(source: Path) -> str:
        _run([*command, "-c", str(source), "-o", target := str(folder / f"{source.stem}.o")])
        return target

    with ThreadPoolExecutor() as pool:
        objects = list(pool.map(compiled, sorted(SOURCES.glob("*.cc"))))
    _run([*command, "-shared", *objects, "-o", str(built := folder / "kernel.so")])
    built.chmod(0o700)
    return built


def _compiler() -> tuple[list[str], list[str]]:
    """The words that start it, such as `ccache g++`, or none if it is missing; and CXX's flags."""
    words = shlex.split(os.environ.get("CXX", ""))
    programs = list(itertools.takewhile(lambda word: not word.startswith("-"), words))
    flags = words[len(programs) :]
    programs = programs or [name for name in ("c++", "g++", "clang++") if shutil.which(name)][:1]
    return programs if programs and shutil.which(programs[0]) else [], flags


def _instructions() -> list[str]:
    """What this CPU can do. Machines that share a home must not run each other's builds blindly."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^(?:flags|Features)\s*:(.*)", CPU_FACTS.read_text(), re.M):
            return sorted(found[1].split())
    return [platform.machine(), platform.node()]


def _run(arguments: list[str]) -> bytes:
    done = subprocess.run(
        arguments, stdin=subprocess.DEVNULL, capture_output=True, timeout=MOST_BUILD_SECONDS
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        first = next((line for line in lines if "error" in line), f"status {done.returncode}")
        raise Unavailable(f"{arguments[0]} failed ({first})")
    return done.stdout


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
