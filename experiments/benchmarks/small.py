"""DSGD on the small problems that a paper begins with, and on losses of one's own."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mgadsgd_jax as mg
from experiments.benchmarks import workloads as make
from experiments.benchmarks.timing import Row, without_kernel
from experiments.benchmarks.workloads import Workload, dense, labelled
from experiments.benchmarks.yardsticks import compiled

ROWS = 256  # of each node
QUADRATICS = ((16, 10, 16, 4), (32, 50, 8, 4), (100, 20, 8, 4), (16, 10, 1, 4), (25, 200, 4, 2.5))


def cases() -> Iterator[tuple[str, Workload, float, Any]]:
    """The name, the workload, its target, and the data for the compiled yardsticks."""
    ring = mg.networks.ring
    for n, d, seeds, target in QUADRATICS:
        twins = make.quadratic(n, d)
        data = True, twins.problem.A, twins.problem.b
        yield f"quadratic, {n} × {d}, {seeds}", Workload(twins, ring(n), seeds), target, data
    for name, network, d, loss, target in (
        ("Erdős–Rényi", mg.networks.erdos_renyi(100, 0.3), 10, 0, 3),
        ("exponential graph", mg.networks.exponential(32), 64, 0, 4),
        ("20% link loss", ring(32), 64, 0.2, 4),
    ):
        n, (A, y) = network.n, labelled(dense(ROWS * network.n, d))
        workload = Workload(make.logistic(A, y, n, 1), network, 8, loss)
        data = False, A.reshape(n, ROWS, d), y.reshape(n, ROWS)
        yield f"logistic, B = 1, {n} × {d}, 8, {name}", workload, target, None if loss else data
    bumpy = make.nonconvex(*labelled(dense(ROWS * 32, 64)), 32, 8)
    yield (
        "from_loss: nonconvex logistic, B = 8, 32 × 64, 8",
        Workload(bumpy, ring(32), 8),
        2.5,
        None,
    )
    layers = make.perceptron(dense(ROWS * 16, 784), 32, 16, 32)
    yield "from_loss: 784-32-10, B = 32, 16 nodes, 4", Workload(layers, ring(16), 4), 2.5, None


def measure(quick: bool, data: Path | None) -> Iterator[Row]:
    for name, workload, target, arrays in cases():
        others: dict[str, Any] = {"without": without_kernel(workload.kit)}
        if arrays:
            setting: Any = *arrays, workload.network.matrix(), workload.seeds
            others["a JAX scan"] = compiled.scan(*setting)
            others |= {"Numba": compiled.numba_loop(*setting)} if find_spec("numba") else {}
        speeds = make.speeds(workload, quick, **others)
        over_numpy, least = speeds.pop("NumPy"), "≥ 1" * name.startswith("quadratic")
        yield f"{name}: speed over NumPy", over_numpy, f"≥ {target}"
        yield "  the same without the kernel", over_numpy / speeds.pop("without"), least
        yield from ((f"  over {other}", speed, "") for other, speed in speeds.items())
        if quick:
            return
