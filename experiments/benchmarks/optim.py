"""An optax step on a large model, against the same update written out by hand in JAX."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import mgadsgd_jax as mg
from experiments.benchmarks.timing import Row, ratio, take_turns
from mgadsgd_jax.methods.ours.tracked import Tracked, default_gossip

NODES, DEPTH = 16, 6
GAMMA, THETA, MU = 0.1, 0.1, 1e-3
STEPS_CHECKED = 3

Rule = Callable[..., tuple[jax.Array, ...]]  # (k, G, parameters, *state) of one leaf


def measure(quick: bool, data: Path | None) -> list[Row]:
    """Gradients are given, so the ratio is the optimizer's alone. Both sides donate buffers."""
    network, width = mg.networks.ring(NODES), 20 if quick else 500
    with jax.enable_x64(False):
        keys = iter(jax.random.split(jax.random.key(0), 8))
        layer = {"weights": (NODES, width, width), "bias": (NODES, width)}
        grads = [
            {name: jax.random.normal(next(keys), s) for name, s in layer.items()} for _ in range(4)
        ]
        size = f"{4 * width * (width + 1):,} parameters × {NODES} nodes"
        return [
            (f"{name}, {size}: time over by hand", _compare(*pair, grads, quick), "≤ 1.2")
            for name, pair in _contenders(network).items()
        ]


def _contenders(network: mg.networks.Network) -> dict[str, tuple[Any, Rule, int]]:
    """Ours, the rule by hand with its gossip folded into one matrix, and that rule's arrays."""
    identity = np.eye(NODES)
    fga = partial(_product, mg.gossip.fga(network, identity, DEPTH))
    plain = partial(_product, mg.gossip.plain(network, identity))
    gossip = default_gossip(network, DEPTH)
    damping = Tracked(stepsize=GAMMA, momentum=THETA, mu=MU, gossip=gossip).damping()
    residual = partial(
        _product, damping * (identity - mg.gossip.chebyshev(network, identity, DEPTH))
    )

    def mgadsgd(k: Any, G: Any, Y: Any, X: Any, Z: Any) -> tuple[jax.Array, ...]:
        Z = fga((THETA / GAMMA * Z + MU * Y - G) / (THETA / GAMMA + MU))
        X = fga((1 - THETA) * X + THETA * Z)
        return (1 - THETA) * X + THETA * Z, X, Z

    def tracked(k: Any, G: Any, Y: Any, X: Any, C: Any) -> tuple[jax.Array, ...]:
        U = Y - GAMMA * (G + C)
        E = residual(U)
        return U - E + (1 - THETA) / (1 + THETA) * (U - E - X), U - E, C + E / GAMMA

    def adam(k: Any, G: Any, X: Any, M: Any, V: Any) -> tuple[jax.Array, ...]:
        M, V = 0.9 * M + 0.1 * G, 0.999 * V + 0.001 * G**2
        direction = M / (1 - 0.9**k) / (jnp.sqrt(V / (1 - 0.999**k)) + 1e-8)
        return plain(X - GAMMA * direction), M, V

    def sgd(k: Any, G: Any, X: Any) -> tuple[jax.Array, ...]:
        return (plain(X - GAMMA * G),)

    return {
        "mgadsgd": (mg.optim.mgadsgd(network, GAMMA, THETA, depth=DEPTH, mu=MU), mgadsgd, 3),
        "tracked": (mg.optim.tracked(network, GAMMA, THETA, depth=DEPTH, mu=MU), tracked, 3),
        "decentralize(adam)": (mg.optim.decentralize(optax.adam(GAMMA), network), adam, 3),
        "decentralize(sgd)": (mg.optim.decentralize(optax.sgd(GAMMA), network), sgd, 1),
    }


def _product(matrix: jax.Array, leaf: jax.Array) -> jax.Array:
    return jnp.tensordot(matrix, leaf, 1, precision="highest")


def _compare(optimizer: Any, rule: Rule, arrays: int, grads: Any, quick: bool) -> float:
    @partial(jax.jit, donate_argnums=0)
    def ours(carry: Any, grads: Any) -> Any:
        updates, state = optimizer.update(grads, carry[1], carry[0])
        return optax.apply_updates(carry[0], updates), state

    @partial(jax.jit, donate_argnums=0)
    def by_hand(carry: Any, grads: Any) -> Any:
        k, held = carry
        return k + 1, [
            rule(k, G, *each) for G, each in zip(jax.tree.leaves(grads), held, strict=True)
        ]

    params = optax.tree.zeros_like(grads)
    held = [tuple(jnp.zeros_like(leaf) for _ in range(arrays)) for leaf in jax.tree.leaves(grads)]
    carries = {ours: (params, optimizer.init(params)), by_hand: (jnp.float32(1), held)}

    def step(function: Any) -> None:
        carries[function] = jax.block_until_ready(function(carries[function], grads))

    contenders = {"ours": partial(step, ours), "by hand": partial(step, by_hand)}
    take_turns(dict(contenders), STEPS_CHECKED)
    for leaf, each in zip(jax.tree.leaves(carries[ours][0]), carries[by_hand][1], strict=True):
        np.testing.assert_allclose(leaf, each[0], atol=1e-4, err_msg="the updates differ")
    times = take_turns(dict(contenders), 2 if quick else 21)
    return ratio(times["ours"], times["by hand"])
