"""`mgadsgd check`: whether the default device gives the CPU's curves, and how much sooner."""

import platform
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.metadata import distributions
from typing import NamedTuple

import click
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import mgadsgd_jax as mg
from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.cli import machine
from mgadsgd_jax.cli.cluster import Cluster
from mgadsgd_jax.driver.trace import Trace
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.problems import Problem

NODES, ITERATIONS, SEEDS = 8, 30, 2
TOLERANCE = {"float64": 1e-7, "float32": 1e-3}  # of a curve's difference, relative to its size
FLOOR = 1e-3  # of a curve's largest value: below it, differences count as absolute
SWEEP_SEEDS, SWEEP_ITERATIONS = 64, 500


class Case(NamedTuple):
    what: str
    method: Method
    problem: Problem
    network: Network
    spread: str = "seeds"


def check(float32: bool) -> bool:
    """Print the report, and return whether every curve agreed."""
    devices = machine.configure(float32, Cluster())
    try:
        cpus = jax.devices("cpu")
    except RuntimeError:
        raise InputError("JAX has no CPU to compare with; add cpu to JAX_PLATFORMS") from None
    tolerance = TOLERANCE[jax.dtypes.canonicalize_dtype(float).name]
    click.echo("\n".join(_facts(devices)))
    click.echo(f"\nDifference from the plain path on the CPU (at most {tolerance:.0e} passes)")
    verdicts = []
    for case in cases():
        verdicts.append(_verdict(case, devices, cpus, tolerance))
        click.echo(f"  {case.method.name:17}{case.what:34}{verdicts[-1]}")
    failed = sum(not verdict.endswith("ok") for verdict in verdicts)
    if not failed:
        click.echo(f"\nMG-ADSGD on the digits: {SWEEP_SEEDS} seeds, {SWEEP_ITERATIONS} iterations")
        for name, some in {devices[0].platform: devices, "cpu": cpus}.items():
            first, second = _time_a_sweep(some)
            click.echo(f"  {name:17}{second:.2f} s, and {first:.2f} s the first time")
    click.echo(f"\n{failed} of {len(verdicts)} cases FAILED" if failed else "\nAll curves agree")
    return not failed


def cases() -> Iterator[Case]:
    """A method of each family, and between them each kind of problem and of network."""
    random, methods, networks = np.random.default_rng(0), mg.methods, mg.networks
    A = random.normal(size=(203, 40)) * (random.random((203, 40)) < 0.2)
    y = np.sign(A @ random.normal(size=40) + random.normal(size=203))
    dense = mg.problems.logistic(A, y, NODES, 0.05)
    sparse = mg.problems.logistic(scipy.sparse.csr_array(A), y, NODES, 0.05)
    softmax = mg.problems.softmax(A, random.integers(3, size=203), NODES, 0.05)
    lasso = mg.problems.ridge(A, y, NODES, 0.05, l1=0.01)
    noisy = mg.problems.random_quadratic(NODES, sigma=0.5)
    layers = random.normal(size=(40, 5)) / 6, random.normal(size=5)
    model = mg.problems.from_loss(_two_layers, layers, (A, y), NODES)
    ring, arcs = networks.ring(NODES), networks.directed_exponential(NODES)
    lossy, pairs = networks.with_failures(ring, 0.2), networks.random_matchings(ring)
    random_k = mg.compressors.random_k(0.5)  # rounding cannot change which entries it picks

    yield Case("logistic", methods.mgadsgd(), dense, ring)
    yield Case("nodes spread over devices", methods.mgadsgd(depth=3), dense, ring, "nodes")
    yield Case("a step that adapts", methods.damped(adaptive=True), dense, ring)
    yield Case("a model of two layers", methods.dsgd(stepsize=0.1), model, ring)
    yield Case("sparse rows, failing links", methods.dsgt(), sparse, lossy)
    yield Case("ridge with an l1 term", methods.nids(batch="full"), lasso, ring)
    yield Case("softmax, exact gradients", methods.opapc(), softmax, ring)
    yield Case("noisy quadratic, matchings", methods.qg_dsgdm(), noisy, pairs)
    yield Case("local steps by a coin", methods.scaffnew(), noisy, ring)
    yield Case("a table of gradients", methods.gt_saga(), dense, ring)
    yield Case("compressed messages", methods.choco_sgd(compressor=random_k), noisy, ring)
    yield Case("a directed network", methods.push_diging(), noisy, arcs)
    yield Case("a message for each neighbour", methods.relay_sgd(), noisy, ring)
    yield Case("no network", methods.central_asgd(), noisy, ring)


def difference(found: Trace, expected: Trace) -> float:
    """The largest over all records and the last iterates. It is NaN if any of them is."""
    pairs = [(found.metrics[name], values) for name, values in expected.metrics.items()]
    pairs += zip(jax.tree.leaves(found.x), jax.tree.leaves(expected.x), strict=True)
    scales = (np.abs(b) + FLOOR * np.abs(b).max() + np.finfo(b.dtype).eps for _, b in pairs)
    errors = [np.max(np.abs(a - b) / scale) for (a, b), scale in zip(pairs, scales, strict=True)]
    return float(np.max(errors))


def _verdict(
    case: Case, devices: Sequence[jax.Device], cpus: Sequence[jax.Device], tolerance: float
) -> str:
    run = partial(mg.run, *case[1:4], iterations=ITERATIONS, seeds=SEEDS, records=7)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = run(devices=devices, spread=case.spread)
            with jax.default_device(cpus[0]):
                expected = run(fast_path=False)
    except Exception as error:  # the report is for whatever goes wrong on new hardware
        return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}  FAILED"
    apart = difference(found, expected)
    return f"{apart:7.0e}  {'ok' if apart <= tolerance else 'MISMATCH'}"


def _time_a_sweep(devices: Sequence[jax.Device]) -> list[float]:
    digits, seconds = mg.data.digits(), []
    setting = mg.problems.logistic(digits.features, digits.labels, 32), mg.networks.ring(32)
    for _ in range(2):
        began = time.perf_counter()
        method = mg.methods.mgadsgd(depth=8)
        mg.run(method, *setting, iterations=SWEEP_ITERATIONS, seeds=SWEEP_SEEDS, devices=devices)
        seconds.append(time.perf_counter() - began)
    return seconds


def _two_layers(layers: tuple[jax.Array, jax.Array], batch: tuple[jax.Array, ...]) -> jax.Array:
    dot = partial(jnp.matmul, precision="highest")
    return jnp.mean((dot(jnp.tanh(dot(batch[0], layers[0])), layers[1]) - batch[1]) ** 2)


def _facts(devices: Sequence[jax.Device]) -> list[str]:
    found = {each.name.lower(): each.version for each in distributions() if each.name}
    wanted = sorted(name for name in found if name.startswith(("jax", "libtpu", "numpy", "optax")))
    backend = " ".join(devices[0].client.platform_version.split())
    return [
        f"mgadsgd-jax {mg.__version__}, Python {platform.python_version()}, {platform.platform()}",
        ", ".join(f"{name} {found[name]}" for name in wanted),
        f"{machine.describe()} ({devices[0].device_kind}; {backend})",
    ]
