"""The seam between a method and the problem, and the meter that records a run."""

import dataclasses
from typing import ClassVar, Literal, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import Struct, Vector, per_node, static, take, unwrap, zeros_like
from mgadsgd_jax.base.types import Array, PyTree, Real, Rows, Whole
from mgadsgd_jax.oracles.noise import Noise
from mgadsgd_jax.oracles.regulariser import Regulariser

Batch: TypeAlias = int | Literal["full"]
ERRORS = ("loss", "gradient_norm", "gap")  # the kit's own metrics, in which larger is worse
FOR_THE_NOISE = 2**32 - 3  # and downwards; folded into a node's key, and no row has such a number


class Oracle(Struct):
    """Each node's gradient at its own row. A subclass supplies `exact` and `sampled`.

    Its data are annotated fields, which enter the compiled call as arguments. X is shaped like
    the problem's `x0`, with a leading node axis on every array.
    """

    batch: Batch = static(kw_only=True)
    keys: Array = dataclasses.field(  # one per node, for this iteration
        default_factory=lambda: np.zeros((0, 2), np.uint32), kw_only=True
    )
    regulariser: Regulariser | None = dataclasses.field(default=None, kw_only=True)
    added_noise: tuple[Noise, ...] = dataclasses.field(default=(), kw_only=True)
    solves: ClassVar[bool] = False  # whether it offers `solve`
    stores: ClassVar[bool] = False  # whether XLA gets its gradients as arrays, and not as formulas

    def exact(self, X: PyTree) -> PyTree:
        """∇f_i at row i of X, for every node i."""
        raise InputError(
            "this problem has only sampled gradients; use a method that takes a batch, "
            "and give it a number"
        )

    def sampled(self, X: PyTree, keys: jax.Array) -> PyTree:
        """The mean of `batch` sample gradients. Row i of `keys` is node i's, for `jax.random`."""
        raise NotImplementedError

    def solve(self, R: Rows, shift: Real) -> Rows:
        """(∇²f_i + shift_i I)⁻¹ r_i at each node. Only a quadratic offers it."""
        raise NotImplementedError

    def __call__(self, X: Rows, draw: Whole | None = None) -> Rows:
        """G(X). Calls in one iteration share a minibatch unless their `draw` numbers differ."""
        if self.batch == "full" and not self.added_noise:
            return self.full(X)
        keys, exact = self.keys_of(draw), self.batch == "full"
        G = self.exact(unwrap(X)) if exact else self.sampled(unwrap(X), keys)
        for layer, noise in enumerate(self.added_noise):
            spent = layer > 0 or not exact  # whether something has drawn from these keys
            G = noise(G, self.at(keys, FOR_THE_NOISE - layer).keys if spent else keys)
        return Vector(G) if isinstance(X, Vector) else G

    def full(self, X: Rows) -> Rows:
        """The exact gradients, whatever the batch and the added noise."""
        return Vector(self.exact(X.tree)) if isinstance(X, Vector) else self.exact(X)

    def rows(self, draw: Whole | None = None) -> jax.Array:
        """Which of its own rows each node draws for this minibatch: nodes × batch, from 0."""
        raise InputError(
            "this method asks which rows were drawn, and this problem has none; "
            "use a regression, or a problem from from_loss"
        )

    def prox(self, Z: Rows, stepsize: Real) -> Rows:
        """The proximal step on the l1 term and the bounds. Without them it changes nothing."""
        return Z if self.regulariser is None else self.regulariser.prox(Z, stepsize)

    def with_noise(self, noise: Noise) -> Self:
        return self.replace(added_noise=(*self.added_noise, noise))

    def keys_of(self, draw: Whole | None) -> jax.Array:
        return self.keys if draw is None else fold_in(self.keys, draw)  # type: ignore[return-value]

    def at(self, node_keys: Array, k: Whole) -> Self:
        """This oracle in iteration k."""
        return self.replace(keys=fold_in(node_keys, k))


class FiniteSumOracle(Oracle):
    """Each f_i is a mean of terms, one for each of the node's rows, whose gradients can be stored.

    A term's gradient is `common(X)` plus a part of its own, which is stored in the shortest form
    that the problem allows. Stored parts have the shape nodes × rows × ….
    """

    def counts(self) -> Array:
        """How many rows each node has."""
        raise NotImplementedError

    def parts(self, X: Rows, rows: jax.Array) -> PyTree:
        """Of these rows of each node, at its row of X."""
        raise NotImplementedError

    def all_parts(self, X: Rows, most: int) -> PyTree:
        """Of each node's rows, with its last repeated until there are `most`."""
        last = self.counts()[:, None].astype(int) - 1
        return self.parts(X, jnp.minimum(jnp.arange(most)[None], last))

    def total(self, parts: PyTree, rows: jax.Array) -> Rows:
        """The sum of what these stored parts stand for."""
        raise NotImplementedError

    def renew(self, X: Rows, table: PyTree) -> tuple[Rows, PyTree]:
        """Store the parts at X of this minibatch's rows in a table from `all_parts`.

        Returns the change in the table's `total`, and the new table.
        """
        rows, nodes = self.rows(), jnp.arange(len(self.keys))[:, None]
        if int(self.batch) > 1:
            rows = jnp.sort(rows)
        first_time = jnp.diff(rows, prepend=-1) != 0
        parts = self.parts(X, rows)
        changes = jax.tree.map(
            lambda new, old: per_node(first_time, new) * (new - take(old, (nodes, rows))),
            parts,
            table,
        )
        table = jax.tree.map(
            lambda old, new: old.at[nodes, rows].set(new.astype(old.dtype)), table, parts
        )
        return self.total(changes, rows), table

    def common(self, X: Rows) -> Rows:
        return zeros_like(X)


class Meter(Struct):
    """What is recorded about a point. It may know x*, so methods never see it.

    A subclass supplies `__call__`, which gives numbers by name, with "gap" or "loss" among them.
    """

    axis: str | None = static(default=None, kw_only=True)  # of a mesh that the data is spread on

    together: ClassVar[bool] = False  # whether `many` is so much cheaper that points should wait

    def __call__(self, x: PyTree) -> dict[str, jax.Array]:
        raise NotImplementedError

    def many(self, X: PyTree) -> dict[str, jax.Array]:
        """The same at each row of X."""
        return lax.map(self, X)  # in turn: all at once would take points × rows of memory

    def total(self, own: PyTree) -> PyTree:
        """A sum over all the data, from the sum over this device's."""
        return own if self.axis is None else lax.psum(own, self.axis)

    def worst(self, X: PyTree) -> dict[str, jax.Array]:
        """Each quantity at the node where it is largest."""
        return {f"worst_{name}": values.max() for name, values in self.many(X).items()}


def from_nearer_origin(X: jax.Array, x_star: Array) -> tuple[jax.Array, jax.Array]:
    """Each row of X less x*, or as it is if it is far from x*; and 1 for those that are far.

    Near x*, the difference keeps the digits of a small gap. But it would drown an entry that is
    much smaller than that of x*, as all are at the start.
    """
    far = jnp.any(jnp.abs(X - x_star[None]) > 2 * jnp.abs(X), 1).astype(X.dtype)
    return X - (1 - far[:, None]) * x_star[None], far
