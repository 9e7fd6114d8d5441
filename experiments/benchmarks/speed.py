"""`mg.run` against the NumPy that a researcher would write, and how its time and memory grow."""

import dataclasses
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from pathlib import Path

import jax
import numpy as np

import mgadsgd_jax as mg
from experiments.benchmarks.timing import (
    Row,
    compilations,
    ratio,
    seconds,
    take_turns,
    without_kernel,
)
from experiments.benchmarks.yardsticks.recorded import Step, Yardstick

ROWS, FEATURES, NODES, SEEDS, RECORDS, L2 = 8192, 64, 32, 32, 11, 1e-2
GAMMA, THETA, DEPTH, DSGD_STEP = 1.0, 0.05, 64, 0.1
MGADSGD = mg.methods.mgadsgd(stepsize=GAMMA, theta=THETA, depth=DEPTH, batch=DEPTH)


def workload(rows: int = ROWS) -> tuple[mg.problems.Problem, mg.networks.Network, Yardstick]:
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, FEATURES)) / FEATURES**0.5
    y = np.sign(A @ rng.normal(size=FEATURES) + rng.normal(size=rows))
    problem, network = mg.problems.logistic(A, y, NODES, L2, "contiguous"), mg.networks.ring(NODES)
    return problem, network, Yardstick(A, y, network.matrix(), L2, problem.f_star)


def measure(quick: bool, data: Path | None) -> list[Row]:
    problem, network, numpy = workload()
    seeds, iterations, turns = (4, 10, 1) if quick else (SEEDS, 100, 5)

    def ours(
        method: mg.methods.Method, iterations: int, seeds: int = seeds, records: int = RECORDS
    ) -> np.ndarray:
        options = {"iterations": iterations, "seeds": seeds, "records": records}
        return mg.run(method, problem, network, **options).gap  # type: ignore[arg-type]

    def theirs(step_of: Callable[[Yardstick], Step], iterations: int) -> Callable[[], np.ndarray]:
        """With all seeds at once, or one after another, whichever is faster."""
        forms = dataclasses.replace(numpy, together=seeds), numpy
        runs = [partial(form.run, step_of(form), seeds, RECORDS) for form in forms]
        return partial(
            min(runs, key=lambda run: seconds(partial(run, iterations // 3))), iterations
        )

    jax.clear_caches()
    kit = partial(ours, MGADSGD, iterations)
    first = seconds(kit)
    eta = mg.gossip.default_eta(network)
    plain, folded = (
        theirs(methodcaller("mgadsgd", GAMMA, THETA, DEPTH, eta, folds), iterations)
        for folds in (False, True)
    )
    _same_answer(kit, folded)
    others: dict[str, Callable[[], np.ndarray]] = {
        "2": partial(kit, records=2),
        "200": partial(kit, records=200),
        "JAX": without_kernel(kit),
    }
    for call in others.values():
        call()
    times = take_turns({"kit": kit, "plain": plain, "folded": folded, **others}, turns)
    rows: list[Row] = [
        ("MG-ADSGD, R = B = 64: speed over NumPy", ratio(times["plain"], times["kit"]), "≥ 40"),
        ("  the first call, compiling included", float(np.median(times["plain"])) / first, "≥ 1"),
        ("  time with 200 records over 2", ratio(times["200"], times["2"]), "≤ 2.5"),
        ("  without the kernel: speed", ratio(times["plain"], times["JAX"]), ""),
        ("  over NumPy with folded gossip", ratio(times["folded"], times["kit"]), ""),
    ]

    for batch, target in ((1, "≥ 6"), (16, "≥ 4")):
        dsgd = partial(ours, mg.methods.dsgd(stepsize=DSGD_STEP, batch=batch), 10 * iterations)
        loop = theirs(methodcaller("dsgd", DSGD_STEP, batch), 10 * iterations)
        _same_answer(dsgd, loop)
        times = take_turns({"kit": dsgd, "numpy": loop}, turns)
        rows.append(
            (f"DSGD, B = {batch}: speed over NumPy", ratio(times["numpy"], times["kit"]), target)
        )

    larger = {
        "iterations": partial(ours, MGADSGD, 10 * iterations),
        "seeds": partial(ours, MGADSGD, iterations, 10 * seeds),
    }
    larger["seeds"]()
    times = take_turns({"kit": kit, **larger}, turns)
    for name in larger:
        rows.append(
            (f"MG-ADSGD: time with 10 × the {name}", ratio(times[name], times["kit"]), "≤ 12")
        )
    growth = peak_memory(f"run_for({100 * iterations})") / peak_memory(f"run_for({iterations})")
    rows.append(("MG-ADSGD: peak memory with 100 × the iterations", growth, "≤ 1.05"))
    compiling = _compile_seconds(ROWS * (2 if quick else 50)) / _compile_seconds(ROWS // 2)
    return [*rows, ("time to compile with 100 × the rows", compiling, "≤ 2")]


def run_for(iterations: int) -> None:
    problem, network, _ = workload()
    mg.run(MGADSGD, problem, network, iterations=iterations, seeds=SEEDS, records=RECORDS)


def peak_memory(call: str, module: str = __name__) -> float:
    """The most bytes held by a new process that makes this call of a function in `module`."""
    script = (
        "import jax; jax.config.update('jax_enable_x64', True);"
        f"jax.config.update('jax_num_cpu_devices', {jax.local_device_count()});"
        f"from {module} import *; {call};"
        "from experiments.benchmarks.speed import own_peak; print(own_peak())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return float(done.stdout.split()[-1])


def own_peak() -> int:
    if sys.platform == "linux":  # getrusage there starts from the parent's size
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _compile_seconds(rows: int) -> float:
    problem, network, _ = workload(rows)
    with compilations() as stages:
        mg.run(mg.methods.dsgd(stepsize=DSGD_STEP), problem, network, iterations=2, seeds=SEEDS)
    return sum(seconds for _, _, seconds in stages)


def _same_answer(kit: Callable[[], np.ndarray], numpy: Callable[[], np.ndarray]) -> None:
    """The two draw different minibatches, so their mean curves agree only within the noise."""
    np.testing.assert_allclose(kit().mean(0), numpy().mean(0), rtol=0.25)
