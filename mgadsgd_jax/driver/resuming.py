"""Going on from an earlier run, or repeating it, once it is known to be the same experiment."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from mgadsgd_jax.base.errors import InputError, expect
from mgadsgd_jax.base.fingerprints import digest
from mgadsgd_jax.base.programs import Reader, is_built_in, outline
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver.execution import Progress
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.driver.trace import Trace

CODE = "code (a loss, optimizer, schedule, compressor, metric or method of yours)"


class Ending(NamedTuple):
    job: Job
    progress: Progress
    ingredients: dict[str, object]  # as they were then: the user may change what they refer to

    @staticmethod
    def of(job: Job, progress: Progress) -> "Ending":
        return Ending(job, progress, _ingredients(job))


def ending_of(trace: Trace) -> Ending:
    expect("resume", trace, Trace, "what mg.run returned")
    if not isinstance(trace.ending, Ending):
        raise InputError(
            "this trace was stored, pickled or swept, and holds no state to go on from; "
            "resume what mg.run returned, or start from its iterates with x0="
        )
    return trace.ending


def continued(job: Job, ending: Ending) -> Job:
    """`job`, whose method was settled for the earlier budget, from where that run ended."""
    if differing := differences(ending, job):
        raise InputError(
            f"the run to resume differs in its {' and '.join(differing)}; give the same "
            "objects and values as then, or start from its iterates with x0="
        )
    if job.extras.x0 is not None:
        raise InputError("resume and x0 both say where to start; give one of them")
    progress, plan = ending.progress, job.plan
    if plan.iterations <= progress.k:
        raise InputError(
            f"the earlier run has already done {progress.k:,} iterations, and this budget pays for "
            f"{plan.iterations:,}; it counts from the first start, so give a larger one"
        )
    before = ending.job.plan.stops
    stops = np.concatenate([before[before <= progress.k], plan.stops[plan.stops > progress.k]])
    extras = dataclasses.replace(job.extras, x0=ending.job.extras.x0)
    plans = [dataclasses.replace(plan, stops=stops)]
    job = dataclasses.replace(job, plans=plans, extras=extras)
    if not plan.is_opaque:
        return dataclasses.replace(job, earlier=progress)
    logging.getLogger("mgadsgd_jax").warning(
        "%s starts again, since it calls code outside JAX, which may have changed",
        plan.method.label,
    )
    return job


def differences(ending: Ending, job: Job) -> list[str]:
    """The names of the ingredients in which `job` is another experiment."""
    now = _ingredients(job)
    differing = [name for name, then in ending.ingredients.items() if then != now[name]]
    return [name for name in differing if name != CODE] or differing


def repeated(job: Job, plan: Plan, stops: np.ndarray) -> Job:
    """`job` with this plan, from its start to the last of these records."""
    plans, extras = [dataclasses.replace(plan, stops=stops)], job.extras
    extras = dataclasses.replace(extras, target=None)
    return dataclasses.replace(job, plans=plans, extras=extras, earlier=None)


def agree(new: Mapping[Any, np.ndarray], old: Mapping[Any, np.ndarray], random: bool) -> bool:
    """Whether a repetition gave each of the `old` arrays again, to rounding."""
    eps = float(np.finfo(jax.dtypes.canonicalize_dtype(float)).eps)
    # Gaussian noise is drawn in float32, and its last bit depends on the machine and on JAX.
    tolerance = max(eps**0.6, 3e-5 * random)

    def same(new: np.ndarray, old: np.ndarray) -> bool:
        new, old = new.astype(float), old.astype(float)
        floor = 1e-3 * tolerance * np.abs(old[np.isfinite(old)]).max(initial=0)
        return new.shape == old.shape and np.allclose(new, old, tolerance, floor, equal_nan=True)

    return all(name in new and same(new[name], values) for name, values in old.items())


def _ingredients(job: Job) -> dict[str, object]:
    plan, problem, parameters = job.plan, job.plan.problem, Reader()
    parameters.read([*jax.tree.leaves(plan.recursion), plan.network.sparse.data])
    # A problem is read-only, but one of the user's own class may hand out other arrays each time.
    fixed = problem.built_in or is_built_in(type(problem))
    content = None if fixed else digest(problem.content())
    return {
        "method": (plan.method.name, outline(plan.recursion), parameters.digest()),
        "problem": (problem, content),
        "network": plan.context.network,
        CODE: plan.program and plan.program.whole,
        "seeds": job.seeds.tolist(),
        "key": jax.random.key_data(job.key).tolist(),
        "metrics": plan.requested.names,
        "worst": plan.requested.worst,
        "precision": jax.dtypes.canonicalize_dtype(float),
    }
