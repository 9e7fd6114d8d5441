"""Gradients and records of the user's own loss, by automatic differentiation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from mgadsgd_jax.base.pytrees import Struct, cast_like, per_node, static, take, unwrap, wrap
from mgadsgd_jax.base.sharding import varying_like
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows, Whole
from mgadsgd_jax.oracles.base import ERRORS, FiniteSumOracle, Meter
from mgadsgd_jax.oracles.shards import Shards


class Model(Struct):
    """The user's loss, with the data in blocks of rows (see `Shards`)."""

    data: PyTree
    shards: Shards
    x0: PyTree  # the loss always sees parameters of these dtypes
    loss: Callable[..., PyTree] = static()
    state: PyTree = None  # of a model that has one, which its loss and metrics then take

    def value(self, x: PyTree, batch: PyTree) -> jax.Array:
        """The loss that is recorded. Without a key, a model with a state is not training."""
        if self.state is None:
            return self.loss(x, batch)
        return self.loss(x, batch, None, jax.tree.map(jnp.asarray, self.state))[0]

    def arguments(self, x: PyTree) -> tuple[PyTree, ...]:
        """What a metric takes."""
        return (x,) if self.state is None else (x, self.state)

    def weighted_loss(self, x: PyTree, block: PyTree, weights: Array) -> jax.Array:
        """Each row is a batch of its own, so that padding can be given no weight."""
        rows = jax.tree.map(lambda leaf: leaf[:, None], block)
        losses = jax.vmap(self.value, (None, 0))(x, rows)
        return jnp.sum(weights.astype(losses.dtype) * losses)

    def parameters(self, x: PyTree) -> PyTree:
        return cast_like(x, self.x0)


class AutodiffOracle(FiniteSumOracle):
    """A row's stored part is its whole gradient."""

    model: Model

    def exact(self, X: PyTree) -> PyTree:
        model, shards = self.model, self.model.shards
        at_blocks = jax.tree.map(shards.to_blocks, model.parameters(X))
        G = jax.vmap(jax.grad(model.weighted_loss))(at_blocks, model.data, shards.weights)
        return cast_like(jax.tree.map(shards.to_nodes, G), X)

    def sampled(self, X: PyTree, keys: jax.Array) -> PyTree:
        G = jax.vmap(jax.grad(self.model.loss))(self.model.parameters(X), self.minibatches(keys))
        return self.weighted(G, X)

    def minibatches(self, keys: jax.Array) -> PyTree:
        return self._data_at(self.model.shards.draw(keys, int(self.batch)))

    def counts(self) -> Array:
        return self.model.shards.counts

    def parts(self, X: Rows, rows: jax.Array) -> PyTree:
        alone = jax.tree.map(lambda leaf: leaf[:, :, None], self._data_at(rows))
        gradients = jax.vmap(jax.vmap(jax.grad(self.model.loss), (None, 0)))
        return self.weighted(gradients(self.model.parameters(unwrap(X)), alone), unwrap(X))

    def total(self, parts: PyTree, rows: jax.Array) -> Rows:
        return wrap(jax.tree.map(lambda leaf: leaf.sum(1), parts))

    def _data_at(self, rows: jax.Array) -> PyTree:
        shards = self.model.shards
        places = shards.places(rows)
        return jax.tree.map(lambda leaf: self.copied(shards.as_rows(leaf), places), self.model.data)

    def copied(self, table: jax.Array, places: jax.Array) -> jax.Array:
        return take(table, places)

    def weighted(self, G: PyTree, X: PyTree) -> PyTree:
        """Each node's gradient, times its weight in f, in the dtypes of X."""
        weights = self.model.shards.node_weights
        return cast_like(jax.tree.map(lambda leaf: per_node(weights, leaf) * leaf, G), X)

    def rows(self, draw: Whole | None = None) -> jax.Array:
        return self.model.shards.draw(self.keys_of(draw), int(self.batch))


class AutodiffMeter(Meter):
    model: Model
    f_star: Real | None
    metrics: tuple[tuple[str, Callable[..., Real | Array]], ...] = static()

    def __call__(self, x: PyTree) -> dict[str, jax.Array]:
        params = self.model.parameters(x)
        records = records_of(*self._objective(params), self.f_star)
        arguments = self.model.arguments(params)
        return records | {name: jnp.asarray(f(*arguments), float) for name, f in self.metrics}

    def worst(self, X: PyTree) -> dict[str, jax.Array]:
        """Only the user knows which end of their own metric is the bad one, so both are kept."""
        records = {}
        for name, values in self.many(X).items():
            if name in ERRORS:
                records[f"worst_{name}"] = values.max()
            else:
                records |= {f"lowest_{name}": values.min(), f"highest_{name}": values.max()}
        return records

    def _objective(self, params: PyTree) -> tuple[jax.Array, PyTree]:
        """f and its gradient, a block at a time to bound the activations held."""
        model, n = self.model, self.model.shards.n

        def add(total: PyTree, block: tuple[PyTree, Array]) -> tuple[PyTree, None]:
            part = jax.value_and_grad(model.weighted_loss)(params, *block)
            return jax.tree.map(lambda sum, term: sum + term.astype(float) / n, total, part), None

        zeros = jax.tree.map(lambda leaf: jnp.zeros(jnp.shape(leaf)), (0.0, params))
        zeros = varying_like(zeros, (params, model))
        return self.total(lax.scan(add, zeros, (model.data, model.shards.weights))[0])


def records_of(loss: jax.Array, gradient: PyTree, f_star: Real | None) -> dict[str, jax.Array]:
    squares = sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(gradient))
    records = {"loss": loss, "gradient_norm": jnp.sqrt(squares)}
    return records if f_star is None else records | {"gap": loss - f_star}
