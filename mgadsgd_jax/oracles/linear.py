"""Gradients and the gap of a linear model whose rows are spread over the nodes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import Struct, matmul, per_node, static, take
from mgadsgd_jax.base.types import Array, Real, Whole
from mgadsgd_jax.oracles import penalty
from mgadsgd_jax.oracles.base import FiniteSumOracle, Meter, from_nearer_origin
from mgadsgd_jax.oracles.composite import NONZEROS
from mgadsgd_jax.oracles.losses import Anchor, Loss
from mgadsgd_jax.oracles.matrices import Blocks, Matrix
from mgadsgd_jax.oracles.regulariser import Regulariser
from mgadsgd_jax.oracles.shards import Shards

CACHE_ENTRIES = 2**15  # gathered entries that are still in a CPU's cache when read again
PRODUCT_ENTRIES = 2**21  # held while the gaps of a group of points are found


class LinearModel(Struct):
    """The data in blocks of rows (see `Shards`), with its loss and penalties."""

    features: Blocks
    labels: Array
    shards: Shards
    l2: Real
    loss: Loss = static()
    nonconvex: Real | None = None

    def with_nonconvex(self, G: jax.Array, X: jax.Array) -> jax.Array:
        """G plus the nonconvex term's gradient at X."""
        return G if self.nonconvex is None else G + self.nonconvex * penalty.slope(X)

    def unflatten(self, x: jax.Array) -> jax.Array:
        """View the last axis as features (× classes)."""
        return x.reshape((*x.shape[:-1], -1, *self.labels.shape[2:]))


