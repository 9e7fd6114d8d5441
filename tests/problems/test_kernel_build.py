"""Whatever happens to the kernel's build, the run works."""

import logging
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.base import notices
from mgadsgd_jax.kernel import library
from tests import samples

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not shutil.which("c++"), reason="needs a C++ compiler"
)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, and a source that compiles in a moment."""
    (tmp_path / "kernel.cc").write_text('extern "C" int answer() { return 42; }')
    monkeypatch.setattr(library, "SOURCES", tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "mgadsgd-jax"


def test_builds_at_once_leave_whole_files_that_are_used_again(cache):
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda _: library.load().answer(), range(3))) == [42] * 3
    built = {path: path.stat().st_mtime_ns for path in cache.iterdir()}
    assert {path.suffix for path in built} == {".so"}
    library.load()
    assert built == {path: path.stat().st_mtime_ns for path in cache.iterdir()}


def test_another_source_cpu_or_jaxlib_gets_its_own_build(cache, monkeypatch):
    library.load()
    (library.SOURCES / "kernel.cc").write_text('extern "C" int answer() { return 7; }')
    assert library.load().answer() == 7
    monkeypatch.setattr(library.jaxlib, "__version__", "9")
    library.load()
    (cpu := cache.parent / "cpu.inc").write_text("")
    monkeypatch.setenv("CXX", f"c++ -include {cpu}")
    library.load()
    cpu.write_text("#define __ANOTHER_CPU__")
    library.load()
    assert len(list(cache.iterdir())) == 5


def test_a_build_serves_without_a_compiler_but_only_on_such_a_cpu(cache, monkeypatch):
    library.load()
    monkeypatch.setenv("PATH", "")
    assert library.load().answer() == 42
    monkeypatch.setattr(library, "_instructions", lambda: ["sse2"])
    with pytest.raises(library.Unavailable, match="no C"):
        library.load()


def test_the_compiler_may_stand_behind_a_launcher(cache, monkeypatch):
    monkeypatch.setenv("CXX", "env c++ -DFROM_CXX=5")
    (library.SOURCES / "kernel.cc").write_text('extern "C" int answer() { return FROM_CXX; }')
    assert library.load().answer() == 5


def test_a_run_that_needs_the_missing_kernel_warns_once(monkeypatch):
    monkeypatch.setattr(library, "_register", lambda: "it is lost")
    monkeypatch.delenv(library.SWITCH, raising=False)
    with pytest.warns(RuntimeWarning, match="as slowly.*it is lost") as warned:
        for _ in range(2):
            mg.run(mg.methods.dsgd(), samples.quadratic(), samples.ring(), rounds=50, records=2)
    assert len(warned) == 1


def test_a_cut_file_is_built_again(cache):
    library.load()
    (path,) = cache.iterdir()
    whole = path.read_bytes()
    path.unlink()
    path.write_bytes(whole[:1000])
    assert library.load().answer() == 42
    assert path.read_bytes() == whole


def test_a_cache_that_others_can_write_is_not_used(cache):
    cache.mkdir(parents=True)
    cache.chmod(0o777)
    assert library.load().answer() == 42
    assert not list(cache.iterdir())


def test_without_a_home_to_write_in_it_builds_elsewhere(cache):
    cache.parent.write_text("not a folder")
    assert library.load().answer() == 42


@pytest.mark.parametrize(
    ("compiler", "why"),
    [("no-such-c++", "no C++ compiler"), ("c++ -include none.h", "failed")],
)
def test_a_failed_build_ends_in_a_working_run(cache, monkeypatch, compiler, why):
    monkeypatch.setattr(library, "_register", library._register.__wrapped__)
    monkeypatch.setenv("CXX", compiler)
    monkeypatch.delenv(library.SWITCH, raising=False)
    assert why in library.why_not()
    arguments = mg.methods.dsgd(batch="full"), samples.logistic(), samples.ring()
    gap = mg.run(*arguments, rounds=50, records=2).gap[0]
    assert gap[-1] < 0.1 * gap[0]
    monkeypatch.setenv(library.SWITCH, "on")
    with pytest.raises(mg.InputError, match=r"MGADSGD_KERNEL=on, but"):
        mg.run(*arguments, rounds=50)


def test_only_slow_work_is_announced(monkeypatch, caplog):
    with notices.saying("hurrying"):
        pass
    monkeypatch.setattr(notices, "QUIET_SECONDS", 0)
    with notices.saying("dawdling"):
        for _ in range(500):
            time.sleep(0 if caplog.messages else 0.01)
    assert caplog.record_tuples == [("mgadsgd_jax", logging.WARNING, "dawdling…")]


def test_python_uses_every_core_and_leaves_jax_as_it_was():
    script = """
import jax, jax.numpy as jnp, numpy as np, mgadsgd_jax as mg
from mgadsgd_jax.driver import devices
devices.cores = lambda: 3
held = jax.device_put(jnp.ones(2), jax.devices()[0])
loss = lambda x, a: ((a @ x - held.sum()) ** 2).mean()
problem = mg.problems.from_loss(loss, np.zeros(2), np.eye(8, 2), 4, "iid")
method = mg.methods.dsgd(stepsize=0.1)
many, one = (
    mg.run(method, problem, mg.networks.ring(4), rounds=9, seeds=3, devices=given).x
    for given in (None, jax.devices())
)
print(len(devices.default_devices()), jax.device_count(), np.allclose(many, one))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["3", "1", "True"], done.stderr
