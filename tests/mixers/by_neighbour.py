"""A user's methods that take two rounds of gossip, and rebuild them from single messages."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import mgadsgd_jax as mg
from mgadsgd_jax.base.pytrees import scaled, static


class State(NamedTuple):
    x: Any


def summed(own_weights, X, heard, weights):
    return scaled(own_weights, X) + jax.tree.map(lambda leaf: leaf.sum(1), scaled(weights, heard))


class Twice(mg.methods.Recursion):
    way: str = static()

    def init(self, X, oracle, mixer):
        return State(X)

    def step(self, state, k, oracle, mixer):
        X = state.x - 0.1 * oracle(state.x)
        if self.way == "exchange":
            X = mixer(X, offset=0)
            weights = mixer.neighbours(jnp.zeros((len(jax.tree.leaves(X)[0]), 0)), offset=1)[1]
            copies = jax.tree.map(lambda leaf: jnp.repeat(leaf[:, None], mixer.slots, 1), X)
            heard = mixer.exchange(copies, offset=1)
            return State(summed(mixer.own_weights(offset=1), X, heard, weights))
        for _ in range(2):
            if self.way == "neighbours":
                heard, weights = mixer.neighbours(X)
                X = summed(mixer.own_weights(), X, heard, weights)
            else:
                X = mixer(X)
        return State(X)

    def cost(self):
        return mg.methods.Cost(rounds=2, vectors=2, gradients=1)


WAYS = ("neighbours", "exchange")


def method_of(way):
    @mg.methods.define(way, weights="column-stochastic")
    def rule(setting, *, batch="full"):
        return Twice(way, batch=batch)

    return rule()
