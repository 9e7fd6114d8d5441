"""What a run records: the problem's own numbers, the consensus, and what the user asks for."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.pytrees import Struct, cast_like, entries, squared_norms, static, unwrap, wrap
from mgadsgd_jax.base.types import PyTree, Real, Rows
from mgadsgd_jax.core.model_state import meter_at
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Meter, Oracle
from mgadsgd_jax.oracles.composite import NONZEROS
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric, Named, check_name, checked_metrics

Records = dict[str, jax.Array]
Metrics: TypeAlias = Mapping[str, Metric | str] | Sequence[str] | str | None
BUILT_IN = ("distance", "node_gap", "gradient_norm")


@dataclasses.dataclass(frozen=True)
class Requested:
    """What the user wants recorded, on any problem."""

    built_in: tuple[tuple[str, str], ...] = ()  # the name to record, and which one it is
    at_the_mean: Named = ()
    at_the_nodes: Named = ()
    worst: bool = False

    @staticmethod
    def of(
        metrics: Metrics = None,
        node_metrics: Mapping[str, Metric] | None = None,
        worst: bool = False,
    ) -> "Requested":
        listed = [metrics] if isinstance(metrics, str) else () if metrics is None else metrics
        if isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed):
            listed = {name: name for name in listed}
        if not isinstance(listed, Mapping) or not isinstance(node_metrics or {}, Mapping):
            raise InputError(
                "metrics must list built-in names, as in ['distance'], or map names to functions, "
                "as in {'accuracy': accuracy}; node_metrics must be such a mapping"
            )
        own = {name: f for name, f in listed.items() if not isinstance(f, str)}
        built_in = {name: listed[name] for name in listed if name not in own}
        for name, which in built_in.items():
            if name != choose("built-in metric", which, BUILT_IN):
                check_name(name)
        for name in [*own, *(node_metrics or {})]:
            check_name(name)
        if twice := listed.keys() & set(node_metrics or {}):
            raise InputError(f"metrics and node_metrics both have {min(twice)!r}; rename one")
        kinds = (tuple(sorted(each.items())) for each in (built_in, own, node_metrics or {}))
        return Requested(*kinds, worst=bool(worst))  # type: ignore[arg-type, misc]

    @property
    def names(self) -> list[str]:
        """By which stored results tell requests apart."""
        functions = [name for name, _ in (*self.at_the_mean, *self.at_the_nodes)]
        return [*functions, *map("=".join, self.built_in)]

    def including(self, metric: str | None) -> "Requested":
        """With the metric that is to decide, if that is one of the kit's."""
        taken = dict([*self.built_in, *self.at_the_mean, *self.at_the_nodes])
        if metric in BUILT_IN and metric not in taken:
            built_in = tuple(sorted([*self.built_in, (metric, metric)]))
            return dataclasses.replace(self, built_in=built_in)
        at_a_node = str(metric).startswith(("worst_", "lowest_", "highest_"))
        return dataclasses.replace(self, worst=self.worst or at_a_node)


class Measures(Struct):
    """The same for one problem."""

    x0: PyTree  # a metric always sees parameters of these dtypes
    x_star: PyTree
    stepsize: Real | None  # of the proximal step by which a composite gradient is measured
    requested: Requested = static()
    entries: int = static()  # the numbers that the requests add to a record

    @staticmethod
    def of(problem: Problem, requested: Requested) -> "Measures":
        requested = requested.including("gradient_norm") if problem.why_no_gap else requested
        x0, wanted = problem.x0, dict(requested.built_in).values()
        rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct((problem.n, *x.shape), x.dtype), x0)
        size = len(wanted)
        for named, argument in (requested.at_the_mean, x0), (requested.at_the_nodes, rows):
            checked_metrics(dict(named), argument, arrays=True)
            size += entries([jax.eval_shape(function, argument) for _, function in named])
        if problem.regulariser and NONZEROS in requested.names:
            raise InputError(f"the problem already records {NONZEROS!r}; choose another name")
        if "node_gap" in wanted:
            refuse_for("node_gap", problem.why_no_gap)
        if "distance" in wanted:
            refuse_for("distance", problem.why_no_distance)
        x_star = problem.x_star if "distance" in wanted else None
        if "distance" in wanted and x_star is None:
            raise InputError(
                "distance needs the minimiser, which is unknown here; pass x_star= when you build "
                "the problem, or measure gradient_norm"
            )
        stepsize = 1 / problem.L if problem.regulariser and "gradient_norm" in wanted else None
        return Measures(x0, x_star, stepsize, requested, size)

    def __call__(
        self,
        meter: Meter,
        oracle: Oracle,
        mixer: Mixer,
        X: Rows,
        model_state: PyTree,
        deferred: bool = False,
    ) -> tuple[Records, PyTree]:
        """The records, and the nodes' mean. If `deferred`, the caller gives the meter that mean."""
        meter, mean = meter_at(meter, model_state, mixer), jax.tree.map(mixer.average, X)
        x, requested = unwrap(mean), self.requested
        records = {**({} if deferred else meter(x)), "consensus": _spread(X, mean, mixer)}

        def everyone() -> PyTree:
            return jax.tree.map(mixer.everyone, unwrap(X))

        def built_in(which: str) -> jax.Array:
            if which in records:
                return records[which]
            if which == "distance":
                return _spread(X, wrap(self.x_star), mixer)
            if which == "node_gap":
                return _gaps(meter.many(everyone())).mean()
            return self._gradient_norm(oracle, mixer, X, mean)

        if requested.worst:
            records |= meter.worst(everyone())
        own = {name: f(cast_like(x, self.x0)) for name, f in requested.at_the_mean}
        own |= {name: f(cast_like(everyone(), self.x0)) for name, f in requested.at_the_nodes}
        renamed = {name for name, which in requested.built_in if name != which}
        if taken := records.keys() & (own.keys() | renamed):
            raise InputError(f"the problem already records {min(taken)!r}; choose another name")
        own |= {name: built_in(which) for name, which in requested.built_in}
        return records | {name: jnp.asarray(value, float) for name, value in own.items()}, x

    def _gradient_norm(self, oracle: Oracle, mixer: Mixer, X: Rows, mean: Rows) -> jax.Array:
        """With an l1 term or bounds, that of the gradient mapping, which is 0 at the minimiser."""
        at_mean = jax.tree.map(lambda leaf, rows: jnp.broadcast_to(leaf, rows.shape), mean, X)
        g = jax.tree.map(lambda G: mixer.average(G)[None], oracle.full(at_mean))
        if (step := self.stepsize) is not None:
            g = (mean[None] - oracle.prox(mean[None] - step * g, step)) / step
        return jnp.sqrt(squared_norms(g)[0])


def refuse_for(metric: str, reason: str) -> None:
    if reason:
        raise InputError(f"this problem has no {metric}, so measure gradient_norm: {reason}")


def _spread(X: Rows, centre: Rows, mixer: Mixer) -> jax.Array:
    """The nodes' mean squared distance from a point."""
    return mixer.average(squared_norms(jax.tree.map(lambda rows, x: rows - x[None], X, centre)))


def _gaps(records: Records) -> jax.Array:
    if "gap" not in records:
        raise InputError("node_gap needs f*, which is unknown here; pass f_star= to the problem")
    return records["gap"]
