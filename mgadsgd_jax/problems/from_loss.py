"""The user's loss, parameters and data as a problem."""

import inspect
from collections.abc import Callable, Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax import kernel
from mgadsgd_jax.base.alignment import aligned_rows
from mgadsgd_jax.base.errors import InputError, refuse_traced
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.pytrees import entries
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.base.types import PyTree, Real
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.oracles.autodiff import AutodiffMeter, AutodiffOracle, Model
from mgadsgd_jax.oracles.native.autodiff import NativeAutodiffOracle, NativeTrainingOracle
from mgadsgd_jax.oracles.shards import Shards
from mgadsgd_jax.oracles.training import TrainingMeter, TrainingOracle
from mgadsgd_jax.problems.base import Problem, Terms, Workload
from mgadsgd_jax.problems.checks import (
    checked_constants,
    checked_minimiser,
    copied_arrays,
    count_rows,
    label_column,
)
from mgadsgd_jax.problems.metrics import check_result, checked_metrics
from mgadsgd_jax.problems.splits import split_rows

Loss = Callable[..., PyTree]

PROBE_ROWS = 4


def from_loss(
    loss: Loss,
    params: PyTree,
    data: PyTree,
    nodes: int,
    split: str | ArrayLike = "sorted",
    *,
    labels: ArrayLike | None = None,
    metrics: Mapping[str, Callable[..., Real]] | None = None,
    state: PyTree = None,
    L: float | None = None,
    mu: float | None = None,
    f_star: float | None = None,
    x_star: PyTree = None,
    seed: int = 0,
) -> "LossProblem":
    """Minimise `loss(params, data)`, with the rows of `data` dealt to the nodes.

    A run records `loss` and `gradient_norm` at the nodes' mean, and `gap` if f* is given.

    Args:
        loss: `loss(params, batch)`, the mean over the batch's rows, plus any regulariser.
        params: where every node starts: a pytree of floating arrays, without a node axis.
            Or a function from a key to such a pytree, which gives each seed a start of its own.
        data: a pytree of arrays with one row per sample, such as `(features, labels)`.
        split, seed: how rows are dealt to the nodes; see `split_rows`.
        labels: what a split by label goes by; the second of a pair of arrays unless given.
        metrics: more to record, each a function from the parameters to a number. A run with
            `worst=True` also records `lowest_NAME` and `highest_NAME` over the nodes.
        state: for a model with dropout or batch normalisation, the state with which every node
            starts, such as its running statistics; `{}` if it needs only a key. The loss is
            then `loss(params, batch, key, state)`, and returns its value and the next state. A
            record calls it with `key=None`, for which it must evaluate and not train. Metrics
            take `(params, state)`.
        L, mu, f_star: the constants, if you know them. A method that needs one asks for it.
            Use `mu=0` for a model that is not strongly convex.
        x_star: the minimiser, if you know it. The metric `distance` needs it.
    """
    # A model can be callable too, but it is a pytree of arrays.
    is_function = callable(params) and (
        jax.tree_util.all_leaves([params]) or isinstance(params, jax.tree_util.Partial)
    )
    start = params if is_function else None
    params = params if start is None else _first_draw(start)
    params, data = (
        copied_arrays("params", params, floating=True),
        copied_arrays("data", data, floating=False),
    )
    rows = count_rows(data)
    shards = split_rows(_labels(labels, data, rows, split), nodes, split, seed)
    L, mu, f_star = checked_constants(L, mu, f_star)
    probe = jax.tree.map(lambda leaf: leaf[np.linspace(0, rows - 1, PROBE_ROWS, dtype=int)], data)
    if state is not None:
        state = copied_arrays("state", state, floating=False) if jax.tree.leaves(state) else state
        _check_training(loss, params, probe, state)

    blocks, order = Shards.lay_out(shards)
    in_blocks = jax.tree.map(lambda leaf: aligned_rows(leaf, order), data)
    model = Model(in_blocks, blocks, params, loss, state)
    _check_loss(loss if state is None else model.value, params, probe)
    named = checked_metrics(metrics or {}, *model.arguments(params))
    meter = (AutodiffMeter if state is None else TrainingMeter)(model, f_star, named)
    return LossProblem(meter, shards, L, mu, checked_minimiser(x_star, params), start)


