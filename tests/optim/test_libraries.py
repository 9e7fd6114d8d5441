"""Ordinary uses of JAX, optax and Flax, around a run or a transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import mgadsgd_jax as mg
from tests import samples
from tests.methods.table import exhaustive_unless

X = np.arange(12.0).reshape(6, 2)


def test_each_node_and_seed_draws_its_own_noise():
    noise = optax.add_noise(1.0, 0.5, key=0)
    optimizer = mg.optim.decentralize(noise, samples.ring())
    updates, _ = optimizer.update(0 * X, optimizer.init(0 * X), 0 * X)
    assert len(np.unique(np.round(updates, 8))) == X.size
    method = mg.methods.decentralized(optimizer=noise)
    x = mg.run(method, samples.quadratic(0), samples.ring(), rounds=1, seeds=2).x
    assert (x[0] - x[1]).std(0).min() > 0.01


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.polyak_sgd(), optax.lookahead(optax.sgd(0.1), 2, 0.5)]
)
def test_an_optimizer_that_needs_more_than_gradients_says_so(optimizer):
    method = mg.methods.decentralized(optimizer=optimizer)
    with pytest.raises(mg.InputError, match="more than gradients"):
        mg.run(method, samples.quadratic(), samples.ring(), rounds=1)


def test_a_value_for_each_node_asks_for_node_args():
    optimizer = mg.optim.decentralize(optax.polyak_sgd(), samples.ring())
    with pytest.raises(mg.InputError, match="node_args"):
        optimizer.update(X, optimizer.init(X), X, value=jnp.ones(6))


def test_a_mesh_with_explicit_axes():
    mesh = jax.make_mesh((2,), ("nodes",))
    spread, alone = (mg.optim.tracked(samples.ring(), 0.1, 0.1, mesh=m) for m in (mesh, None))
    params = jax.device_put(X, NamedSharding(mesh, PartitionSpec("nodes")))
    found = jax.jit(spread.update)(params, spread.init(params), params)[0]
    np.testing.assert_allclose(found, jax.jit(alone.update)(X, alone.init(X), X)[0], atol=1e-13)


def test_a_run_inside_the_users_mesh():
    arguments = mg.methods.mgadsgd(depth=2), samples.quadratic(), samples.ring()
    with jax.set_mesh(jax.make_mesh((2,), ("data",))):
        inside = mg.run(*arguments, rounds=8)
    np.testing.assert_array_equal(inside.x, mg.run(*arguments, rounds=8).x)


def test_an_old_rbg_key_is_its_new_form():
    key, algorithm = (
        jax.random.key(1, impl="rbg"),
        mg.build(mg.methods.dsgd(), samples.quadratic(), samples.ring(), rounds=1),
    )
    new, old = (algorithm.init(each).keys.nodes for each in (key, jax.random.key_data(key)))
    np.testing.assert_array_equal(new, old)


def test_the_iterate_of_an_nnx_optimizer():
    nnx = pytest.importorskip("flax.nnx")
    keys = jax.random.split(jax.random.key(0), 6)
    model = nnx.vmap(lambda key: nnx.Linear(2, 1, rngs=nnx.Rngs(key)))(keys)
    optimizer = nnx.Optimizer(model, mg.optim.tracked(samples.ring(), 0.1, 0.1), wrt=nnx.Param)
    params = nnx.state(model, nnx.Param)
    found = mg.optim.eval_params(optimizer.opt_state, params)
    assert jax.tree.structure(found) == jax.tree.structure(params)
    jax.tree.map(np.testing.assert_array_equal, found, params)


@pytest.mark.parametrize("route", ["as_a_problem", exhaustive_unless(False, "in_an_optax_loop")])
def test_the_convolutional_example_learns(route):
    from experiments.examples import flax_cnn

    assert getattr(flax_cnn, route)(40) > 0.7
