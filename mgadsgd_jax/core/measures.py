"""What a run records: the problem's own numbers, the consensus, and what the user asks for."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.pytrees import Struct, cast_like, entries, squared_norms, static, unwrap
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.core.model_state import meter_at
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Meter
from mgadsgd_jax.oracles.composite import NONZEROS
from mgadsgd_jax.problems import Problem
from mgadsgd_jax.problems.metrics import Metric, Named, checked_metrics

Records = dict[str, jax.Array]


class Measures(Struct):
    x0: PyTree  # a metric always sees parameters of these dtypes
    metrics: Named = static(default=())
    worst: bool = static(default=False)

    @staticmethod
    def of(
        problem: Problem, metrics: Mapping[str, Metric] | None = None, worst: bool = False
    ) -> "Measures":
        named = () if metrics is None else checked_metrics(metrics, problem.x0, arrays=True)
        if problem.regulariser and NONZEROS in dict(named):
            raise InputError(f"the problem already records {NONZEROS!r}; choose another name")
        return Measures(problem.x0, named, worst)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.metrics]

    def entries(self) -> int:
        """The numbers that the user's metrics give a record."""
        return entries(
            jax.eval_shape(lambda: [f(jax.device_put(self.x0)) for _, f in self.metrics])
        )

    def __call__(
        self, meter: Meter, mixer: Mixer, X: Rows, model_state: PyTree, deferred: bool = False
    ) -> tuple[Records, PyTree]:
        """The records, and the nodes' mean. If `deferred`, the caller gives the meter that mean."""
        meter, mean = meter_at(meter, model_state, mixer), jax.tree.map(mixer.average, X)
        consensus = mixer.average(squared_norms(jax.tree.map(jnp.subtract, X, mean)))
        x = unwrap(mean)
        records = {**({} if deferred else meter(x)), "consensus": consensus}
        if self.worst:
            records |= meter.worst(jax.tree.map(mixer.everyone, unwrap(X)))
        if taken := records.keys() & set(self.names):
            raise InputError(f"the problem already records {min(taken)!r}; choose another name")
        own = {name: jnp.asarray(f(cast_like(x, self.x0)), float) for name, f in self.metrics}
        return records | own, x
