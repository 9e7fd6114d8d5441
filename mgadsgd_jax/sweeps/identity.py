"""What a stored result is known by: everything that can change its numbers."""

import dataclasses
import hashlib
import json
import uuid
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import mgadsgd_jax
from mgadsgd_jax.base.fingerprints import coarse, digest
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.core.plan import Memo, Plan
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.origin import Origin
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.schedules import Decay
from mgadsgd_jax.results.chunks import versions
from mgadsgd_jax.results.manifest import Entry

VALUES_AT_ONCE = 2**20


def entries_of(jobs: Sequence[Job], settings: Sequence[dict[str, Any]]) -> list[Entry]:
    """To store jobs of one plan each."""
    memo, entries = Memo(), []
    for job, setting in zip(jobs, settings, strict=True):
        origin = Origin.of(job.plan)
        constants = {"beta": origin.beta, "kappa": origin.kappa}
        entries.append(dataclasses.replace(entry_of(job, setting, memo), constants=constants))
    return entries


def entry_of(job: Job, setting: dict[str, Any], memo: Memo) -> Entry:
    plan, extras = job.plan, job.extras
    problem, network = plan.problem, plan.context.network
    start = None if extras.x0 is None else digest(jax.tree.leaves(extras.x0))
    named = extras.target is not None and extras.metric
    target = [extras.target, extras.metric, extras.maximize] if named else extras.target
    optional = {"target": target, "x0": start, "metrics": plan.requested.names}
    conditions = {
        "data": memo.once((problem, Entry), lambda: digest(problem.content())),
        "network": memo.once((network, Entry), partial(_network_hash, network)),
        "budget": plan.context.budget.described(),
        "records": plan.records,
        "key": jax.random.key_data(job.key).tolist(),
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "worst": plan.requested.worst,
        **{name: value for name, value in optional.items() if value},
    }
    options, tracer = plan.method.described_options, _tracer() if plan.program else ""
    timing = vars(plan.context.budget.timing) if plan.context.budget.timing else None
    content = conditions, _recipe(plan), _functions(plan), tracer
    return Entry(setting, options, *content, users_problem=not problem.built_in, timing=timing)


def _recipe(plan: Plan) -> dict[str, Any]:
    recipe = {"method": plan.method.name, "parameters": _stable(plan.recursion.parameters())}
    for name, schedule in _decays(plan).items():
        points = np.unique(np.geomspace(1, plan.iterations, 64).astype(int)) - 1
        recipe[name] = _stable(np.asarray(jax.vmap(schedule)(points)).tolist())
    return recipe


def _functions(plan: Plan) -> dict[str, str]:
    """Digests of what the recipe only sketches."""
    found = {name: digest(_values(decay, plan.iterations)) for name, decay in _decays(plan).items()}
    if program := plan.program:
        unique = uuid.uuid4().hex if program.opaque else ""
        found |= {"program": program.whole + unique, "records": program.records}
    if not plan.method.definition.built_in:
        spent = plan.context.spent(plan.recursion, plan.stops)
        numbers = map(portable, [*jax.tree.leaves(plan.recursion), *spent.values()])
        found["method"] = digest([_network_hash(plan.network), *numbers])
    elif numbers_of_yours := _leaves_of_options(plan):
        found["options"] = digest(map(portable, numbers_of_yours))
    return found


def _decays(plan: Plan) -> dict[str, Decay]:
    return {name: v for name, v in plan.method.options.items() if isinstance(v, Decay)}


def _leaves_of_options(plan: Plan) -> list[PyTree]:
    """The fields of a compressor or a schedule of the user's, which its text may leave out."""
    values = [value for value in plan.method.options.values() if callable(value)]
    leaves = jax.tree.leaves(values) if plan.program else []
    return [leaf for leaf in leaves if isinstance(leaf, int | float | np.ndarray | jax.Array)]


def _values(schedule: Decay, iterations: int) -> Iterator[np.ndarray]:
    for first in range(0, iterations, VALUES_AT_ONCE):
        some = np.arange(first, min(first + VALUES_AT_ONCE, iterations), dtype=np.int32)
        yield coarse(jax.vmap(schedule)(jax.numpy.asarray(some)))


def portable(leaf: PyTree) -> np.ndarray:
    return coarse(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def _network_hash(network: Network) -> str:
    W = network.sparse
    total = hashlib.sha256(repr(network.changes).encode())
    # Weights that come from an eigensolver may differ in their last bits between machines.
    for array in (W.indptr.astype(np.int64), W.indices.astype(np.int64), W.data.round(10)):
        total.update(array.tobytes())
    if network.directed:
        total.update(network.row_stochastic.data.round(10).tobytes())
    if network.stated_spectrum:
        total.update(coarse(network.stated_spectrum).tobytes())
    return total.hexdigest()


def _stable(value: PyTree) -> PyTree:
    """Derived parameters to six digits, so that another machine's rounding is not a change."""
    return jax.tree.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v, value)


@cache
def _tracer() -> str:
    """A digest of the software that traces: another may trace the same code differently."""
    sources = sorted(Path(mgadsgd_jax.__file__).parent.rglob("*.py"))
    facts = [json.dumps(versions()), jax.default_backend(), *map(Path.read_bytes, sources)]
    return digest(facts)[:20]
