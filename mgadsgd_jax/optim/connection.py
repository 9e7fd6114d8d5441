"""The network as an optax transformation uses it."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from mgadsgd_jax.base.errors import expect, is_traced, whole
from mgadsgd_jax.base.keys import as_key
from mgadsgd_jax.base.types import Whole
from mgadsgd_jax.base.units import MOST_COUNTED_ROUNDS
from mgadsgd_jax.mixers import Mixer, fold_all, is_small, mixer_for_model
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.recursion import Recursion

AnyRecursion = TypeVar("AnyRecursion", bound=Recursion)


class Connection(NamedTuple):
    mixer: Mixer
    key: jax.Array
    rounds: Whole  # of one update
    lap: int  # after so many rounds the clock starts over, at the end of a period

    def at(self, clock: jax.Array) -> tuple[Mixer, jax.Array]:
        """The mixer for the update that begins so many rounds in, and the clock after it."""
        after = jnp.int32(clock - self.lap + self.rounds) % self.lap
        return self.mixer.at(self.key, clock), after


def connect(
    network: Network, recursion: AnyRecursion, mesh: Mesh | None, key: Whole | None
) -> tuple[Connection, AnyRecursion]:
    """The connection, and `recursion` with its gossip folded."""
    if mesh is not None:
        expect("mesh", mesh, Mesh, 'jax.sharding.Mesh(jax.devices(), ("nodes",))')
    mixer, rounds = mixer_for_model(network, mesh), recursion.cost().rounds
    with jax.ensure_compile_time_eval():  # once, even for an optimizer that is built under `jit`
        # On a larger network, whether folding pays depends on the depth.
        if (mesh is None and is_small(network)) or not is_traced(rounds):
            recursion = fold_all(mixer, recursion)
        words = jax.random.key_data(as_key(0 if key is None else key))
    if network.changes is None:
        return Connection(mixer, words, 0, 1), recursion
    lap = MOST_COUNTED_ROUNDS - MOST_COUNTED_ROUNDS % network.changes.period
    return Connection(mixer, words, rounds, lap), recursion


def check_network(network: Network) -> None:
    expect("network", network, Network, "mg.networks.ring(16)")


def checked_depth(depth: Whole) -> Whole:
    """`optax.inject_hyperparams` hands numbers over as tracers, whose values cannot be seen."""
    return depth if is_traced(depth) else whole("depth", depth, most=MOST_COUNTED_ROUNDS)
