"""CHOCO and push-sum for `decentralize`, in place of ordinary gossip.

Each is a method of the kit with a step of 1, whose "gradient" is minus the optimizer's update.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax import compressors
from mgadsgd_jax.base.errors import InputError, is_traced, real
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import cast_like, entries, unwrap
from mgadsgd_jax.base.types import PyTree, Real, Rows
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.methods.compressed import choco_sgd
from mgadsgd_jax.methods.directed import sgp
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.push_sum import require_room
from mgadsgd_jax.networks import Network
from mgadsgd_jax.optim.leaves import Gradients, Leaves
from mgadsgd_jax.parts.recursion import Draws

PUSH_SUM = "push-sum"


class Choco(NamedTuple):
    compressor: Compressor
    mixing: Real | None
    n: int

    def init(self, X: Rows, mixer: Mixer) -> PyTree:
        """The updates so far, which number the draws, and H."""
        return jnp.int32(0), unwrap(self._recursion(X).init(X, Gradients(None), mixer).h)

    def step(
        self, X: Rows, U: Rows, memory: PyTree, mixer: Mixer, key: jax.Array
    ) -> tuple[Rows, PyTree]:
        k, H = memory
        shared = fold_in(key, k)
        keys = Draws(fold_in(shared, jnp.arange(self.n)), shared)
        old = choco_sgd.State(X, Leaves(H))
        new = self._recursion(X).step(old, k, Gradients(-U), mixer, keys)
        return new.x, (k + 1, cast_like(new.h.tree, H))

    def _recursion(self, X: Rows) -> choco_sgd.ChocoSGD:
        c = Fitted.of(self.compressor, entries(X) // self.n).contractive()
        return choco_sgd.ChocoSGD(c, 1.0, c.omega if self.mixing is None else self.mixing)


class PushSum(NamedTuple):
    recursion: sgp.SGP
    network: Network

    def init(self, X: Rows, mixer: Mixer) -> PyTree:
        require_room(PUSH_SUM, self.network, X)
        return self.recursion.init(X, Gradients(None), mixer).w

    def step(
        self, X: Rows, U: Rows, memory: PyTree, mixer: Mixer, key: jax.Array
    ) -> tuple[Rows, PyTree]:
        return self.recursion.step(sgp.State(X, memory), jnp.int32(0), Gradients(-U), mixer)


def exchange_for(
    network: Network,
    gossip: str,
    rounds: Gossip,
    tracking: bool,
    compressor: Compressor | str | None,
    mixing: Real | None,
) -> Choco | PushSum | None:
    """What these options of `decentralize` ask for, or None for ordinary gossip."""
    if compressor is not None:
        _check_compression(network, gossip, rounds, tracking)
        mixing = None if mixing is None else real("mixing", mixing, most=1)
        return Choco(compressors.get(compressor), mixing, network.n)
    if mixing is not None:
        raise InputError("mixing is the consensus step of compressed gossip; give a compressor too")
    if gossip == PUSH_SUM:
        if tracking:
            raise InputError(
                "push-sum cannot be combined with tracking here; leave tracking out, or run "
                "mg.methods.push_diging"
            )
        return PushSum(sgp.SGP(1.0, rounds), network)
    if not network.doubly_stochastic:
        raise InputError(
            f"plain gossip does not average on {network.name}, which is directed and whose "
            f"weights are not doubly stochastic; pass gossip={PUSH_SUM!r}"
        )
    return None


def _check_compression(network: Network, gossip: str, rounds: Gossip, tracking: bool) -> None:
    if network.directed or network.changes is not None:
        fault = "is directed" if network.directed else "changes"
        raise InputError(
            f"compression needs a fixed, undirected network, and {network.name} {fault}; use "
            f"such a network, or leave compressor out and pass gossip={PUSH_SUM!r} or 'plain'"
        )
    # `optax.inject_hyperparams` hands even the default depth over as a tracer.
    if gossip != "plain" or tracking or not (is_traced(rounds.rounds) or rounds.rounds == 1):
        raise InputError(
            "compression takes one plain round per update; leave out gossip, depth and tracking "
            "(mg.methods.beer is tracking with compression)"
        )
