"""A linear model's oracle and meter on the kernel. Derivatives and accelerators get JAX's."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.pytrees import static
from mgadsgd_jax.base.types import Array, PyTree, Real
from mgadsgd_jax.kernel.dispatch import call, either
from mgadsgd_jax.oracles.linear import LinearMeter, LinearModel, LinearOracle
from mgadsgd_jax.oracles.matrices import DenseBlocks
from mgadsgd_jax.oracles.native.draws import NativeKeys

LOSSES = ("ridge", "logistic", "softmax")  # in the order of losses.h
LONG_ROW = 16
Operands = tuple[Array, ...]


class NativeOracle(NativeKeys, LinearOracle):
    stores = True

    order: Array | None = None  # from `by_length`

    def exact(self, X: jax.Array) -> jax.Array:
        return either(_exact, LinearOracle.exact)(self, X)

    def sampled(self, X: jax.Array, keys: jax.Array) -> jax.Array:
        return either(_sampled, LinearOracle.sampled)(self, X, keys)

    def renew(self, X: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
        return either(_renewed, LinearOracle.renew)(self, X, table)


class NativeMeter(LinearMeter):
    cores: int = static()

    def excess(self, points: jax.Array, far: jax.Array) -> jax.Array:
        return either(_excess, LinearMeter.excess)(self, points, far)


def by_length(model: LinearModel) -> np.ndarray | None:
    """Each node's short sparse rows in order of length, so that a CPU foresees where each ends."""
    if isinstance(model.features, DenseBlocks):
        return None
    weights = np.asarray(model.shards.weights)
    lengths = np.minimum(np.reshape(model.features.lengths, weights.shape), LONG_ROW)
    ranks = np.asarray(model.shards.owners, int)[:, None] * (LONG_ROW + 2)
    ranks = ranks + np.where(weights > 0, lengths, LONG_ROW + 1)  # padding stays last
    return np.argsort(ranks, None, stable=True).astype(np.uint32).reshape(weights.shape)


def _exact(oracle: NativeOracle, X: jax.Array) -> jax.Array:
    return _gradients(oracle, X, np.zeros((0, 2), np.uint32), 0)


def _sampled(oracle: NativeOracle, X: jax.Array, keys: jax.Array) -> jax.Array:
    return _gradients(oracle, X, keys, int(oracle.batch))


def _gradients(oracle: NativeOracle, X: jax.Array, keys: Array, batch: int) -> jax.Array:
    operands = _at_the_nodes(oracle, oracle.model.l2, keys, X)
    attributes = _attributes(oracle.model, oracle.hardware.cores, batch=batch)
    G = call("gradients", operands[-1].shape, X.dtype, *operands, **attributes)
    return oracle.model.with_nonconvex(G.reshape(X.shape), X)


def _renewed(oracle: NativeOracle, X: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
    attributes = _attributes(oracle.model, oracle.hardware.cores, batch=int(oracle.batch))

    @jax.custom_batching.custom_vmap
    def in_place(*operands: jax.Array) -> Sequence[jax.Array]:
        *_, points, table = operands
        change = jax.ShapeDtypeStruct(table.shape[:-2] + points.shape[-2:], table.dtype)
        results = change, jax.ShapeDtypeStruct(table.shape, table.dtype)
        aliases = {len(operands) - 1: 1}
        return jax.ffi.ffi_call("mgadsgd_renewals", results, input_output_aliases=aliases)(
            *operands, **attributes
        )

    @in_place.def_vmap
    def with_a_table_for_each_lane(lanes: int, mapped: list[bool], *operands: jax.Array) -> PyTree:
        *rest, table = (a if has else a[None] for a, has in zip(operands, mapped, strict=True))
        return tuple(in_place(*rest, jnp.broadcast_to(table, (lanes, *table.shape[1:])))), (
            True,
            True,
        )

    operands = _at_the_nodes(oracle, 0, oracle.keys, X)
    change, renewed = in_place(*operands, table.reshape(*table.shape[:2], -1))
    return change.reshape(X.shape), renewed.reshape(table.shape)


def _excess(meter: NativeMeter, points: jax.Array, far: jax.Array) -> jax.Array:
    model, (z, chances, offset), classes = meter.model, meter.anchors, _classes(meter.model)
    anchors = z.reshape(-1, classes), chances.reshape(-1, classes), offset.ravel()
    points = points.reshape(len(points), -1, classes)
    operands = *_matrix(model), *anchors, model.shards.weights.ravel(), points, far
    return call("excesses", far.shape, points.dtype, *operands, **_attributes(model, meter.cores))


def _at_the_nodes(oracle: NativeOracle, l2: Real, keys: Array, X: jax.Array) -> Operands:
    model, order = oracle.model, np.zeros(0, np.uint32) if oracle.order is None else oracle.order
    shards, classes = model.shards, _classes(model)
    nodes = shards.starts, shards.counts, shards.node_weights, order.ravel()
    points = X.reshape(len(X), -1, classes)
    labels = model.labels.reshape(-1, classes)
    return *_matrix(model), labels, *nodes, jnp.asarray(l2, X.dtype), keys, points


def _matrix(model: LinearModel) -> Operands:
    A, nothing = model.features, np.zeros(0, np.uint32)
    indices = [nothing] * 3 if isinstance(A, DenseBlocks) else [A.columns, A.starts, A.lengths]
    return A.values.ravel(), *indices


def _attributes(model: LinearModel, cores: int, **more: int) -> dict[str, Any]:
    ones = not isinstance(model.features, DenseBlocks) and model.features.ones
    values = {"cores": cores, "loss": LOSSES.index(model.loss.name), "ones": ones, **more}
    return {name: np.int64(value) for name, value in values.items()}


def _classes(model: LinearModel) -> int:
    return model.labels.shape[2] if model.labels.ndim > 2 else 1
