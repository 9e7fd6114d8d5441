"""GT-SAGA: gradient tracking with a table of each row's latest gradient."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import whole
from mgadsgd_jax.base.memory import require_memory
from mgadsgd_jax.base.pytrees import scaled, static
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.oracles.base import FiniteSumOracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule
from mgadsgd_jax.parts.small_steps import too_small
from mgadsgd_jax.parts.tracked_estimate import TrackedEstimate, default_step


class Table(NamedTuple):
    parts: PyTree  # nodes × rows × …
    mean: Rows  # of the gradients that they stand for


class GTSAGA(TrackedEstimate):
    table_rows: int = static()
    row_entries: int = static()

    def remember(self, X: Rows, G: Rows, oracle: Oracle) -> Table:
        assert isinstance(oracle, FiniteSumOracle)
        return Table(oracle.all_parts(X, self.table_rows), G - oracle.common(X))

    def estimate(self, X: Rows, memory: Table, k: jax.Array, oracle: Oracle) -> tuple[Rows, Table]:
        assert isinstance(oracle, FiniteSumOracle)
        change, parts = oracle.renew(X, memory.parts)
        m = oracle.counts().astype(float)
        distinct = -m * jnp.expm1(int(self.batch) * jnp.log1p(-1 / m))  # rows drawn, on average
        E = scaled(1 / distinct, change) + memory.mean + oracle.common(X)
        return E, Table(parts, memory.mean + scaled(1 / m, change))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)

    def full_gradients(self, iterations: np.ndarray) -> np.ndarray:
        return np.minimum(iterations, 1)

    def table_entries(self) -> int:
        return self.table_rows * self.row_entries


@define(
    "gt-saga",
    title="GT-SAGA",
    source="Xin, Khan and Kar 2020",
    papers=("1912.04230",),
    cost="1 round, 2 vectors, B samples; one full gradient at the start",
    defaults="a constant step of 0.2/Ls, or less if the network requires; B = 1",
    checks={"batch": whole},
    from_spectrum=("stepsize",),
    finite_sum=True,
    search={"stepsize": "step"},
    caution=too_small,
)
def gt_saga(context: Context, *, stepsize: Schedule | None = None, batch: int = 1) -> Recursion:
    """GT-SAGA. Each node keeps a table T of its rows' latest gradients.

    From T at the start, and S = E = the full gradient there,

        X' = W X − a S
        E' = G_s(X') − T_s + the mean of T, for a row s drawn by each node; then T_s ← G_s(X')
        S' = W S + E' − E

    For a regression the table holds one number per row and class, and the ridge term is always
    taken at X'. The paper draws one row. With a larger batch, G_s(X') − T_s is summed over the
    distinct rows drawn and divided by their expected number, which keeps E' unbiased.
    """
    terms = context.terms
    require_memory(
        f"gt-saga's tables, of {terms.most:,} rows × {terms.entries:,} numbers per node,",
        jnp.result_type(float).itemsize * context.problem.n * terms.most * terms.entries,
        "use gt-svrg, which stores no table",
    )
    stepsize = default_step(context, batch) if stepsize is None else stepsize
    return GTSAGA(stepsize, terms.most, terms.entries, batch=batch)
