"""Run by test_devices.py in a process of its own, since JAX fixes its devices when it starts.

With `--exhaustive`, it runs the costly checks in place of the quick ones.
"""

import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver import compiling, placement
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.parts.budget import Budget
from tests import samples
from tests.mixers import by_neighbour
from tests.optim import every_method
from tests.scale.traffic import bytes_sent, collectives, links, permutes

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 8)
warnings.filterwarnings("ignore", ".*(ended above its start|can hardly move)")

METHOD = mg.methods.mgadsgd(stepsize=0.1, theta=0.1, depth=3)
A, Y = samples.table(90, 4, 3)


DEVICES = np.array(jax.devices())
MESH, RING, SGD = Mesh(DEVICES, ("nodes",)), mg.networks.ring(8), optax.sgd(0.1)
ONLY_PERMUTES = {"collective-permute"}
# 18 leaves, with about 10,000 entries.
SHAPES = [(32,), (32, 24), (24,), (24, 100), (24,), ()] * 3


def same_as_on_one_device(method, problem, network, **options):
    options |= {"iterations": 12, "seeds": 3, "records": 4}
    one = mg.run(method, problem, network, devices=jax.devices()[:1], **options)
    eight = mg.run(method, problem, network, spread="nodes", **options)
    for pair in zip(*(jax.tree.leaves((t.metrics, t.x)) for t in (one, eight)), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-10, atol=1e-13, err_msg=method.label)


def compiled_run(method, problem, network):
    """The job, and its program without the records."""
    plan = Plan.of(method, problem, network, Budget("iterations", 5), 2)
    job = Job([plan], np.arange(2), jax.random.key(0), spread="nodes")
    compiled = compiling.compile_for(job, job.placement)
    lines = compiled.advance.as_text().splitlines()
    in_steps = "\n".join(line for line in lines if not ("record" in line and " all-" in line))
    return job, compiled, in_steps


def model(n, dtype=np.float32):
    rng = np.random.default_rng(0)
    return [jnp.asarray(rng.normal(size=(n, *shape)), dtype) for shape in SHAPES]


def step_of(optimizer, params):
    """The compiled step's text, and the parameters after four of them."""

    def step(params, state):
        grads = jax.tree.map(jnp.sin, params)
        updates, state = optimizer.update(grads, state, params)
        return optax.apply_updates(params, updates), state

    carry = params, optimizer.init(params)
    compiled = jax.jit(step).lower(*carry).compile()
    for _ in range(4):
        carry = jax.block_until_ready(compiled(*carry))
    return compiled.as_text(), carry[0]


def assert_alike(found, expected, tolerance=1e-5):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(np.asarray(a, float), np.asarray(b, float), atol=tolerance)


def uneven_blocks():
    """19 nodes do not divide by 8, shards are unequal, and the graph has a hub or is random."""
    problem = mg.problems.softmax(sparse.csr_array(A * (A > 0)), Y, 19, 0.1, "dirichlet:0.5")
    same_as_on_one_device(METHOD, problem, mg.networks.star(19), worst=True)
    lossy = mg.networks.with_failures(mg.networks.erdos_renyi(19), links=0.2, nodes=0.1, burst=2)
    same_as_on_one_device(mg.methods.tracked(depth=3), mg.problems.ridge(A, Y, 19, 0.1), lossy)


def a_run_keeps_its_data_apart_and_sums_only_for_records():
    problem = mg.problems.logistic(A[:80], Y[:80] > 0, 16)
    job, compiled, in_steps = compiled_run(METHOD, problem, mg.networks.ring(16))
    shared = placement.put(compiled.shared, job.placement.of_data).tree
    for shard in shared.algorithm.oracle.model.features.values.addressable_shards:
        rows = np.concatenate(problem.shards[2 * shard.device.id : 2 * shard.device.id + 2])
        np.testing.assert_array_equal(shard.data.reshape(-1, 4), A[rows])
    assert collectives(compiled.advance.as_text()) == {"collective-permute", "all-reduce"}
    assert collectives(in_steps) == ONLY_PERMUTES
    assert {(sender - receiver) % 8 for sender, receiver in links(in_steps)} == {1, 7}


