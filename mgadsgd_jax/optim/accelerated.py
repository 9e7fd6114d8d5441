"""MG-ADSGD and our variants as optax transformations, on the `step` that `mg.run` calls."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import InputError, is_traced, real, whole
from mgadsgd_jax.base.pytrees import unwrap, where, zeros_like
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.methods.multi_gossip.mgadsgd import MGADSGD
from mgadsgd_jax.methods.ours.damped import Damped
from mgadsgd_jax.methods.ours.shallow_gossip import shallow_gossip
from mgadsgd_jax.methods.ours.tracked import Tracked, default_gossip
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim import leaves
from mgadsgd_jax.optim.leaves import Gradients, Leaves
from mgadsgd_jax.optim.transformation import (
    Nodes,
    check_network,
    checked_depth,
    later,
    transformation,
    words_of,
)
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.accelerated import Accelerated
from mgadsgd_jax.parts.schedules import Schedule, at


class AcceleratedState(NamedTuple):
    count: jax.Array  # type: ignore[assignment]
    clock: jax.Array  # gossip rounds so far, for a network that changes
    theta: jax.Array  # the θ that made the user's parameters from the iterates
    iterates: PyTree  # the recursion's own state, each part shaped like the parameters
    lead: PyTree  # Z − X, where the recursion has a Z
    untrained: PyTree  # the integer leaves, which `eval_params` returns beside X


def mgadsgd(
    network: Network,
    stepsize: Schedule,
    momentum: Schedule | None = None,
    *,
    theta: Schedule | None = None,
    depth: int,
    mu: float = 0.0,
    eta: Real | None = None,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """MG-ADSGD (Sun and Yuan). From X = Z = Y = the given parameters, each update is

        Z' = FGA_R( ((θ/γ) Z + μ Y − G) / (θ/γ + μ) )
        X' = FGA_R( (1−θ) X + θ Z' )
        Y' = (1−θ) X' + θ Z'

    The parameters that you hold, and take gradients G at, are Y. `eval_params` gives X.
    Whatever else moves the parameters between updates moves X and Z by as much.

    Args:
        stepsize: γ, a number or a schedule. While a schedule is at 0, X and Z rest.
        theta: θ, likewise, in (0, 1]: 0.1 is like the usual momentum of 0.9. Left out, it is
            √(μγ)/2.
        momentum: another name for `theta`. Above 0.5 it gives a warning.
        depth: R. An update costs 2R rounds.
        mu: the strong convexity. With 0 the theorem promises nothing, and θ must be given.
        eta: FGA's momentum; `mg.gossip.default_eta` unless given.
        mesh: the devices over which the node axis is sharded. Gossip then passes only between
            those that share an edge.
        axis_name: the mesh axis that holds the nodes; left out, the one named "nodes", or the
            first. Without `mesh`, it is the axis of the `shard_map` or `pmap` that you call
            `update` in.
        key: draws the rounds of a network that changes; 0 unless given.
    """
    check_network(network)
    eta = None if eta is None else options.below_one("eta", eta)
    gossip = Gossip.fast(network, checked_depth(depth), eta)
    recursion = MGADSGD(*_checked(stepsize, theta, momentum, mu), gossip)
    may_be_zero = not isinstance(recursion.stepsize, float) or recursion.stepsize == 0
    return _transformation(network, recursion, key, mesh, axis_name, rests=may_be_zero)


def tracked(
    network: Network,
    stepsize: Schedule,
    momentum: Schedule | None = None,
    *,
    theta: Schedule | None = None,
    depth: int | None = None,
    mu: float = 0.0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Our variant of MG-ADSGD, which corrects for nodes whose data differ.

    The recursion is that of `mg.methods.tracked`, without its averaging of iterates. The
    arguments are those of `mgadsgd`, but θ is √(μγ) unless given, the depth is the least that
    is safe unless given, and an update costs R rounds.
    """
    check_network(network)
    if is_traced(depth):
        gossip = default_gossip(network, 1).replace(rounds=depth)
    else:
        gossip = default_gossip(network, None if depth is None else whole("depth", depth))
    recursion = Tracked(*_checked(stepsize, theta, momentum, mu), gossip)
    return _transformation(network, recursion, key, mesh, axis_name)