class LinearOracle(FiniteSumOracle):
    """A row's stored part is its slope: a number, or one for each class."""

    model: LinearModel
    hardware: Hardware = static()

    def exact(self, X: jax.Array) -> jax.Array:
        model, shards = self.model, self.model.shards
        at_blocks = shards.to_blocks(model.unflatten(X))
        G = self._gradient(model.features, model.labels, shards.weights, at_blocks)
        return shards.to_nodes(G).reshape(X.shape) + self.common(X)

    def sampled(self, X: jax.Array, keys: jax.Array) -> jax.Array:
        model, shards, batch = self.model, self.model.shards, int(self.batch)
        rows = shards.places(shards.draw(keys, batch))
        nodes = (model.unflatten(X), rows, shards.node_weights / batch)
        G = self._by_product(*nodes) if self._draws_most_rows() else self._by_gather(*nodes)
        return G.reshape(X.shape) + self.common(X)

    def rows(self, draw: Whole | None = None) -> jax.Array:
        return self.model.shards.draw(self.keys_of(draw), int(self.batch))

    def counts(self) -> Array:
        return self.model.shards.counts

    def parts(self, X: jax.Array, rows: jax.Array) -> jax.Array:
        model, places = self.model, self.model.shards.places(rows)
        z = jax.vmap(lambda A, x: A.times(x))(self._weighted_rows(places), model.unflatten(X))
        weights = per_node(model.shards.node_weights, z)
        return model.loss.slope(z / weights, take(model.shards.as_rows(model.labels), places))

    def all_parts(self, X: jax.Array, most: int) -> jax.Array:
        model, shards = self.model, self.model.shards
        z = model.features.times(shards.to_blocks(model.unflatten(X)))
        slopes = shards.as_rows(model.loss.slope(z, model.labels))
        rows = jnp.minimum(jnp.arange(most, dtype=np.uint32)[None], shards.counts[:, None] - 1)
        return take(slopes, shards.starts[:, None] + rows)

    def total(self, parts: jax.Array, rows: jax.Array) -> jax.Array:
        A = self._weighted_rows(self.model.shards.places(rows))
        return jax.vmap(lambda A, c: A.transposed_times(c))(A, parts).reshape(len(parts), -1)

    def common(self, X: jax.Array) -> jax.Array:
        return self.model.with_nonconvex(self.model.l2 * X, X)

    def _weighted_rows(self, places: jax.Array) -> Matrix:
        return jax.vmap(self.model.features.scaled_rows)(places, self.model.shards.node_weights)

    def _by_gather(self, X: jax.Array, rows: jax.Array, weights: Array) -> jax.Array:
        """Copy out each node's minibatch."""
        model, shards = self.model, self.model.shards
        features, labels = model.features, shards.as_rows(model.labels)

        def at_node(node: tuple[jax.Array, jax.Array, Array]) -> jax.Array:
            x, rows, weight = node
            rows = lax.optimization_barrier(rows)
            # The weight goes on the rows and comes off x: XLA vectorises a gather that
            # multiplies, and not one that only copies.
            minibatch = lax.optimization_barrier(features.scaled_rows(rows, weight))
            return self._gradient(minibatch, take(labels, rows), jnp.ones(1), x * (1 / weight))

        nodes = (X, rows, weights)
        group = self._nodes_at_once(len(X), rows.shape[1] * features.row_entries)
        if group == len(X):
            return jax.vmap(at_node)(nodes)
        return lax.map(at_node, nodes, batch_size=group if group > 1 else None)

    def _by_product(self, X: jax.Array, rows: jax.Array, weights: Array) -> jax.Array:
        """Multiply by all rows, for all seeds at once, and keep the slopes of those drawn."""
        model, shards = self.model, self.model.shards
        z = model.features.times(shards.to_blocks(X))
        z_drawn, y_drawn = (take(shards.as_rows(each), rows) for each in (z, model.labels))
        slopes = model.loss.slope(z_drawn, y_drawn)
        totals = jnp.zeros_like(shards.as_rows(z))
        totals = totals.at[rows].add(per_node(weights, slopes) * slopes, mode="promise_in_bounds")
        return shards.to_nodes(model.features.transposed_times(totals.reshape(z.shape)))

    def _draws_most_rows(self) -> bool:
        """Whether a matrix product with every row is cheaper than copying out those drawn."""
        rows_per_node = self.model.shards.weights.size / len(self.model.shards.counts)
        return (
            self.hardware.fast_path
            and int(self.batch) * min(self.hardware.lanes, 2) >= rows_per_node
        )

    def _gradient(self, A: Matrix, y: Array, weights: Array, x: jax.Array) -> jax.Array:
        loss = self.model.loss
        if not self.hardware.fast_path:
            return jax.grad(lambda x: (weights * loss.value(A.times(x), y)).sum())(x)
        slopes = loss.slope(A.times(x), y)
        return A.transposed_times(per_node(weights, slopes) * slopes)

    def _nodes_at_once(self, n: int, entries: int) -> int:
        """A CPU takes as many nodes' minibatches as stay in its cache; an accelerator, all."""
        if self.hardware.platform != "cpu" or not self.hardware.fast_path:
            return n
        groups = -(-n * entries * self.hardware.lanes // CACHE_ENTRIES)
        return n if groups <= 2 else -(-n // groups)


class LinearMeter(Meter):
    together = True

    model: LinearModel
    x_star: Array
    anchors: Anchor  # in blocks, like the labels

    def __call__(self, x: jax.Array) -> dict[str, jax.Array]:
        return {"gap": self.many(x[None])["gap"][0]}

    def many(self, X: jax.Array) -> dict[str, jax.Array]:
        model = self.model
        data_gaps = self.total(self.excess(*from_nearer_origin(X, self.x_star))) / model.shards.n
        gaps = data_gaps + model.l2 / 2 * jnp.sum((X - self.x_star[None]) ** 2, 1)
        if model.nonconvex is not None:
            gaps += model.nonconvex * jnp.sum(penalty.excess(X, self.x_star[None]), 1)
        return {"gap": gaps}

    def excess(self, points: jax.Array, far: jax.Array) -> jax.Array:
        """The weighted sum over this device's rows, at each point from `from_nearer_origin`."""
        model, shards = self.model, self.model.shards
        anchors = jax.tree.map(lambda each: shards.as_rows(each)[..., None], self.anchors)

        def of_group(group: tuple[jax.Array, jax.Array]) -> jax.Array:
            points, far = group
            product = model.features.all_rows_times(jnp.moveaxis(model.unflatten(points), 0, -1))
            excess = model.loss.excess(product, lax.broadcast_to_rank(far, product.ndim), anchors)
            return matmul(shards.as_rows(shards.weights), excess)

        per_point = model.features.product_entries * model.labels.size // shards.weights.size
        groups = min(-(-len(points) * per_point // PRODUCT_ENTRIES), len(points))
        size = -(-len(points) // groups)
        padding = 0, groups * size - len(points)
        grouped = (
            jnp.pad(points, (padding, (0, 0))).reshape(groups, size, -1),
            jnp.pad(far, padding).reshape(groups, size),
        )
        return lax.map(of_group, grouped).ravel()[: len(points)]


class LossMeter(Meter):
    """Where no minimum is known. A point outside the bounds is measured at the nearest inside."""

    model: LinearModel
    regulariser: Regulariser | None

    def __call__(self, x: jax.Array) -> dict[str, jax.Array]:
        model, shards, r = self.model, self.model.shards, self.regulariser
        x = r.clip(x) if r else x
        z = model.features.all_rows_times(model.unflatten(x))
        losses = model.loss.value(z, shards.as_rows(model.labels))
        weights = shards.as_rows(shards.weights)
        # A row that only pads a device's blocks has no class, and so may have no finite loss.
        loss = self.total(matmul(weights, jnp.where(weights > 0, losses, 0))) / shards.n
        loss += model.l2 / 2 * jnp.sum(x**2)
        if model.nonconvex is not None:
            loss += model.nonconvex * jnp.sum(penalty.value(x))
        if r is None:
            return {"loss": loss}
        nonzeros = jnp.count_nonzero(x).astype(x.dtype)
        return {"loss": loss + r.l1 * jnp.sum(jnp.abs(x)), NONZEROS: nonzeros}