# The network, the compressor, the dtype, the copies of the model that are needed, and the links.
TRAFFIC = [
    (mg.networks.one_peer_exponential(8), None, np.float32, 1, 1),
    (mg.networks.base_graph(8), None, np.float32, 1, 1),
    (RING, None, jnp.bfloat16, 2, 2),
    (RING, "top-k:0.01", np.float32, 0.04, 2),
    (RING, "sign", np.float32, 0.06, 2),
]


def only_what_is_needed_is_sent(compare=False):
    for network, compressor, dtype, needed, peers in TRAFFIC:
        build = partial(mg.optim.decentralize, SGD, network, compressor=compressor)
        params = model(8, dtype)
        text, found = step_of(
            build(mesh=MESH), jax.device_put(params, NamedSharding(MESH, P("nodes")))
        )
        d, sent = sum(leaf[0].size for leaf in params), bytes_sent(text)
        assert collectives(text) == ONLY_PERMUTES
        assert sent <= 1.1 * needed * d * np.dtype(dtype).itemsize, (network, compressor, sent)
        bits = 8 * np.dtype(dtype).itemsize * d
        bits = mg.compressors.get(compressor).bits(d) if compressor else bits
        assert sent == peers * -(-bits // 8)
        assert permutes(text) <= 4  # the leaves share a message
        if compare:
            assert_alike(
                found, step_of(build(), params)[1], 0.05 if dtype == jnp.bfloat16 else 1e-5
            )
        if compare and dtype == np.float32:
            options = {"stepsize": 0.01} | ({"compressor": compressor} if compressor else {})
            method = mg.methods.get("choco-sgd" if compressor else "dsgd", **options)
            problem = mg.problems.from_loss(lambda x, _: x @ x, np.ones(d), np.ones(8), 8, "iid")
            charged = mg.run(method, problem, network, iterations=1, records=2).bits[-1]
            assert sent == peers * -(-charged // 8)


def a_matching_is_one_permute_for_each_pair():
    network, X = mg.networks.random_matchings(mg.networks.complete(8)), model(8)[0]
    optimizer = mg.optim.decentralize(SGD, network, mesh=MESH)
    text, _ = step_of(optimizer, jax.device_put(X, NamedSharding(MESH, P("nodes"))))
    assert collectives(text) == ONLY_PERMUTES
    assert permutes(text) == 8 * 7 // 2  # branches, of which a round takes up to four
    assert all(len(links(line)) <= 2 for line in text.splitlines())
    assert bytes_sent(text) == 4 * X[0].nbytes


def on_a_mesh_of_nodes_and_model():
    ring, params = mg.networks.ring(4), model(4)[:3]
    specs = [P("nodes", "model"), P("nodes", "model", None), P("nodes")]
    build = partial(mg.optim.decentralize, optax.adam(0.1), ring, tracking=True)
    expected = step_of(build(), params)[1]
    for mesh, explicit in [
        (Mesh(DEVICES.reshape(2, 4), ("model", "nodes")), False),
        (jax.make_mesh((4, 2), ("nodes", "model")), True),
    ]:
        placed = jax.device_put(params, [NamedSharding(mesh, spec) for spec in specs])
        optimizer = build(mesh=mesh)
        for state in (optimizer.init(placed), jax.jit(optimizer.init)(placed)):
            for moment, leaf in zip(state.inner_state[0].mu, placed, strict=True):
                assert moment.sharding.is_equivalent_to(leaf.sharding, leaf.ndim)
        text, found = step_of(optimizer, placed)
        assert collectives(text) == ONLY_PERMUTES
        assert bytes_sent(text) == 2 * 2 * 4 * (32 // 2 + 32 * 24 // 2 + 24)
        assert permutes(text) == (2 if explicit else 12)
        assert_alike(found, expected)


def every_method_with_its_nodes_spread():
    """On blocks of two or three nodes; and with one node a device, it sends what it is charged."""
    rough = mg.problems.ridge(A, Y, 19, 0.1, "dirichlet:2")
    with jax.enable_x64(False):
        wide = mg.problems.ridge(*samples.table(32, 400, 3), 8, 1.0)
    for name in every_method.NAMES:
        options = every_method.OPTIONS.get(name, {})
        method = mg.methods.get(name, **options)
        same_as_on_one_device(method, rough, mg.networks.erdos_renyi(19))
        with jax.enable_x64(False):
            job, _, text = compiled_run(method, wide, RING)
        if method.definition.centralised:
            assert collectives(text) == {"all-reduce"}, name
            continue
        assert collectives(text) == ONLY_PERMUTES, name
        plan, seeds = job.plan, job.placement.width
        if "depth" not in plan.recursion.parameters() and name != "apm-c":  # these loop
            bits = np.diff(plan.context.spent(plan.recursion, np.arange(1, 30))["bits"]).max()
            assert bytes_sent(text) == 2 * seeds * -(-bits // 8), (name, bytes_sent(text), bits)


def every_method_in_an_optax_loop():
    """On explicit axes, with the model sharded too."""
    mesh, ring = jax.make_mesh((4, 2), ("nodes", "model")), mg.networks.ring(8)
    start = {"w": np.cos(np.arange(8 * 64.0)).reshape(8, 2, 32), "b": np.sin(np.arange(8.0))}
    specs = {
        "w": NamedSharding(mesh, P("nodes", None, "model")),
        "b": NamedSharding(mesh, P("nodes")),
    }
    for name in every_method.ACCEPTED:
        facts = {**every_method.CONSTANTS, "iterations": every_method.ITERATIONS}
        optimizer = mg.optim.from_method(every_method.method_named(name), ring, **facts)
        grad_fn = lambda params, draw: jax.tree.map(jnp.sin, params)  # noqa: E731
        train = jax.jit(partial(every_method.trained, optimizer, grad_fn=grad_fn))
        spread = train.lower(placed := jax.device_put(start, specs)).compile()
        assert_alike(*map(jax.tree.leaves, (spread(placed), train(start))), 1e-10)
        compresses = "compressor" in mg.methods.get(name).definition.options
        assert compresses or "all-gather" not in collectives(spread.as_text()), name


def networks_that_change():
    arcs = [np.roll(np.eye(8), shift, 0) + np.eye(8) + np.eye(8, k=3) for shift in (1, 2)]
    uneven = mg.networks.periodic([C / C.sum(0) for C in arcs], directed=True)
    dsgd, deep = mg.methods.dsgd(), mg.methods.mg_dsgd(depth=3)
    for method, network, copies in [
        (dsgd, mg.networks.equitopo(8), 1),
        (dsgd, mg.networks.one_peer_exponential(8), 1),
        (dsgd, mg.networks.random_matchings(mg.networks.complete(8)), None),
        (deep, mg.networks.random_matchings(mg.networks.erdos_renyi(19)), None),
        (deep, mg.networks.base_graph(19), None),
        (mg.methods.push_pull(), uneven, 4),
        (mg.methods.sgp(), uneven, None),
    ]:
        problem = mg.problems.ridge(A, Y, network.n, 0.1)
        same_as_on_one_device(method, problem, network)
        job, _, text = compiled_run(method, problem, network)
        assert collectives(text) == ONLY_PERMUTES
        assert copies is None or bytes_sent(text) == copies * job.placement.width * problem.d * 8


def each_neighbour_hears_only_its_own_message():
    arcs = mg.networks.with_failures(mg.networks.directed_exponential(19), 0.3)
    drawn = mg.networks.from_function(samples.random_links(19), 19)
    problem = mg.problems.ridge(A, Y, 19, 0.1)
    for network in (mg.networks.star(19), arcs, drawn):
        for way in by_neighbour.WAYS:
            same_as_on_one_device(by_neighbour.method_of(way), problem, network)
    for method in (mg.methods.dsgd(), mg.methods.damped()):
        same_as_on_one_device(method, problem, drawn)


QUICK = [
    uneven_blocks,
    a_run_keeps_its_data_apart_and_sums_only_for_records,
    only_what_is_needed_is_sent,
    on_a_mesh_of_nodes_and_model,
]
COSTLY = [
    partial(only_what_is_needed_is_sent, compare=True),
    a_matching_is_one_permute_for_each_pair,
    networks_that_change,
    each_neighbour_hears_only_its_own_message,
    every_method_in_an_optax_loop,
    every_method_with_its_nodes_spread,
]

if __name__ == "__main__":
    for check in COSTLY if "--exhaustive" in sys.argv else QUICK:
        check()
