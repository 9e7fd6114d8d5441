"""Any method that needs only gradients, as an optax transformation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError, expect
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import Vector, cast_like, static, take, unwrap, zeros_like
from mgadsgd_jax.base.types import PyTree, Rows, Whole
from mgadsgd_jax.core.algorithm import AT_THE_START, Keys, iterate
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.slots import as_if_unlinked
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim import leaves, sharding
from mgadsgd_jax.optim.settling import ONLY_GRADIENTS, Settled, Settler
from mgadsgd_jax.optim.transformation import Nodes, check_network, transformation, words_of
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.method import Method

GradFn = Callable[[PyTree, Whole], PyTree]


class MethodState(NamedTuple):
    count: jax.Array  # type: ignore[assignment]
    variables: PyTree  # the method's own state, with None for the iterates that it reports


def from_method(
    method: Method,
    network: Network,
    *,
    L: float | None = None,
    mu: float = 0.0,
    iterations: int | None = None,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Any method that needs only gradients, your own included. An update is one iteration.

    Call `update(None, state, params, grad_fn=grad_fn)`. `grad_fn(params, draw)` returns every
    node's gradient, at whichever points the method asks for. `draw` numbers the minibatches of
    one update from 0, and may be traced. The parameters that you hold are the iterates that the
    method reports. For a method that takes its only gradient there, `update(grads, state, params)`
    works too.

    Args:
        method: such as `mg.methods.exact_diffusion(stepsize=0.1)`. `grad_fn` decides the size of
            a minibatch, and the option `batch` only tells the method's defaults of it.
        L, mu, iterations: the loss's constants and the length of the run, for options that you
            leave to the method's defaults.
        mesh, axis_name: as in `mg.optim.mgadsgd`.
        key: draws what is random in the method and the network, as seed 0 of `mg.run` does.
    """
    expect("method", method, Method, "mg.methods.exact_diffusion(stepsize=0.1)")
    check_network(network)
    settle, seed = Settler(method, network, L, mu, iterations), words_of(key)

    def connected(nodes: Nodes) -> tuple[Settled, Mixer, Keys]:
        settled = settle(nodes.X.tree)
        recursion, mixer = nodes.connect(settled.recursion, settled.by_neighbour)
        keys = Keys.of(fold_in(seed[None], 0)[0], network.n)
        own = sharding.placed(nodes.layout, take(keys.nodes, nodes.layout.nodes()), None)
        return settled._replace(recursion=recursion), mixer, keys._replace(nodes=own)

    def first_variables(nodes: Nodes, settled: Settled, mixer: Mixer, keys: Keys) -> PyTree:
        """Zeros of the right shapes, if the first update must make them."""
        oracle = Asking(lambda X, draw: zeros_like(X), batch=settled.recursion.batch)
        oracle = oracle.at(keys.nodes, AT_THE_START)
        variables = settled.recursion.init(_rows(nodes.X), oracle, Idle(mixer, nodes.layout.rows))
        return zeros_like(variables) if settled.starts_late else variables

    def start(nodes: Nodes) -> MethodState:
        return MethodState(jnp.int32(0), _stored(first_variables(nodes, *connected(nodes))))

    def advance(
        nodes: Nodes, grads: PyTree, state: MethodState, grad_fn: GradFn | None = None, **_: object
    ) -> tuple[Rows, MethodState]:
        X, count = _rows(nodes.X), optax.safe_increment(state.count)
        if not jax.tree.leaves(X):  # a mask has left it nothing
            return X, state._replace(count=count)
        settled, mixer, keys = connected(nodes)
        recursion, clock = settled.recursion, settled.clock
        oracle = Asking(_asker(method.name, nodes, X, grads, grad_fn), batch=recursion.batch)
        like = jax.eval_shape(lambda: first_variables(nodes, settled, mixer, keys))
        variables = _restored(state.variables, X, like)

        def begin(zeros: PyTree) -> PyTree:
            at_first = clock.at_the_start(mixer, keys.network)
            X0 = at_first.mean(X) if method.definition.centralised else X
            first = recursion.init(X0, oracle.at(keys.nodes, AT_THE_START), at_first)
            return jax.tree.map(sharding.tied, cast_like(first, zeros), zeros)

        if settled.starts_late:
            variables = jax.lax.cond(state.count == 0, begin, lambda same: same, variables)
        variables = iterate(recursion, variables, state.count, keys, oracle, mixer, clock)
        return variables.x, MethodState(count, _stored(variables))

    return transformation(network, start, advance, mesh, axis_name)


