"""Into and out of the node axis: parameters, gradients and minibatches."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.pytrees import check_node_axis, widened
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim.leaves import is_array, is_trained, trained
from mgadsgd_jax.problems.checks import count_rows


def replicate(params: PyTree, nodes: Network | int) -> PyTree:
    """A copy of every array for each node, along a new leading axis."""
    n = nodes.n if isinstance(nodes, Network) else whole("nodes", nodes)

    def copies(leaf: PyTree) -> PyTree:
        if not is_array(leaf) and not is_trained(leaf):
            return leaf
        return jnp.broadcast_to(jnp.array(leaf, dtype=jnp.result_type(leaf)), (n, *jnp.shape(leaf)))

    return jax.tree.map(copies, params)


def average(params: PyTree) -> PyTree:
    """One model, the mean over the nodes. An integer leaf gives its first node's value."""
    _with_node_axis(params)

    def mean(leaf: PyTree) -> PyTree:
        if is_trained(leaf):
            return jnp.mean(leaf, 0)
        return leaf[0] if is_array(leaf) and leaf.ndim else leaf

    return jax.tree.map(mean, params)


def consensus_error(params: PyTree) -> jax.Array:
    """|ΠX|² / n, the nodes' mean squared distance from their average, as `mg.run` records it."""
    return jnp.asarray(sum(widened(leaf).var(0).sum() for leaf in _with_node_axis(params)))


def node_value_and_grad(
    loss: Callable[..., PyTree], has_aux: bool = False
) -> Callable[..., PyTree]:
    """`jax.value_and_grad(loss)` at each node. Every argument and result has the node axis."""
    return jax.vmap(jax.value_and_grad(loss, has_aux=has_aux, allow_int=True))


def minibatches(key: jax.Array, data: PyTree, shards: Sequence[np.ndarray], batch: int) -> PyTree:
    """`batch` of each node's rows, drawn with replacement: arrays of shape nodes × batch × ….

    Args:
        data: a pytree of arrays with one row per sample, such as `(features, labels)`.
        shards: each node's row indices, as `mg.problems.split_rows` gives them. Under `jit`,
            close over them.
    """
    rows, parts = count_rows(data), [np.asarray(shard) for shard in shards]
    if not parts:
        raise InputError("shards is empty; deal the rows with mg.problems.split_rows")
    for node, part in enumerate(parts):
        indices = part.ndim == 1 and part.size and part.dtype.kind in "iu"
        if not indices or part.min() < 0 or part.max() >= rows:
            raise InputError(
                f"shards[{node}] must list one or more of the data's {rows:,} rows by index; "
                "deal them with mg.problems.split_rows"
            )
    counts = np.array([[len(part)] for part in parts])
    ends, shape = counts.cumsum(0), (len(parts), whole("batch", batch))
    places = jax.random.randint(key, shape, ends - counts, ends, jnp.int32)
    drawn = jnp.asarray(np.concatenate(parts))[places]
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[drawn], data)


def _with_node_axis(params: PyTree) -> list[jax.Array]:
    """The floating leaves, which must agree on the number of nodes."""
    shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(params) if is_trained(leaf)]
    check_node_axis("params", trained(params), next((shape[0] for shape in shapes if shape), 1))
    return jax.tree.leaves(trained(params))
