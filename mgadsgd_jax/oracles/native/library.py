"""Compiling the kernel on first use, for this CPU and this jaxlib, and handing it to XLA."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import jax
import jaxlib

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.host import cache_folder, is_private
from mgadsgd_jax.base.notices import saying

SWITCH = "MGADSGD_KERNEL"
SOURCE = Path(__file__).with_name("kernel.cc")
TARGETS = ("mgadsgd_gradients", "mgadsgd_renewals", "mgadsgd_excesses", "mgadsgd_top_k")
MOST_BUILD_SECONDS = 120


class Unavailable(Exception):
    pass


def why_not() -> str:
    """Why the kernel cannot be used; empty if it can. The first call may compile it."""
    wish = choose(f"value of {SWITCH}", os.environ.get(SWITCH) or "auto", ("auto", "off", "on"))
    reason = f"{SWITCH}=off" if wish == "off" else _register()
    if reason and wish == "on":
        raise InputError(f"{SWITCH}=on, but {reason}; install a C++17 compiler, or unset it")
    return reason


@functools.cache
def _register() -> str:
    try:
        library = load()
    except (Unavailable, OSError, ValueError, subprocess.SubprocessError) as error:
        logging.getLogger("mgadsgd_jax").debug("no native kernel", exc_info=True)
        return str(error)
    for name in TARGETS:
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(library[name]), platform="cpu")
    return ""


def load() -> ctypes.CDLL:
    """From the user's cache or, where that cannot be used or trusted, from a build of its own."""
    compiler = command()
    with contextlib.suppress(OSError, RuntimeError):
        if is_private(folder := cache_folder()):
            return _load_from(folder, compiler)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return _load_from(Path(scratch), compiler)


def command() -> list[str]:
    """The compiler with its flags. `CXX` may name another compiler, and add flags."""
    if os.name != "posix":
        raise Unavailable("the kernel is built only on Linux and macOS")
    known = [name for name in ("c++", "g++", "clang++") if shutil.which(name)]
    compiler = shlex.split(os.environ.get("CXX", "")) or known[:1]
    if not compiler or not shutil.which(compiler[0]):
        raise Unavailable("no C++ compiler was found")
    this_cpu = "-march=native" if platform.machine() in ("x86_64", "amd64") else "-mcpu=native"
    flags = ["-std=c++17", "-O3", "-DNDEBUG", "-ffp-contract=fast", "-fPIC", "-pthread", this_cpu]
    return [compiler[0], *flags, "-isystem", jax.ffi.include_dir(), *compiler[1:]]


def _load_from(folder: Path, compiler: list[str]) -> ctypes.CDLL:
    # The predefined macros name the compiler's version and the CPU's instructions, so machines
    # that share a home each get their own build.
    macros = sorted(_run([*compiler, "-dM", "-E", "-x", "c++", os.devnull]).splitlines())
    sources = [path.read_bytes() for path in [SOURCE, *sorted(SOURCE.parent.glob("*.h"))]]
    versions = repr((jaxlib.__version__, platform.libc_ver(), compiler)).encode()
    stem = f"kernel-{_digest([*macros, *sources, versions])}"
    for path in folder.glob(f"{stem}-*.so"):
        if is_private(path) and path.stem.endswith(_digest([path.read_bytes()])):
            return ctypes.CDLL(str(path))  # only if whole: a cut file would crash the loader
    with saying("compiling the CPU kernel, once"), tempfile.TemporaryDirectory(dir=folder) as own:
        _run([*compiler, "-shared", str(SOURCE), "-o", str(built := Path(own, "kernel.so"))])
        built.chmod(0o700)
        path = built.replace(folder / f"{stem}-{_digest([built.read_bytes()])}.so")
    return ctypes.CDLL(str(path))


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