class Asking(Oracle):
    """An oracle that asks the user."""

    ask: Callable[..., Rows] = static()

    def __call__(self, X: Rows, draw: Whole | None = None) -> Rows:
        return self.ask(X, draw)

    def full(self, X: Rows) -> Rows:
        return self(X)  # a method that has a batch, and asks for this, has been refused

    def rows(self, draw: Whole | None = None) -> jax.Array:
        raise InputError(f"this method asks which rows were drawn, {ONLY_GRADIENTS}")


class Idle(Mixer):
    """For a first state, where only the shapes of what gossip gives are used."""

    inner: Mixer
    rows: int = static()

    def laplacian(self, leaf: jax.Array, round: Whole) -> jax.Array:
        return jnp.zeros_like(leaf)

    def mean(self, V: Rows) -> Rows:
        return V

    def self_weights(self) -> jax.Array:
        return self.inner.self_weights()

    @property
    def slots(self) -> int:
        return self.inner.slots

    def neighbours(self, V: Rows, *, offset: Whole = 0) -> tuple[Rows, jax.Array]:
        return as_if_unlinked(V, self.slots)

    def exchange(self, messages: PyTree, *, offset: Whole = 0) -> PyTree:
        return messages

    def own_weights(self, *, offset: Whole = 0) -> jax.Array:
        return jnp.ones(self.rows)

    def publish(self, V: Rows) -> PyTree:
        return self.inner.publish(V)


def _rows(X: Vector) -> Rows:
    """One array stays an array, as it does in a run."""
    return X.tree if isinstance(X.tree, jax.Array) else X


def _asker(
    name: str, nodes: Nodes, X: Rows, grads: PyTree, grad_fn: GradFn | None
) -> Callable[[Rows, Whole | None], Rows]:
    remedy = "call update(None, state, params, grad_fn=grad_fn), with grad_fn(params, draw)"
    if grad_fn is None and not jax.tree.leaves(grads):
        raise InputError(f"{name} has been given no gradients; {remedy}")
    if grad_fn is not None and not callable(grad_fn):
        raise InputError(f"grad_fn must be a function; {remedy}")

    def ask(Y: Rows, draw: Whole | None) -> Rows:
        if grad_fn is not None:
            point = leaves.filled(cast_like(unwrap(Y), nodes.trained), nodes.params)
            point = nodes.layout.without_node_axis(point)
            G = nodes.gradients(grad_fn(point, 0 if draw is None else draw))
        elif draw is None and _ids(Y) == _ids(X):
            G = nodes.gradients(grads)
        else:
            raise InputError(
                f"{name} takes gradients at other points than the parameters; {remedy}"
            )
        return jax.tree.unflatten(jax.tree.structure(Y), jax.tree.leaves(G))

    return ask


def _ids(tree: PyTree) -> list[int]:
    return list(map(id, jax.tree.leaves(tree)))


def _reported(variables: PyTree) -> list[int]:
    """The places of x among a state's leaves; none if the state computes x from other things."""
    arrays, shape = jax.tree.flatten(variables)
    marks = [object() for _ in arrays]
    try:
        return [marks.index(mark) for mark in jax.tree.leaves(jax.tree.unflatten(shape, marks).x)]
    except (TypeError, ValueError, AttributeError):
        return []


def _stored(variables: PyTree) -> PyTree:
    """Plain pytrees, which any checkpointer can hold. The user holds x."""
    (arrays, shape), reported = jax.tree.flatten(variables), _reported(variables)
    kept = jax.tree.unflatten(
        shape, [None if place in reported else a for place, a in enumerate(arrays)]
    )
    return jax.tree.map(unwrap, kept, is_leaf=lambda node: isinstance(node, Vector))


def _restored(stored: PyTree, X: Rows, like: PyTree) -> PyTree:
    (shapes, shape), arrays = jax.tree.flatten(like), jax.tree.leaves(stored)
    for place, leaf in sorted(zip(_reported(like), jax.tree.leaves(X), strict=False)):
        arrays.insert(place, leaf)
    if list(map(jnp.shape, arrays)) != [each.shape for each in shapes]:
        raise InputError(sharding.MISFIT)
    return jax.tree.unflatten(shape, arrays)
