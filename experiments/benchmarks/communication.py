"""CHOCO-SGD against vectorised NumPy, and the memory of SGP on a large directed graph."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import mgadsgd_jax as mg
from experiments.benchmarks.speed import peak_memory
from experiments.benchmarks.timing import Row, ratio, take_turns, without_kernel
from experiments.benchmarks.workloads import labelled

NODES, SEEDS, L2, STEPSIZE, MIXING, SHARE = 9, 8, 1e-3, 0.5, 0.04, 0.01


def measure(quick: bool, data: Path | None) -> list[Row]:
    rows, d, iterations, turns = (900, 200, 20, 1) if quick else (18_000, 2000, 1000, 5)
    A, y = labelled(np.random.default_rng(0).normal(0, d**-0.5, (rows, d)))
    problem, ring = mg.problems.logistic(A, y, NODES, L2, "contiguous"), mg.networks.ring(NODES)
    method = mg.methods.choco_sgd(compressor=f"top-k:{SHARE}", stepsize=STEPSIZE, mixing=MIXING)

    def ours() -> np.ndarray:
        return mg.run(method, problem, ring, iterations=iterations, seeds=SEEDS, records=2).x

    theirs = partial(numpy_choco, np.asarray(A), y, ring.matrix(), iterations)
    contenders: dict[str, Callable[[], np.ndarray]]
    contenders = {"ours": ours, "jax": without_kernel(ours), "numpy": theirs}
    losses = [np.mean([problem.value(X.mean(0)) for X in call()]) for call in contenders.values()]
    np.testing.assert_allclose(losses, losses[0], rtol=0.02)  # the minibatches differ
    times = take_turns(contenders, turns)
    what = f"choco-sgd, top 1% of {d:,} features, {SEEDS} seeds: speed over NumPy"
    results = [
        (what, ratio(times["numpy"], times["ours"]), "≥ 2"),
        ("  without the kernel", ratio(times["numpy"], times["jax"]), ""),
    ]
    if quick:
        return results
    peak = peak_memory("large_digraph()", module=__name__)
    return [*results, ("GB for sgp on a directed graph of 100,000 nodes", peak / 1e9, "≤ 1")]


def numpy_choco(A: np.ndarray, y: np.ndarray, W: np.ndarray, iterations: int) -> np.ndarray:
    """All seeds and nodes at once, in place where NumPy allows it."""
    (rows, d), rng = A.shape, np.random.default_rng(0)
    k, each, pull = round(SHARE * d), rows // NODES, MIXING * (np.eye(NODES) - W)
    X, H, spare = np.zeros((3, SEEDS, NODES, d))
    row_starts = d * np.arange(SEEDS * NODES).reshape(SEEDS, NODES, 1)
    for _ in range(iterations):
        drawn = rng.integers(each, size=(SEEDS, NODES)) + each * np.arange(NODES)
        a, b = A[drawn], y[drawn]
        a *= (STEPSIZE * b / (1 + np.exp(b * np.einsum("snd,snd->sn", a, X))))[..., None]
        X *= 1 - STEPSIZE * L2
        X += a
        sizes = np.abs(np.subtract(X, H, out=spare), out=spare)
        kept = np.argpartition(sizes, d - k)[..., d - k :] + row_starts
        H.ravel()[kept] = X.ravel()[kept]
        X -= np.matmul(pull, H, out=spare)
    return X


def large_digraph(n: int = 100_000) -> None:
    """A ring and three more random arcs per node, with four rows of 16 features at each."""
    import networkx as nx

    rng = np.random.default_rng(0)
    graph = nx.cycle_graph(n, nx.DiGraph)
    graph.add_edges_from(rng.integers(n, size=(3 * n, 2)).tolist())
    network = mg.networks.from_graph(graph, directed=True)
    del graph
    problem = mg.problems.logistic(*labelled(rng.normal(0, 0.25, (4 * n, 16))), n, 1e-2)
    gap = mg.run(mg.methods.sgp(), problem, network, rounds=200, records=11).gap[0]
    if not gap[-1] < gap[0]:
        raise RuntimeError("sgp made no progress")
