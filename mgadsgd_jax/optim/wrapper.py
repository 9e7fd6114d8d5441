"""Any optax optimizer, made decentralized."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from mgadsgd_jax import compressors
from mgadsgd_jax.base.errors import InputError, choose, flag, is_traced, real, whole
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import cast_like, check_node_axis, entries, unwrap
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.methods.compressed import choco_sgd
from mgadsgd_jax.methods.directed import sgp
from mgadsgd_jax.methods.gradient.decentralized import (
    GOSSIPS,
    Decentralized,
    Local,
    State,
    WithLocalSteps,
    is_transformation,
    named_gossip,
    recursion_for,
)
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.mixers.push_sum import require_room
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim import sharding
from mgadsgd_jax.optim.leaves import Gradients, Leaves, working
from mgadsgd_jax.optim.transformation import (
    Nodes,
    check_network,
    checked_depth,
    later,
    transformation,
    words_of,
)
from mgadsgd_jax.parts.recursion import Draws

PUSH_SUM = "push-sum"


class DecentralizedState(NamedTuple):
    clock: jax.Array  # gossip rounds so far, for a network that changes
    inner_state: PyTree  # the optimizer's, with a node axis on every leaf
    correction: PyTree  # tracking's C, or what CHOCO or push-sum remembers; otherwise None


class LocalStepsState(NamedTuple):
    since: jax.Array | None  # updates since the last gossip; None if every update has one
    total: PyTree  # of their S, with tracking; otherwise None
    inner_state: DecentralizedState


def decentralize(
    optimizer: optax.GradientTransformation | optax.MultiSteps,
    network: Network,
    gossip: str = "plain",
    *,
    depth: int = 1,
    tracking: bool = False,
    local_steps: int | None = None,
    order: str = "atc",
    compressor: Compressor | str | None = None,
    mixing: Real | None = None,
    node_args: Sequence[str] = (),
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Run `optimizer` U at each node, then gossip the parameters X. From C = 0,

        S = G + C;    X' = P (X + U(S));    C' = P S − G with tracking, and 0 without

    The optimizer sees one node at a time, so its state and its norms are that node's own.
    `mg.methods.decentralized` is the same recursion for `mg.run`.

    Args:
        gossip, depth: P is `depth` rounds of "plain", "fga" or "chebyshev" gossip. On a
            directed network choose "push-sum", which is `mg.methods.sgp` with U(G) for −a G.
        tracking: feed the optimizer a running estimate of the network's mean gradient, in
            place of the node's own. It doubles what a round sends.
        local_steps: gossip only in every so-many-th update, and otherwise set X' = X + U(S).
            Tracking then uses the mean of those updates' S. With SGD this is
            `mg.methods.local_dsgd`, or `k_gt` with tracking.
        order: "cta" gossips what was known before the gradient, X' = P X + U(S), so that XLA can
            send while it computes. Tracking then gossips the S of the update before.
        compressor, mixing: send compressed messages, as `mg.methods.choco_sgd` does with U(G)
            for −a G. All of a node's leaves form one message. `mixing` is the consensus step γ,
            and is the compressor's ω unless given.
        node_args: the extra arguments of `update` that have a node axis, such as "value" for
            each node's loss. Every node gets the others whole.
        mesh, axis_name, key: as in `mg.optim.mgadsgd`. The key also seeds a random compressor.
    """
    if not is_transformation(optimizer):
        raise InputError(
            "optimizer must be an optax optimizer, such as optax.adam(1e-3); "
            f"got a {type(optimizer).__name__}"
        )
    check_network(network)
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optax.GradientTransformationExtraArgs(optimizer.init, optimizer.update)
    optimizer = optax.with_extra_args_support(optimizer)
    names = (node_args,) if isinstance(node_args, str) else tuple(node_args)
    pushes = choose("gossip", gossip, (*GOSSIPS, PUSH_SUM)) == PUSH_SUM
    rounds = named_gossip(network, "plain" if pushes else gossip, checked_depth(depth))
    _check_pairing(network, gossip, rounds, flag("tracking", tracking), compressor, mixing)
    compressor = None if compressor is None else compressors.get(compressor)
    mixing = None if mixing is None else real("mixing", mixing, most=1)
    if local_steps is not None and not is_traced(local_steps):
        local_steps = whole("local_steps", local_steps)
    plain = recursion_for(local_steps, order, Local(optimizer), rounds, bool(tracking))
    words = words_of(key)

    def connected(nodes: Nodes) -> tuple[Decentralized, Mixer]:
        if pushes:
            require_room(PUSH_SUM, network, nodes.trained)
            return nodes.connect(plain.replace(exchange=sgp.SGP(1.0, rounds)))
        if compressor is None:
            return nodes.connect(plain)
        c = Fitted.of(compressor, entries(nodes.trained) // nodes.layout.rows).contractive()
        choco = choco_sgd.ChocoSGD(c, 1.0, c.omega if mixing is None else mixing)
        return nodes.connect(plain.replace(exchange=choco))

    def start(nodes: Nodes) -> PyTree:
        (recursion, mixer), zero = connected(nodes), jnp.int32(0)
        oracle = Gradients(None, keys=nodes.layout.nodes()[:, None])
        first = recursion.init(Leaves(nodes.trained), oracle, mixer)
        return _stored(first, Counts(zero, None if local_steps is None else zero, zero))

    def advance(nodes: Nodes, grads: PyTree, state: PyTree, **extra: PyTree) -> tuple[Rows, PyTree]:
        recursion, mixer = connected(nodes)
        old, (clock, since, gossips) = _restored(state, nodes.X, recursion)
        own = {name: extra.pop(name) for name in names if name in extra}
        recursion = recursion.replace(optimizer=_at_a_node(optimizer, nodes, extra))
        own = sharding.placed(nodes.layout, nodes.layout.with_node_axis(own), None)
        check_node_axis("the extra argument ", own, nodes.layout.rows)
        old, keys = old._replace(inner=(old.inner, own)), None
        if compressor is not None:
            shared = fold_in(words, gossips)
            keys = Draws(fold_in(shared, nodes.layout.nodes()), shared)
            old = old._replace(memory=_with_copies(old.memory, mixer))

        k, due = jnp.int32(0), jnp.array(True)
        if isinstance(recursion, WithLocalSteps):
            due = recursion.is_due(k := jnp.minimum(since, recursion.local_steps - 1))
            since = jnp.where(due, 0, since + 1)
        new = recursion.step(
            old, k, Gradients(nodes.gradients(grads)), mixer.at(words, clock), keys
        )
        counts = Counts(later(clock, due * rounds.rounds, network), since, gossips + due)
        return new.x, _stored(new._replace(inner=new.inner[0]), counts, like=state)

    return transformation(network, start, advance, mesh, axis_name)


def _at_a_node(optimizer: PyTree, nodes: Nodes, extra: dict[str, PyTree]) -> Local:
    """It sees the leaves in their own precision. A node's own arguments ride with its state."""
    if jnp.shape(extra.get("value", 0)) == (nodes.layout.rows,) and not nodes.layout.bare:
        raise InputError('value has an entry for each node; build with node_args=["value"]')

    def update(grads: PyTree, pair: PyTree, x: PyTree) -> PyTree:
        (state, own), (grads, x) = pair, cast_like((grads, x), (nodes.trained, nodes.trained))
        updates, state = optimizer.update(grads, state, x, **own, **extra)
        return updates, (state, own)

    return Local(optax.GradientTransformation(optimizer.init, update))


class Counts(NamedTuple):
    clock: jax.Array
    since: PyTree  # None without local steps
    gossips: Whole  # so far, which number a compressor's draws


def _stored(state: State, counts: Counts, like: PyTree = None) -> PyTree:
    """The recursion's state in the form that checkpoints hold."""
    correction = unwrap(state.c)
    if isinstance(state.memory, sgp.State):
        correction = state.memory.w
    elif state.memory is not None:
        correction = counts.gossips, *(unwrap(part) for part in state.memory.h if part is not None)
        correction = correction if like is None else correction[: len(_main(like).correction)]
    main = DecentralizedState(counts.clock, state.inner, correction)
    if counts.since is None and state.total is None:
        return main
    return LocalStepsState(counts.since, unwrap(state.total), main)


def _restored(stored: PyTree, X: Rows, recursion: Decentralized) -> tuple[State, Counts]:
    clock, inner, correction = main = _main(stored)
    since, total = (None, None) if main is stored else stored[:2]
    state, gossips = State(X, inner, None, None if total is None else working(total)), 0
    if isinstance(recursion.exchange, sgp.SGP):
        state = state._replace(memory=sgp.State(None, correction))
    elif recursion.exchange is not None:
        gossips, *H = correction
        state = state._replace(memory=choco_sgd.State(None, Public(*map(working, H))))
    elif recursion.tracking:
        state = state._replace(c=working(correction))
    return state, Counts(clock, since, gossips)


def _main(stored: PyTree) -> DecentralizedState:
    return stored.inner_state if isinstance(stored, LocalStepsState) else stored


def _with_copies(memory: choco_sgd.State, mixer: Mixer) -> choco_sgd.State:
    """A state that was made for one device holds no copies of the neighbours' H."""
    needed = jax.eval_shape(lambda: mixer.publish(memory.h.own))
    if needed.copies is not None and memory.h.copies is None:
        warnings.warn(
            "this state was not made for these devices, so they must send whole vectors beside "
            "the compressed ones; a state from init on the sharded parameters sends less",
            RuntimeWarning,
            stacklevel=4,
        )
        return memory._replace(h=mixer.publish(memory.h.own))
    if [a.shape for a in jax.tree.leaves(needed)] != [a.shape for a in jax.tree.leaves(memory.h)]:
        raise InputError(sharding.MISFIT)
    return memory


def _check_pairing(
    network: Network,
    gossip: str,
    rounds: Gossip,
    tracking: bool,
    compressor: object,
    mixing: object,
) -> None:
    if compressor is not None:
        if network.directed or network.changes is not None:
            fault = "is directed" if network.directed else "changes"
            raise InputError(
                f"compression needs a fixed, undirected network, and {network.name} {fault}; use "
                f"such a network, or leave compressor out and pass gossip={PUSH_SUM!r} or 'plain'"
            )
        # `optax.inject_hyperparams` hands even the default depth over as a tracer.
        if gossip != "plain" or tracking or not (is_traced(rounds.rounds) or rounds.rounds == 1):
            raise InputError(
                "compression takes one plain round per update; leave out gossip, depth and "
                "tracking (mg.methods.beer is tracking with compression)"
            )
    elif mixing is not None:
        raise InputError("mixing is the consensus step of compressed gossip; give a compressor too")
    elif gossip == PUSH_SUM and tracking:
        raise InputError(
            "push-sum cannot be combined with tracking here; leave tracking out, or run "
            "mg.methods.push_diging, which from_method takes"
        )
    elif gossip != PUSH_SUM and not network.doubly_stochastic:
        raise InputError(
            f"plain gossip does not average on {network.name}, which is directed and whose "
            f"weights are not doubly stochastic; pass gossip={PUSH_SUM!r}"
        )
