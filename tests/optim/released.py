"""Optimizers whose states, as the last release laid them out, are in released_states.npz.

For each, the file has the parameters and the state after three updates, by their paths, and the
parameters after three more.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import mgadsgd_jax as mg

RING = mg.networks.ring(4)
LOSSY = mg.networks.with_failures(RING, 0.3)
ARCS = np.triu(np.ones((4, 4)), -1)
ADAM = optax.adam(0.1)
OPTIMIZERS = {
    "mgadsgd": lambda **more: mg.optim.mgadsgd(LOSSY, 0.1, 0.3, depth=2, **more),
    "damped": lambda **more: mg.optim.damped(RING, 0.1, momentum=0.3, **more),
    "qg_dsgdm": lambda **more: mg.optim.qg_dsgdm(LOSSY, 0.1, key=2, **more),
    "noisy": lambda **more: mg.optim.decentralize(optax.noisy_sgd(0.1, key=0), RING, **more),
    "local": lambda **more: mg.optim.decentralize(
        ADAM, LOSSY, tracking=True, local_steps=2, **more
    ),
    "choco": lambda **more: mg.optim.decentralize(
        ADAM, RING, compressor="random-k:2", local_steps=2, **more
    ),
    "push-sum": lambda **more: mg.optim.decentralize(
        ADAM, mg.networks.from_matrix(ARCS / ARCS.sum(0), directed=True), "push-sum", **more
    ),
}


def first(optimizer):
    rows = np.arange(12.0).reshape(4, 3)
    params = {"w": jnp.asarray(np.cos(rows)), "half": jnp.asarray(np.sin(rows[:, 0]), "bfloat16")}
    return params, optimizer.init(params)


def three_updates(optimizer, carry):
    def one(carry, _):
        updates, state = optimizer.update(jax.tree.map(jnp.sin, carry[0]), carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(one, carry, length=3)[0]
