"""The ways to put nodes on devices. Those that need more than two are in tests/scale."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

import mgadsgd_jax as mg
from tests.methods.table import all_but_some_are_exhaustive, exhaustive_unless
from tests.optim.toy import PARAMS, RING, TARGETS, N, assert_close, gradients, train
from tests.scale.traffic import collectives

EXPLICIT = jax.make_mesh((2,), ("nodes",))
PAIR = mg.networks.with_failures(mg.networks.path(2), 0.3)
M = mg.methods
BUILDS = {
    "adam": lambda net, **more: mg.optim.decentralize(
        optax.chain(optax.add_noise(0.1, 0.5, key=0), optax.adam(0.1)), net, tracking=True, **more
    ),
    "mgadsgd": lambda net, **more: mg.optim.mgadsgd(net, 0.1, theta=0.3, depth=2, **more),
    "decentlam": lambda net, **more: mg.optim.decentlam(net, 0.1, **more),
    "sgp": lambda net, **more: mg.optim.from_method(M.sgp(stepsize=0.1), net, **more),
    "choco": lambda net, **more: mg.optim.decentralize(
        optax.sgd(0.1), mg.networks.path(net.n), compressor="random-k:3", **more
    ),
}


def steps(optimizer, params, state=None):
    def one(carry, _):
        updates, state = optimizer.update(jax.tree.map(jnp.sin, carry[0]), carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(one, (params, state or optimizer.init(params)), length=3)[0][0]


def sharded(tree, mesh):
    return jax.device_put(tree, NamedSharding(mesh, P(*mesh.axis_names)))


@all_but_some_are_exhaustive("decentlam", among=BUILDS)
def test_inside_shard_map_and_pmap_with_a_state_from_inside_or_outside(name):
    def mapped(function):
        return jax.jit(
            jax.shard_map(function, mesh=EXPLICIT, in_specs=P("nodes"), out_specs=P("nodes"))
        )

    ways = [(mapped, mg.networks.with_failures(RING, 0.3)), (lambda f: jax.pmap(f, "nodes"), PAIR)]
    for place, (on_devices, network) in enumerate(ways):
        params = jax.tree.map(lambda leaf: leaf[: network.n], TARGETS)  # noqa: B023
        expected = steps(BUILDS[name](network), params)
        optimizer = BUILDS[name](network, axis_name="nodes")
        params = params if place else sharded(params, EXPLICIT)
        run = on_devices(lambda *carry: steps(optimizer, *carry))  # noqa: B023
        assert_close(run(params), expected)
        assert_close(run(params, optimizer.init(params)), expected)


@all_but_some_are_exhaustive("adam", among=BUILDS)
@pytest.mark.parametrize("given", [exhaustive_unless(False, True), False])
def test_explicit_axes_need_no_set_mesh_and_no_mesh_argument(name, given):
    optimizer = BUILDS[name](RING, mesh=EXPLICIT if given else None)
    params = sharded(TARGETS, EXPLICIT)
    state = optimizer.init(params)
    assert all(len(leaf.devices()) == 2 for leaf in jax.tree.leaves(state))
    run = jax.jit(lambda *carry: steps(optimizer, *carry)).lower(params, state).compile()
    assert collectives(run.as_text()) == {"collective-permute"}
    assert_close(run(params, state), steps(BUILDS[name](RING), TARGETS))


def test_gossip_follows_sharded_arrays():
    mesh, V = Mesh(np.array(jax.devices()), ("x",)), TARGETS["b"]
    arcs = mg.networks.from_matrix(
        np.triu(np.ones((N, N)), -1) / np.triu(np.ones((N, N)), -1).sum(0), directed=True
    )
    C = np.linalg.matrix_power(arcs.matrix(), 2)
    cases = [
        (lambda V, **more: mg.gossip.plain(RING, V, **more), RING.matrix() @ V),
        (lambda V, **more: mg.gossip.push_sum(arcs, V, 2, **more), C @ V / C.sum(1)[:, None]),
    ]
    for gossip, expected in cases:
        found = gossip(sharded(V, mesh))
        assert_close(found, expected)
        assert found.sharding.spec[0] == "x"
        program = jax.jit(lambda V: gossip(V, axis_name="x")).lower(sharded(V, mesh))  # noqa: B023
        assert collectives(program.compile().as_text()) == {"collective-permute"}
    pair = jax.pmap(lambda v: mg.gossip.plain(mg.networks.path(2), v, axis_name="x"), "x")(V[:2])
    assert_close(pair, mg.networks.path(2).matrix() @ V[:2])


def test_a_derivative_passes_through_messages_in_half_precision():
    mesh = Mesh(np.array(jax.devices()), ("nodes",))

    def first_node(V):
        return mg.gossip.plain(RING, V, mesh=mesh).astype(float)[0]

    slopes = jax.jit(jax.grad(first_node))(jnp.ones(N, jnp.bfloat16))
    assert_close(slopes.astype(float), RING.matrix()[0], 0.004)


def test_nothing_is_gathered_or_left_unmixed_in_silence():
    sgd, mesh = optax.sgd(0.1), Mesh(np.array(jax.devices()), ("x",))
    optimizer, params = mg.optim.decentralize(sgd, RING), sharded(PARAMS, mesh)
    with pytest.warns(RuntimeWarning, match="gather all nodes.*axis_name="):
        state = optimizer.init(params)
    for call in (lambda p: optimizer.update(p, state, p), lambda p: mg.gossip.plain(RING, p)):
        with pytest.warns(RuntimeWarning, match="gather all nodes.*axis_name="):
            jax.jit(call).trace(params)
    crossed = Mesh(np.array(jax.devices())[None], ("model", "x"))
    with pytest.warns(RuntimeWarning, match="sharded along 'x'"):
        mg.optim.decentralize(sgd, RING, mesh=crossed).init(
            jax.device_put(PARAMS, NamedSharding(crossed, P("x")))
        )

    pair = mg.optim.decentralize(sgd, PAIR)
    with pytest.warns(RuntimeWarning, match="gossiping alone.*axis_name="):
        jax.pmap(pair.init)(np.ones((2, 2)))
    with pytest.raises(mg.InputError, match=r"shape \(3,\).*axis_name="):
        jax.pmap(pair.init)(np.ones((2, 3)))
    named = mg.optim.decentralize(sgd, RING, axis_name="nodes")
    with pytest.raises(mg.InputError, match="no axis is named 'nodes'"):
        named.update(PARAMS, named.init(PARAMS), PARAMS)
    with pytest.raises(mg.InputError, match="leading axis of length 3"):
        jax.pmap(named.init, "nodes")(np.ones((2, 4)))
    with pytest.raises(mg.InputError, match="key of its own"):
        jax.pmap(BUILDS["adam"](PAIR, axis_name="nodes").init)(np.ones((2, 3)))
    with pytest.raises(mg.InputError, match="unknown axis_name 'node'"):
        mg.optim.decentralize(sgd, RING, mesh=EXPLICIT, axis_name="node")


def test_a_shard_map_over_seeds_still_gossips_within_each_device():
    optimizer, seeds = mg.optim.decentralize(optax.sgd(0.1), RING), np.stack([TARGETS["b"]] * 2)
    with warnings.catch_warnings(action="error"):
        found = jax.pmap(lambda X: steps(optimizer, X))(seeds)
    assert_close(found[1], steps(optimizer, seeds[1]))


OVERLAPPED = {
    "plain": {},
    "tracking": {"tracking": True},
    "compressed": {"compressor": "top-k:2"},  # of the 2 entries that these tests have
    "push-sum": {"gossip": "push-sum"},
}


@pytest.mark.parametrize("options", OVERLAPPED.values(), ids=list(OVERLAPPED))
def test_with_cta_no_message_depends_on_the_gradient(options):
    def is_late(order):
        """Whether any message is computed from the gradient."""
        optimizer = mg.optim.decentralize(
            optax.adam(0.1), RING, order=order, mesh=EXPLICIT, **options
        )
        state = jax.eval_shape(optimizer.init, X := PARAMS["b"])
        program = jax.make_jaxpr(optimizer.update)(X, state, X).jaxpr
        reached, late = {id(program.invars[0])}, False
        for equation in program.eqns:
            if reached & set(map(id, equation.invars)):
                reached |= set(map(id, equation.outvars))
                late |= "ppermute" in str(equation)
        return late

    assert is_late("atc") and not is_late("cta")


@pytest.mark.parametrize("name", [exhaustive_unless(n == "tracking", n) for n in OVERLAPPED])
def test_cta_is_the_recursion_that_it_says(name):
    network = RING
    if name == "push-sum":
        arcs = np.triu(np.ones((N, N)), -1)
        network = mg.networks.from_matrix(arcs / arcs.sum(0), directed=True)
    W, X, w = network.matrix(), TARGETS["b"][::-1], np.ones((N, 1))
    optimizer = mg.optim.decentralize(optax.sgd(0.1), network, order="cta", **OVERLAPPED[name])
    found = train(optimizer, {"b": X}, gradients, steps=4)[0]["b"]
    S = G = 0 * X
    for _ in range(4):
        G, before = X - TARGETS["b"], G
        S = W @ S + G - before if name == "tracking" else G
        X, w = (W @ (w * X) - 0.1 * S) / (W @ w), W @ w
    assert_close(found, X)
