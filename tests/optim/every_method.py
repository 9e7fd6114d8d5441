"""A setting of every method in the registry, and a problem on a pytree to run it on."""

import jax
import numpy as np
import optax

import mgadsgd_jax as mg

CONSTANTS = {"L": 4.0, "mu": 0.5}
ITERATIONS = 7
NAMES = mg.methods.names()
ACCEPTED = [name for name in NAMES if not mg.methods.get(name).definition.finite_sum]
# Where the defaults would need more than the constants, or take long.
OPTIONS = {
    "mgadsgd": {"depth": 2},
    "daccgd": {"depth": 2},
    "msda": {"inner_steps": 2},
    "admm": {"inner_steps": 2},
    "scaffnew": {"probability": 0.6},
}


def method_named(name, **options):
    exact = {"batch": "full"} if name in ACCEPTED else {}
    return mg.methods.get(name, **(exact | OPTIONS.get(name, {}) | options))


def loss(params, batch):
    """Smooth and not quadratic, and its leaves are coupled."""
    errors = params["w"][None] * params["layer"]["b"].sum() / 9 + params["w"][None] - batch
    return (jax.numpy.logaddexp(errors, -errors) + errors**2 / 4).mean(0).sum() + (
        (params["layer"]["b"] - params["scale"]) ** 2
    ).sum() / 4


def task(n, width=2):
    """The problem, every node's start, and the function that gives their gradients."""
    rng = np.random.default_rng(n)
    start = {
        "w": rng.normal(size=(3, width)),
        "layer": {"b": rng.normal(size=2)},
        "scale": np.ones(()),
    }
    data = 2 * rng.normal(size=(n, 3, width))
    problem = mg.problems.from_loss(loss, start, data, n, "contiguous", **CONSTANTS)
    rows = jax.tree.map(lambda leaf: leaf + rng.normal(size=(n, *leaf.shape)) / 4, start)
    return problem, rows, lambda params, draw: jax.vmap(jax.grad(loss))(params, data[:, None])


def trained(optimizer, params, grad_fn, steps=ITERATIONS):
    def one(carry, _):
        updates, state = optimizer.update(None, carry[1], carry[0], grad_fn=grad_fn)
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(one, (params, optimizer.init(params)), length=steps)[0][0]


def assert_like_a_run(method, network, *places, key=3):
    """Each place is the arguments of `from_method` that say where the nodes lie."""
    problem, rows, grad_fn = task(network.n)
    trace = mg.run(method, problem, network, iterations=ITERATIONS, records=2, x0=rows, key=key)
    for place in places:
        facts = {**CONSTANTS, "iterations": ITERATIONS, "key": key, **place}
        optimizer = mg.optim.from_method(method, network, **facts)
        found = jax.jit(lambda rows: trained(optimizer, rows, grad_fn))(rows)  # noqa: B023
        for leaf, expected, start in zip(
            *map(jax.tree.leaves, (found, trace.x, rows)), strict=True
        ):
            assert np.isfinite(leaf).all() and not np.allclose(leaf, start)
            np.testing.assert_allclose(leaf, expected[0], rtol=0, atol=1e-10, err_msg=method.label)
