"""Tests run in float64 on two CPU devices, with seeded property-based examples."""

import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.parts.method import REGISTRY

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
# Arrays of unequal rank that happen to fit, such as n weights and n × n iterates, hide mistakes.
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"  # for the processes that tests start

# Tracing makes many objects, and looking through them all for garbage takes a tenth of the time.
gc.set_threshold(50_000, 20, 100)

hypothesis.settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets and graphs, which the repository does not hold."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MGADSGD_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("set MGADSGD_TEST_DATA to the folder of real data sets and graphs")
    return folder


@pytest.fixture
def compilations():
    """The names of the programs that XLA compiles during the test."""
    names = []

    def listen(event, duration_secs, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Commands keep compiled code on disk; those of the tests keep it out of the user's home."""
    shared = os.environ.get("MGADSGD_TEST_CACHE")  # so that CI builds the kernel once
    os.environ["XDG_CACHE_HOME"] = shared or str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _own_methods_are_forgotten():
    known = set(mg.methods.names())
    yield
    for name in set(REGISTRY) - known:
        del REGISTRY[name]


def pytest_collection_modifyitems(items):
    for item in items:
        chosen = item.path.parent.name == "core" or item.name.endswith("[README.md]")
        if chosen and not item.get_closest_marker("slow_to_optimise"):
            item.add_marker("optimised")


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold a timestamp, and parallel workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None
