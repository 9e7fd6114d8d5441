"""Any method in an optax loop."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh

import mgadsgd_jax as mg
from tests.methods import own
from tests.methods.table import all_but_some_are_exhaustive
from tests.optim.every_method import ACCEPTED, NAMES, assert_like_a_run, method_named, trained
from tests.optim.toy import PARAMS, RING, TARGETS, N, assert_close, gradients, step, train

pytestmark = pytest.mark.filterwarnings("ignore:.*ended above its start")
MESH = Mesh(np.array(jax.devices()), ("nodes",))
LOSSY = mg.networks.with_failures(RING, 0.3)
M = mg.methods


def grad_fn(params, draw):
    return gradients(params)


@all_but_some_are_exhaustive("lead", among=ACCEPTED)
def test_it_gives_the_iterates_of_run_on_one_device_and_on_a_mesh(name):
    assert_like_a_run(method_named(name), RING, {}, {"mesh": MESH})


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "network"),
    [
        (method_named("scaffnew"), LOSSY),
        (method_named("apm-c"), mg.networks.base_graph(N)),
        (method_named("mgadsgd", average=True), mg.networks.random_matchings(RING)),
        (method_named("choco-sgd", order="cta", compressor="random-k:4"), RING),
        (
            method_named("push-pull"),
            mg.networks.with_failures(mg.networks.directed_ring(N), 0.3),
        ),
        (method_named("sgp"), mg.networks.equitopo(N)),
        (method_named("decentralized", optimizer=optax.noisy_sgd(0.1, key=0)), RING),
        (method_named("decentralized", local_steps=2, order="cta"), LOSSY),
    ],
    ids=lambda value: value.name,
)
def test_on_other_networks_and_with_other_options(method, network):
    assert_like_a_run(method, network, {}, {"mesh": MESH})


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["twice", "growing"])
def test_a_users_own_method_even_with_gradients_and_gossip_at_its_start(kind):
    assert_like_a_run(own.method_of(own.KINDS[kind]), LOSSY, {}, {"mesh": MESH})


class Doubled(NamedTuple):
    twice: Any

    @property
    def x(self):
        return self.twice / 2


def test_a_method_for_arrays_that_computes_what_it_reports():
    class Method(own.Descent):
        def init(self, X, oracle, mixer):
            return Doubled(2 * X)

        def step(self, state, k, oracle, mixer):
            return Doubled(2 * mixer(self.moved(state, oracle)).clip(-1, 1))

        def cost(self):
            return own.Cost(1, 1, 1)

    optimizer, X = mg.optim.from_method(own.method_of(Method), RING), PARAMS["b"]
    found = trained(optimizer, X, lambda X, draw: X - TARGETS["b"], steps=3)
    for _ in range(3):
        X = (RING.matrix() @ (X - 0.1 * (X - TARGETS["b"]))).clip(-1, 1)
    assert_close(found, X)


def test_draw_numbers_the_minibatches_of_an_update():
    batches, X = np.random.default_rng(0).normal(size=(3, N, 2)), PARAMS["b"]
    optimizer = mg.optim.from_method(M.local_dsgd(stepsize=0.1, local_steps=3), RING)
    found = trained(optimizer, X, lambda X, draw: X - jnp.asarray(batches)[draw], steps=1)
    for batch in batches:
        X = X - 0.1 * (X - batch)
    assert_close(found, RING.matrix() @ X)


def test_given_gradients_serve_where_they_are_taken_at_the_parameters():
    optimizer = mg.optim.from_method(M.dsgt(stepsize=0.1), RING)
    params, state = train(optimizer, steps=7)
    assert_close(params, trained(optimizer, PARAMS, grad_fn))
    assert_close(params, train(optax.chain(optax.masked(optimizer, False), optimizer), steps=7)[0])
    moved = jax.tree.map(lambda leaf: leaf + 5, params)
    plain, shifted = (step(optimizer, p, state, gradients(params))[0] for p in (params, moved))
    assert_close(shifted, jax.tree.map(lambda leaf: leaf + 5, plain))


def test_leaves_keep_their_dtypes_and_the_state_is_plain():
    def tree(b):
        kinds = {name: jnp.asarray(b, name) for name in ("bfloat16", "float32")}
        return kinds | {"none": None, "count": jnp.arange(N)}

    def seen(params, draw):
        chex.assert_trees_all_equal_shapes_and_dtypes(params, tree(PARAMS["b"]))
        return params

    optimizer = mg.optim.from_method(M.mgadsgd(stepsize=0.1, theta=0.3, depth=2), RING)
    params = tree(PARAMS["b"])
    after = trained(optimizer, params, seen, steps=2)
    chex.assert_trees_all_equal_shapes_and_dtypes(after, params)
    assert_close(after["bfloat16"].astype(float), after["float32"], 0.02)
    x, z = optimizer.init(params).variables
    assert not jax.tree.leaves(x) and z["bfloat16"].dtype == np.float32


def test_the_step_size_can_be_injected_and_differentiated():
    def build(rate):
        return mg.optim.from_method(M.exact_diffusion(stepsize=rate), RING)

    def final(rate):
        optimizer = optax.inject_hyperparams(build)(rate)
        return trained(optimizer, PARAMS, grad_fn, steps=3)["b"].sum()

    value, slope = jax.value_and_grad(final)(0.1)
    mean = PARAMS["b"].sum() - TARGETS["b"].sum()  # which falls by 1 − rate in each step
    assert_close((value, slope), (TARGETS["b"].sum() + 0.9**3 * mean, -3 * 0.9**2 * mean), 1e-10)


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(ACCEPTED)))
def test_a_method_that_needs_rows_is_refused(name):
    with pytest.raises(mg.InputError, match=r"finite sum.*only gradients"):
        mg.optim.from_method(M.get(name), RING)


@pytest.mark.parametrize(
    ("method", "network", "message"),
    [
        (M.dsgd(), RING, "give from_method L="),
        (M.daccgd(stepsize=0.1), RING, "set depth yourself"),
        (M.dsgd(stepsize=0.1, average=True), RING, "iterations="),
        (M.mudag(stepsize=0.1, momentum=0.5, batch=4), RING, "exact gradients"),
        (M.choco_sgd(stepsize=0.1), LOSSY, "fixed network"),
        (M.extra(stepsize=0.1), mg.networks.directed_ring(N), "symmetric"),
        (M.dsgd, RING, "must be a Method"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_is_refused_at_once(method, network, message):
    with pytest.raises(mg.InputError, match=message):
        mg.optim.from_method(method, network)


def test_bad_calls():
    class Full(own.Growing):
        def moved(self, state, oracle):
            return state.x - oracle.full(state.x)

    with pytest.raises(mg.InputError, match="exact gradients beside"):
        mg.optim.from_method(own.method_of(Full), RING).init(PARAMS)
    with pytest.raises(mg.InputError, match="iterations"):
        mg.optim.from_method(M.dsgd(stepsize=0.1), RING, iterations=0)
    optimizer = mg.optim.from_method(M.damped(stepsize=0.1, theta=0.3), RING)
    state = optimizer.init(PARAMS)
    for grads, extra, message in [
        (None, {}, "no gradients"),
        (PARAMS, {}, "other points"),
        (None, {"grad_fn": lambda params, draw: mg.optim.average(params)}, r"grads\['b'\]"),
        (None, {"grad_fn": lambda params, draw: (1.0, params)}, "shaped like"),
    ]:
        with pytest.raises(mg.InputError, match=message):
            optimizer.update(grads, state, PARAMS, **extra)
    with pytest.raises(mg.InputError, match="does not fit"):
        optimizer.update(None, state, {"b": PARAMS["b"]}, grad_fn=grad_fn)