def damped(
    network: Network,
    stepsize: Schedule,
    momentum: Schedule | None = None,
    *,
    theta: Schedule | None = None,
    depth: int | None = None,
    mu: float = 0.0,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Our variant that corrects for nodes whose data differ, with about a third of the gossip.

    The recursion is that of `mg.methods.damped`, without its rule for noise. The arguments are
    those of `tracked`, and θ and the depth follow the rules of `mg.methods.damped` unless given.
    """
    check_network(network)
    shallow = shallow_gossip(network, None if depth is None else checked_depth(depth))
    numbers = _checked(stepsize, theta, momentum, mu)
    recursion = Damped(*numbers, *shallow, warms_up=theta is None and momentum is None)
    return _transformation(network, recursion, key, mesh, axis_name)


def _checked(
    stepsize: Schedule, theta: Schedule | None, momentum: Schedule | None, mu: Real
) -> tuple[Schedule, Schedule | None, Real]:
    # Zero is allowed, since `inject_hyperparams` passes on the first value of a warm-up.
    stepsize, mu = options.schedule("stepsize", stepsize, zero=True), real("mu", mu, zero=True)
    theta = options.one_theta(
        None if theta is None else options.theta("theta", theta),
        None if momentum is None else options.theta_as_momentum("momentum", momentum),
    )
    if theta is None and isinstance(mu, float) and mu == 0:
        raise InputError(
            "θ follows from mu, and mu is 0; give momentum as theta= (0.1 is like the usual 0.9), "
            "or the loss's strong convexity as mu"
        )
    return stepsize, theta, mu


def _transformation(
    network: Network, recursion: Accelerated, key: Whole | None, *devices: Any, rests: bool = False
) -> optax.GradientTransformationExtraArgs:
    """If it `rests`, an update with a step size of 0 changes nothing."""
    words = words_of(key)

    def state_of(
        count: jax.Array, clock: jax.Array, iterates: PyTree, params: PyTree
    ) -> AcceleratedState:
        """Plain pytrees, which any checkpointer can hold."""
        theta = jnp.asarray(recursion.theta(count)).astype(jnp.result_type(float))
        plain, untrained = iterates._make(map(unwrap, iterates)), jax.tree.map(_untrained, params)
        return AcceleratedState(
            count, clock, theta, plain, unwrap(recursion.lead(iterates)), untrained
        )

    def placed(state: AcceleratedState, X: Rows) -> PyTree:
        held = state.iterates._make(map(leaves.working, state.iterates))
        return recursion.moved_to(held, X, leaves.working(state.lead))

    def start(nodes: Nodes) -> AcceleratedState:
        iterates = recursion.init(Leaves(nodes.trained), Gradients(None), Mixer())
        return state_of(jnp.int32(0), jnp.int32(0), iterates, nodes.params)

    def advance(
        nodes: Nodes, grads: PyTree, state: AcceleratedState, **_: object
    ) -> tuple[Rows, AcceleratedState]:
        (folded, mixer), Y, k = nodes.connect(recursion), nodes.X, state.count
        # The stored X and Z go unread, which frees their memory for the products. The barrier
        # keeps them among the program's inputs, so that they can still be donated.
        G = jax.lax.optimization_barrier((state.iterates, nodes.gradients(grads)))[1]
        # X is rebuilt from Y, so that it follows whatever has moved the parameters.
        ahead = recursion.replace(momentum=state.theta).query(placed(state, zeros_like(Y)), k)
        old = placed(state, Y - ahead)
        new = folded.step(old, k, Gradients(G), mixer.at(words, state.clock))
        if rests:
            new = where(at(recursion.stepsize, k) == 0, old, new)
        clock = later(state.clock, recursion.cost().rounds, network)
        after = state_of(optax.safe_increment(k), clock, new, nodes.params)
        return recursion.replace(momentum=after.theta).query(new, after.count), after

    return transformation(network, start, advance, *devices)


def _untrained(leaf: object) -> jax.Array | None:
    return jnp.array(leaf) if leaves.is_array(leaf) and not leaves.is_trained(leaf) else None
