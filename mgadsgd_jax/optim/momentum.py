"""QG-DSGDm and DecentLaM as optax transformations, on the `step` that `mg.run` calls."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from mgadsgd_jax import methods
from mgadsgd_jax.base.errors import flag
from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.methods.momentum.decentlam import DecentLaM
from mgadsgd_jax.methods.momentum.qg_dsgdm import QGDSGDm
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim.leaves import Gradients, working
from mgadsgd_jax.optim.transformation import Nodes, check_network, later, transformation, words_of
from mgadsgd_jax.parts import options
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.schedules import Schedule


class MomentumState(NamedTuple):
    count: jax.Array  # type: ignore[assignment]
    clock: jax.Array  # gossip rounds so far, for a network that changes
    momentum: PyTree  # M


def qg_dsgdm(
    network: Network,
    stepsize: Schedule,
    momentum: Real = 0.9,
    *,
    smoothing: Real | None = None,
    nesterov: bool = False,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """DSGD with quasi-global momentum, at one gossip round per update.

    The recursion and its options are those of `mg.methods.qg_dsgdm`, and the other arguments
    are those of `mg.optim.mgadsgd`. The parameters that you hold are the ones to evaluate.
    """
    stepsize, momentum = _checked(stepsize, momentum)
    smoothing = momentum if smoothing is None else options.below_one("smoothing", smoothing)
    recursion = QGDSGDm(stepsize, momentum, smoothing, flag("nesterov", nesterov))
    return _transformation(methods.qg_dsgdm(), recursion, network, key, mesh, axis_name)


def decentlam(
    network: Network,
    stepsize: Schedule,
    momentum: Real = 0.9,
    *,
    mesh: Mesh | None = None,
    axis_name: str | None = None,
    key: Whole | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Decentralized large-batch momentum SGD, at one gossip round per update.

    The recursion and its options are those of `mg.methods.decentlam`, and the other arguments
    are those of `mg.optim.mgadsgd`. The parameters that you hold are the ones to evaluate.
    """
    recursion = DecentLaM(*_checked(stepsize, momentum))
    return _transformation(methods.decentlam(), recursion, network, key, mesh, axis_name)


def _checked(stepsize: Schedule, momentum: Real) -> tuple[Schedule, Real]:
    # Zero is allowed, since `inject_hyperparams` passes on the first value of a warm-up.
    stepsize = options.schedule("stepsize", stepsize, zero=True)
    return stepsize, options.below_one("momentum", momentum)


def _transformation(
    method: Method, recursion: Recursion, network: Network, key: Whole | None, *devices: Any
) -> optax.GradientTransformationExtraArgs:
    check_network(network)
    method.check_weights(network)
    words = words_of(key)

    def start(nodes: Nodes) -> MomentumState:
        return MomentumState(jnp.int32(0), jnp.int32(0), zeros_like(nodes.trained))

    def advance(
        nodes: Nodes, grads: PyTree, state: MomentumState, **_: object
    ) -> tuple[Rows, MomentumState]:
        mixer, oracle = nodes.connect(recursion)[1], Gradients(nodes.gradients(grads))
        old = recursion.init(nodes.X, oracle, mixer)._replace(m=working(state.momentum))
        X, M = recursion.step(old, state.count, oracle, mixer.at(words, state.clock))
        clock = later(state.clock, recursion.cost().rounds, network)
        return X, MomentumState(optax.safe_increment(state.count), clock, M.tree)

    return transformation(network, start, advance, *devices)
