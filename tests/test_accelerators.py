"""The counts that `make accelerators` prints, on programs whose counts are known."""

import jax
import jax.numpy as jnp
from jax import lax

from experiments.accelerators import hlo


def counts(function, *arguments):
    return hlo.count(jax.jit(function).lower(*arguments).compile().as_text(), turns=7, records=200)


def step(_, x):
    return jnp.sin(x)


def test_a_loop_of_known_length_never_waits():
    found = counts(lambda x: lax.fori_loop(0, 30, step, x), jnp.ones(3))
    assert found["waits"] == 0 and found["kernels"] >= 30


def test_each_branch_and_each_turn_of_an_open_loop_waits():
    def branching(k, x):
        return lax.cond(x[0] > 0, lambda: lax.fori_loop(0, 5, step, x), lambda: x)

    def nested(x, turns):
        return lax.fori_loop(0, turns, lambda _, x: lax.fori_loop(0, 30, branching, x), x)

    found = counts(nested, jnp.ones(3), 7)
    assert (found["waits"], found["open loops"]) == (7 + 7 * 30, 0)


def test_an_open_loop_inside_an_iteration_is_told():
    def nested(x, turns):
        return lax.fori_loop(0, 30, lambda k, x: lax.fori_loop(0, turns + k, step, x), x)

    assert counts(nested, jnp.ones(3), 7)["open loops"] == 30


def test_a_copy_of_the_records_is_counted():
    def swapping(a, b):
        return lax.fori_loop(0, 30, lambda k, pair: (pair[1].at[k].set(1), pair[0]), (a, b))

    assert counts(swapping, jnp.ones(200), jnp.zeros(200))["record copies"] >= 30
    assert counts(swapping, jnp.ones(100), jnp.zeros(100))["record copies"] == 0
