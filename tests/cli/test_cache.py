"""The compiled code that commands keep on disk."""

import os
import warnings

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from mgadsgd_jax.base.host import cache_folder
from mgadsgd_jax.cli import machine

SETTINGS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    before = {name: jax.config.values[name] for name in SETTINGS}
    jax.config.update(SETTINGS[0], None)
    compilation_cache.reset_cache()
    yield cache_folder()
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def command():
    """The warnings of a process that compiles one function, which JAX has not seen before."""
    shown = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: shown.append(str(message))
        machine._cache_compiled_code()
        assert jax.jit(lambda x: x + 1)(1) == 2
        warnings.warn("another", stacklevel=1)
    return shown


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_entry_is_replaced_without_a_warning(folder, share):
    command()
    (entry,) = folder.glob("*lambda*-cache")
    entry.write_bytes(cut := entry.read_bytes()[: int(share * entry.stat().st_size)])
    assert command() == ["another"]
    assert entry.stat().st_size > len(cut)
    written = entry.stat().st_mtime_ns
    assert command() == ["another"]
    assert entry.stat().st_mtime_ns == written


@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_is_not_used(folder, mode):
    folder.chmod(mode)
    command()
    assert jax.config.values[SETTINGS[0]] is None
    assert not os.listdir(folder)


def test_an_entry_that_others_could_have_written_is_removed(folder, monkeypatch):
    for name, mode in [("open-cache", 0o664), ("own-cache", 0o644)]:
        (folder / name).touch()
        (folder / name).chmod(mode)
    machine.trim(folder)
    assert len(os.listdir(folder)) == 2
    folder.chmod(0o755)
    machine.trim(folder)
    assert os.listdir(folder) == ["own-cache"]
    folder.chmod(0o700)
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    machine.trim(folder)
    assert not os.listdir(folder)


def test_it_keeps_only_its_newest_programs(folder, monkeypatch):
    for age, name in enumerate(["c-cache", "a-cache", "b-cache", "kernel.so"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (100 - age, 100 - age))
    monkeypatch.setattr(machine, "MOST_CACHED_BYTES", 25)
    machine.trim(folder)
    assert sorted(os.listdir(folder)) == ["a-cache", "c-cache", "kernel.so"]
