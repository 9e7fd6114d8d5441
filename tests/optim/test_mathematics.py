"""The transformations against `mg.run`, NumPy transcriptions and centralised training."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from experiments.examples.digits import train_and_test
from mgadsgd_jax.mixers.models import ProductMixer
from tests.optim.toy import PARAMS, RING, START, STEPS, TARGETS, N, assert_close, gradients, train


def squared_distance(params, batch):
    squares = sum(((batch[name] - params[name][None]) ** 2).sum() for name in params)
    return squares / len(batch["b"]) / 2


@pytest.fixture(scope="module")
def problem():
    return mg.problems.from_loss(squared_distance, START, TARGETS, N, "contiguous", L=1, mu=0.5)


def run(method, problem):
    trace = mg.run(method, problem, RING, iterations=25, records=2)
    return jax.tree.map(lambda leaf: leaf[0], trace.x), trace


@pytest.mark.parametrize("name", ["mgadsgd", "tracked", "damped"])
@pytest.mark.parametrize("scheduled", [False, True])
def test_an_optax_loop_gives_the_iterates_of_run(problem, name, scheduled):
    options = {"stepsize": 0.1, "momentum": 0.3, "depth": 2}
    if scheduled:
        # optax computes in float32, so only exact values are the same in any two programs.
        options |= {"stepsize": optax.linear_schedule(0.25, 0.0625, 16), "momentum": None}
    expected, _ = run(mg.methods.get(name, batch="full", average=False, **options), problem)
    _, state = train(getattr(mg.optim, name)(RING, mu=0.5, **options), steps=25)
    assert_close(mg.optim.eval_params(state), expected, 1e-10)


@pytest.mark.parametrize(("gossip", "tracking"), [("fga", False), ("chebyshev", True)])
def test_decentralize_gives_the_iterates_of_run(problem, gossip, tracking):
    inner = optax.chain(optax.clip_by_global_norm(2.0), optax.adamw(0.1))
    options = {"gossip": gossip, "depth": 2, "tracking": tracking}
    method = mg.methods.decentralized(optimizer=inner, batch="full", **options)
    expected, trace = run(method, problem)
    params, _ = train(mg.optim.decentralize(inner, RING, **options), steps=25)
    assert_close(params, expected, 1e-10)
    assert mg.optim.consensus_error(params) == pytest.approx(trace.consensus[0, -1])
    assert (trace.rounds[-1], trace.vectors[-1]) == (50, 100 if tracking else 50)


@pytest.mark.parametrize("name", ["qg-dsgdm", "decentlam"])
def test_momentum_gives_the_iterates_of_run(problem, name):
    options = {"stepsize": optax.linear_schedule(0, 0.25, 16), "momentum": 0.7}
    expected, _ = run(mg.methods.get(name, batch="full", **options), problem)
    params, _ = train(getattr(mg.optim, name.replace("-", "_"))(RING, **options), steps=25)
    assert_close(params, expected, 1e-10)


@pytest.mark.parametrize(("name", "tracking"), [("local-dsgd", False), ("k-gt", True)])
def test_local_steps_give_the_iterates_of_run(problem, name, tracking):
    expected, _ = run(mg.methods.get(name, stepsize=0.1, local_steps=3, batch="full"), problem)
    optimizer = mg.optim.decentralize(optax.sgd(0.1), RING, tracking=tracking, local_steps=3)
    assert_close(train(optimizer, steps=75)[0], expected, 1e-10)


@pytest.mark.parametrize("n", [N, 80])  # a dense product, and neighbour lists
def test_mgadsgd_is_the_papers_recursion_from_the_given_start(n):
    network, (gamma, theta, mu, eta) = mg.networks.ring(n), (0.1, 0.3, 0.0, 0.4)
    W, rng = network.matrix(), np.random.default_rng(1)
    start, targets = rng.normal(size=(2, n, 3))

    def fga(V):
        before = V
        for _ in range(2):
            V, before = (1 + eta) * W @ V - eta * before, V
        return V

    X = Y = Z = start
    for _ in range(STEPS):
        Z = fga((theta / gamma * Z + mu * Y - (Y - targets)) / (theta / gamma + mu))
        X = fga((1 - theta) * X + theta * Z)
        Y = (1 - theta) * X + theta * Z
    options = {"stepsize": gamma, "momentum": theta, "depth": 2, "eta": eta}
    for factory in (mg.optim.mgadsgd, optax.inject_hyperparams(mg.optim.mgadsgd)):
        params, state = train(factory(network, **options), start, lambda Y: Y - targets)
        assert_close((params, mg.optim.eval_params(state)), (Y, X))


def test_tracking_is_gradient_tracking_and_removes_the_bias():
    W, X = RING.matrix(), PARAMS["b"]
    S = X - TARGETS["b"]
    for _ in range(STEPS):
        X, before = W @ (X - 0.1 * S), X
        S = W @ S + X - before
    optimizer = mg.optim.decentralize(optax.sgd(0.1), RING, tracking=True)
    assert_close(train(optimizer)[0]["b"], X)
    best = jax.tree.map(lambda leaf: np.broadcast_to(leaf.mean(0), leaf.shape), TARGETS)
    assert_close(train(optimizer, steps=400)[0], best, 1e-10)


@pytest.mark.parametrize("momentum", [None, 0.9])
def test_sgd_on_a_complete_graph_is_centralised_sgd(momentum):
    def gradient(params):  # not linear, so that the mean of the gradients is not trivial
        return jax.tree.map(jnp.tanh, gradients(params))

    sgd = optax.sgd(0.3, momentum)

    def mean_gradient(x):
        return jax.tree.map(lambda g: g.mean(0), gradient(jax.tree.map(lambda a: a[None], x)))

    central, _ = train(sgd, START, mean_gradient)
    params, _ = train(mg.optim.decentralize(sgd, mg.networks.complete(N)), PARAMS, gradient)
    assert_close(params, mg.optim.replicate(central, N))


def test_a_changing_network_changes_from_step_to_step_and_alike_for_every_dtype():
    optimizer = mg.optim.decentralize(optax.sgd(0.0), mg.networks.with_failures(RING, 0.5))
    params = {"single": np.eye(N, dtype=np.float32), "double": np.eye(N)}
    update, state = jax.jit(optimizer.update), optimizer.init(params)
    first, state = update(params, state, params)
    second, _ = update(params, state, params)
    assert_close(first["single"], first["double"], 1e-6)
    assert_close(first["double"].sum(0), 0)
    assert np.abs(first["double"] - second["double"]).max() > 0.1


def test_clipping_sees_one_node_at_a_time():
    grads = gradients(PARAMS)
    norms = np.sqrt(sum((leaf.reshape(N, -1) ** 2).sum(1) for leaf in grads.values()))
    limit = np.median(norms)
    clipped = grads["b"] * np.minimum(1, limit / norms)[:, None]
    inner = optax.chain(optax.clip_by_global_norm(limit), optax.sgd(0.1))
    params, _ = train(mg.optim.decentralize(inner, RING), steps=1)
    assert_close(params["b"], RING.matrix() @ (PARAMS["b"] - 0.1 * clipped))


@given(st.integers(0, 2**32 - 1))
def test_the_float32_gossip_matrix_sums_to_one_exactly(seed):
    weights = np.triu(np.random.default_rng(seed).random((N, N)), 1) / N
    laplacian = np.diag((weights + weights.T).sum(1)) - weights - weights.T
    gossip = mg.gossip.Gossip(1, folded=jnp.asarray(laplacian, jnp.float32))
    P = np.asarray(ProductMixer(laplacian)(jnp.eye(N, dtype=jnp.float32), gossip), float)
    assert (P.sum(0) == 1).all() and (P.sum(1) == 1).all()
    assert_close(P, np.eye(N) - laplacian, 1e-6)


@jax.enable_x64(False)
@pytest.mark.exhaustive
def test_the_worst_node_on_sorted_digits_is_within_two_points_of_centralised_training():
    data, test = train_and_test()
    ring, rng = mg.networks.ring(16), np.random.default_rng(0)
    start = [rng.normal(size=(64, 32)) / 8, np.zeros(32), rng.normal(size=(32, 10)) / 32**0.5]

    def logits(params, pixels):
        return jax.nn.relu(pixels @ params[0] + params[1][None]) @ params[2]

    def loss(params, batch):
        scores = logits(params, batch[0])
        return optax.softmax_cross_entropy_with_integer_labels(scores, batch[1]).mean()

    def worst_accuracy(optimizer, n):
        shards = mg.problems.split_rows(data[1], n, "sorted")

        def one(carry, key):
            batches = mg.optim.minibatches(key, data, shards, 128 // n)
            _, grads = mg.optim.node_value_and_grad(loss)(carry[0], batches)
            updates, state = optimizer.update(grads, carry[1], carry[0])
            return (optax.apply_updates(carry[0], updates), state), None

        params, keys = mg.optim.replicate(start, n), jax.random.split(jax.random.key(0), 600)
        params, state = jax.lax.scan(one, (params, optimizer.init(params)), keys)[0]
        scores = jax.vmap(logits, (0, None))(mg.optim.eval_params(state, params), test[0])
        return (np.argmax(scores, -1) == test[1][None]).mean(1).min()

    central = worst_accuracy(optax.sgd(0.1, 0.9), 1)
    assert central > 0.95
    assert worst_accuracy(mg.optim.mgadsgd(ring, 0.1, 0.1, depth=8), 16) >= central - 0.02
