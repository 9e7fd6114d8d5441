"""What all the transformations share: the user's arrays, on their devices, into a recursion."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError, expect, is_traced, whole
from mgadsgd_jax.base.keys import as_key, is_key
from mgadsgd_jax.base.pytrees import cast_like, unwrap
from mgadsgd_jax.base.types import PyTree, Rows, Whole
from mgadsgd_jax.base.units import MOST_COUNTED_ROUNDS
from mgadsgd_jax.mixers import Mixer, fold_all, is_gossip, is_small
from mgadsgd_jax.mixers.layout import Layout, check_arguments
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim import leaves, sharding
from mgadsgd_jax.parts.recursion import Recursion

AnyRecursion = TypeVar("AnyRecursion", bound=Recursion)


class Nodes(NamedTuple):
    """The nodes in one call of `init` or `update`."""

    network: Network
    layout: Layout
    params: PyTree  # with their node axis
    trained: PyTree  # those of them that are, with None in place of the others

    @property
    def X(self) -> Rows:
        return leaves.working(self.trained)

    def gradients(self, grads: PyTree) -> Rows:
        """From what the user gives, checked."""
        grads = leaves.gradients_of(self.layout.without_node_axis(self.trained), grads)
        grads = self.layout.with_node_axis(grads)
        return leaves.working(sharding.placed(self.layout, grads, self.trained))

    def connect(
        self, recursion: AnyRecursion, by_neighbour: bool = False
    ) -> tuple[AnyRecursion, Mixer]:
        """`recursion` with its gossip folded, and its mixer."""
        network = recursion.network(self.network)
        mixer = self.layout.mixer(network, self.trained, by_neighbour)
        depths = [part.rounds for part in jax.tree.leaves(recursion, is_gossip) if is_gossip(part)]
        # On a larger network, whether folding pays depends on the depth.
        if is_small(network) or not any(map(is_traced, depths)):
            with jax.ensure_compile_time_eval():  # or the user's program would fold in every step
                recursion = fold_all(mixer, recursion)
        return recursion, mixer


Start = Callable[[Nodes], PyTree]
Advance = Callable[..., tuple[Rows, PyTree]]  # from the nodes, the gradients, the state and extras


def transformation(
    network: Network, start: Start, advance: Advance, mesh: Mesh | None, axis_name: str | None
) -> optax.GradientTransformationExtraArgs:
    """`advance` returns the next parameters and the next state."""
    check_arguments(network.n, mesh, axis_name)
    # Then one `PartitionSpec`, or `pmap`'s default, suits the whole state.
    by_node = axis_name is not None and mesh is None

    def nodes_of(params: PyTree) -> Nodes:
        layout = Layout.of("params", leaves.trained(params), network.n, mesh, axis_name)
        return Nodes(network, layout, *layout.with_node_axis((params, leaves.trained(params))))

    def on_their_devices(nodes: Nodes) -> Nodes:
        return nodes._replace(trained=sharding.placed(nodes.layout, nodes.trained, nodes.trained))

    def init(params: PyTree) -> PyTree:
        nodes = nodes_of(params)
        layout = nodes.layout

        def first_state(trained: PyTree) -> PyTree:
            here = on_their_devices(nodes._replace(trained=trained))
            state = sharding.dealt(layout, start(here)) if by_node else start(here)
            # Copies, since arrays that share a buffer cannot all be donated.
            state = jax.tree.map(jnp.array, state)
            return sharding.placed(layout, state, nodes.trained, beside=here.trained)

        # Compiled, so that no device ever holds the whole state.
        with sharding.on_mesh(layout):
            state = (first_state if layout.mesh is None else jax.jit(first_state))(nodes.trained)
        if layout.unbound and layout.rows < layout.n and any(map(is_key, jax.tree.leaves(state))):
            raise InputError(
                "each node needs a key of its own, and here init cannot tell which node it is; "
                f"call it inside the shard_map or pmap whose axis is named {axis_name!r}"
            )
        return layout.without_node_axis(state)

    def update(
        grads: PyTree, state: PyTree, params: PyTree = None, **extra: PyTree
    ) -> tuple[PyTree, PyTree]:
        if params is None:
            raise InputError(
                "gossip needs the parameters; call optimizer.update(grads, state, params)"
            )
        nodes = nodes_of(params)
        (layout := nodes.layout).require_devices()
        with sharding.on_mesh(layout):
            nodes = on_their_devices(nodes)
            before = sharding.undealt(state, lambda: start(nodes)) if by_node else state
            before = sharding.placed(layout, before, nodes.trained)
            X, after = advance(nodes, grads, before, **extra)
            after = cast_like(after, before)
            after = sharding.dealt(layout, after) if by_node else after
            X, after = (sharding.placed(layout, part, nodes.trained) for part in (unwrap(X), after))
            X, after = layout.without_node_axis((X, after))
            return leaves.updates_towards(X, params, grads), after

    return optax.GradientTransformationExtraArgs(init, update)


def words_of(key: Whole | None) -> jax.Array:
    with jax.ensure_compile_time_eval():
        return jax.random.key_data(as_key(0 if key is None else key))


def later(clock: jax.Array, rounds: Whole, network: Network) -> jax.Array:
    """The count of rounds on a network that changes. It starts over at the end of a period."""
    if network.changes is None:
        return clock
    lap = MOST_COUNTED_ROUNDS - MOST_COUNTED_ROUNDS % network.changes.period
    return jnp.int32(clock - lap + rounds) % lap


def check_network(network: Network) -> None:
    expect("network", network, Network, "mg.networks.ring(16)")


def checked_depth(depth: Whole) -> Whole:
    """`optax.inject_hyperparams` hands numbers over as tracers, whose values cannot be seen."""
    return depth if is_traced(depth) else whole("depth", depth, most=MOST_COUNTED_ROUNDS)
