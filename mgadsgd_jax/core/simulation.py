"""`mg.build` and `mg.simulate`: a run that can stand inside `jit`, `vmap` and `grad`."""

from collections.abc import Mapping
from functools import partial

import jax
import numpy as np
from jax import lax

from mgadsgd_jax.base.errors import expect, whole
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.host import cores
from mgadsgd_jax.base.pytrees import on_device
from mgadsgd_jax.base.sharding import on_any_mesh
from mgadsgd_jax.base.types import PyTree, Whole
from mgadsgd_jax.base.units import Timing
from mgadsgd_jax.core.algorithm import Algorithm, State
from mgadsgd_jax.core.measures import Metrics, Requested
from mgadsgd_jax.core.plan import Plan
from mgadsgd_jax.core.stops import evenly_spaced
from mgadsgd_jax.mixers import is_gossip
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.budget import Budget, takes_a_budget
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import cost_varies
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric

Curves = dict[str, jax.Array]

INSPECTED = 2**16  # iterations at each end of a run, for the most rounds that one takes


@takes_a_budget
def build(
    method: Method,
    problem: Problem,
    network: Network,
    *,
    timing: Timing | None = None,
    metrics: Metrics = None,
    node_metrics: Mapping[str, Metric] | None = None,
    worst: bool = False,
    fast_path: bool = True,
    tuned: bool = True,
    **budget: float | None,
) -> Algorithm:
    """Settle `method`'s parameters for this problem, network and budget, as `mg.run` does.

    The result has `init(key, x0=)`, `step(state)`, `measure(state)` and `iterations`. The
    method's real-valued options and the network's matrix may be traced. The arguments are
    those of `mg.run`.
    """
    requested = Requested.of(metrics, node_metrics, worst)
    plan = Plan.of(method, problem, network, Budget.of(budget, timing, build), 2, requested)
    hardware = Hardware(jax.default_backend(), 1, fast_path and tuned, cores())
    mixer = plan.mixer(hardware).replace(most_rounds=_most_rounds(plan))
    oracle, meter = problem.oracle(plan.recursion.batch, hardware), problem.meter(hardware)
    algorithm = plan.algorithm(oracle, meter, mixer, problem.n, hardware)
    return on_device(algorithm.replace(iterations=plan.iterations))


def simulate(
    algorithm: Algorithm, key: Whole, *, records: int = 200, x0: PyTree = None
) -> tuple[Curves, State]:
    """Run one seed to the end of the budget, and return its curves and its last state.

    Seed s of `mg.run(..., key=k)` is this with `jax.random.fold_in(jax.random.key(k), s)`.
    A run that diverges is not stopped: its curves grow, to infinity or NaN.

    Args:
        records: evenly spaced, from the start to the end, and at most one per iteration.
        x0: the start: one point, or one per node.
    """
    expect("algorithm", algorithm, Algorithm, "mg.build(method, problem, network, rounds=1000)")
    return _simulate(algorithm, algorithm.init(key, x0), records=whole("records", records, least=2))


@partial(jax.jit, static_argnames="records")
@on_any_mesh
def _simulate(algorithm: Algorithm, start: State, *, records: int) -> tuple[Curves, State]:
    """A derivative keeps one state per record and those between two records; the rest is redone."""
    stops = evenly_spaced(algorithm.iterations, records)
    # A scan for each distance between records, of which there are two at most beside the first 0.
    # A branch in each iteration would make an accelerator wait for the host.
    lengths, kinds = np.unique(np.diff(stops, prepend=0), return_inverse=True)

    @partial(jax.checkpoint, prevent_cse=False)
    def iterate(state: State, _: None) -> tuple[State, None]:
        return algorithm.step(state), None

    def scan(length: int, state: State) -> State:
        return lax.scan(iterate, state, length=length)[0] if length else state

    @partial(jax.checkpoint, prevent_cse=False)
    def until_record(state: State, kind: jax.Array) -> tuple[State, Curves]:
        state = lax.switch(kind, [partial(scan, length) for length in lengths.tolist()], state)
        return state, algorithm.measure(state)

    end, curves = lax.scan(until_record, start, kinds.astype(np.int32))
    return curves, end


def _most_rounds(plan: Plan) -> int:
    """No call of the mixer takes more. A power of two, so that similar depths share a program."""
    first = np.arange(min(plan.iterations, INSPECTED) + 1 if cost_varies(plan.recursion) else 2)
    both_ends = (plan.context.spent(plan.recursion, k) for k in (first, plan.iterations - first))
    declared = max(np.abs(np.diff(spent["rounds"])).max() for spent in both_ends)
    gossips = filter(is_gossip, jax.tree.leaves(plan.recursion, is_gossip))
    return 1 << int(max(declared, 1, *(gossip.rounds for gossip in gossips))).bit_length()