class LossProblem(Problem):
    """f_i is node i's mean loss times n times its share of the rows, so f suits any split.

    Attributes:
        shards: the row indices of each node.
    """

    rows: int

    def __init__(
        self,
        meter: AutodiffMeter,
        shards: list[np.ndarray],
        L: float | None,
        mu: float | None,
        x_star: PyTree,
        start: Callable[[jax.Array], PyTree] | None,
    ) -> None:
        self._meter, self._model, self._start = meter, meter.model, start
        self.shards, self.n, self.rows = tuple(shards), len(shards), sum(map(len, shards))
        self._trains = self._model.state is not None
        self.noisy = self.rows > self.n or self._trains
        self.L, self.mu, self.f_star, self.x_star = L, mu, meter.f_star, x_star
        self.description = (
            f"a loss of {self.d:,} parameters, {self.rows:,} rows on {self.n:,} nodes"
        )

    @property
    def x0(self) -> PyTree:
        """In new containers each time, so that a change to them cannot reach the problem."""
        return jax.tree.map(frozen, self._model.x0)

    @property
    def random_start(self) -> Callable[[jax.Array], PyTree] | None:
        return self._start

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        return self._oracle_on(self._model, batch, hardware)

    def meter(self, hardware: Hardware) -> Meter:
        return self._meter

    def part(self, nodes: range, batch: Batch, hardware: Hardware) -> tuple[Oracle, Meter]:
        own = np.isin(self._model.shards.owners, nodes)
        data = jax.tree.map(lambda blocks: blocks[own], self._model.data)
        model = self._model.replace(data=data, shards=Shards.lay_out(self.shards, nodes)[0])
        return self._oracle_on(model, batch, hardware), self._meter.replace(model=model)

    def _oracle_on(self, model: Model, batch: Batch, hardware: Hardware) -> Oracle:
        if kernel.serves(hardware):
            native = NativeTrainingOracle if self._trains else NativeAutodiffOracle
            return native(model, batch=batch, cores=hardware.cores)
        return (TrainingOracle if self._trains else AutodiffOracle)(model, batch=batch)

    def workload(self, batch: Batch, hardware: Hardware) -> Workload:
        return Workload(self.d, shared=entries(self._model.data) * (batch == "full"))

    def terms(self) -> Terms | None:
        most = max(map(len, self.shards))
        return None if self._trains else Terms(self.rows / self.n, most, self.d, None)


def _first_draw(start: Callable[[jax.Array], PyTree]) -> PyTree:
    """It tells the shapes, and stands for the start where one point is needed."""
    try:
        inspect.signature(start).bind(None)
    except TypeError:
        raise InputError("params must be a pytree of arrays, or a function of one key") from None
    try:
        return jax.jit(lambda key: start(key))(as_key(0))
    except (TypeError, IndexError) as error:
        raise InputError(
            f"the function that gives params failed on a traced key ({type(error).__name__}); "
            "draw from the key with jax.random, and not with NumPy"
        ) from error


def _labels(
    labels: ArrayLike | None, data: PyTree, rows: int, split: str | ArrayLike
) -> np.ndarray:
    if labels is not None:
        return label_column("labels", labels, rows)
    pair = isinstance(data, tuple | list) and len(data) == 2
    if pair and getattr(data[1], "shape", None) in ((rows,), (rows, 1)):
        return data[1].ravel()
    if isinstance(split, str) and split.startswith(("sorted", "dirichlet")):
        raise InputError(
            f"split={split!r} goes by label; pass labels=, one per row, or use split='iid'"
        )
    return np.zeros(rows)


def _check_loss(loss: Loss, params: PyTree, probe: PyTree) -> None:
    """A sum, or a statistic of the batch, would give each batch size another objective."""
    check_result("loss", loss, params, probe)

    def both_ways(x: PyTree, batch: PyTree) -> PyTree:
        rows = jax.tree.map(lambda leaf: leaf[:, None], batch)
        return loss(x, batch), jax.vmap(loss, (None, 0))(x, rows)

    together, alone = jax.jit(both_ways)(params, probe)
    refuse_traced("the loss", together)
    together, alone = np.asarray(together, float), np.asarray(alone, float)
    if not np.isfinite(together):
        raise InputError(f"the loss is {together} at the given params; start where it is finite")
    if not abs(together - alone.mean()) <= 0.03 * np.abs(alone).mean():  # bfloat16 must pass
        raise InputError(
            f"the loss must be a mean over the batch's rows, but {PROBE_ROWS} rows give "
            f"{together:.4g} together and {alone.mean():.4g} on average; take a mean, not a sum, "
            "and use a statistic of the batch only with state=, and when the key is not None"
        )


def _check_training(loss: Loss, params: PyTree, probe: PyTree, state: PyTree) -> None:
    form = "loss(params, batch, key, state), and return its value and the next state"
    try:
        inspect.signature(loss).bind(params, probe, None, state)
    except TypeError:
        raise InputError(f"with state=, the loss must be {form}") from None
    for key in (jax.random.key(0), None):
        result = jax.eval_shape(loss, params, probe, key, state)
        if not isinstance(result, tuple) or len(result) != 2 or np.shape(result[0]) != ():
            raise InputError(f"with state=, the loss must be {form}, also when the key is None")
        if jax.tree.map(np.shape, result[1]) != jax.tree.map(np.shape, state):
            raise InputError("the loss must return a state shaped like the one that it is given")
