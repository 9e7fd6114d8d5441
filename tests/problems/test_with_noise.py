"""Noise that is added to a problem: its size, its keys, and what runs and folders make of it."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import mgadsgd_jax as mg
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.keys import fold_in
from mgadsgd_jax.base.pytrees import unwrap, wrap
from mgadsgd_jax.problems import with_noise

N, RING = 4, mg.networks.ring(4)
RANDOM = np.random.default_rng(0)
A, Y = RANDOM.normal(size=(42, 3)), RANDOM.integers(3, size=42)
TREE = {"w": np.full(3, 0.1), "b": np.zeros((), np.float32)}
DSGD = mg.methods.dsgd(stepsize=0.1)
exhaustive = pytest.mark.exhaustive


def squares(x, batch):
    return ((batch[0] @ x["w"] + x["b"] - batch[1]) ** 2).mean()


def with_dropout(x, batch, key, state):
    kept = 1 if key is None else jax.random.bernoulli(key, 0.9)
    return kept * squares(x, batch), {"steps": state["steps"] + 1}


def clipped(key, g):
    return jax.tree.map(lambda leaf: jnp.clip(leaf, -0.2, 0.2), g)


def jittered(key, g):
    return jax.tree.map(lambda leaf: leaf + 0.1 * jax.random.normal(key, leaf.shape), g)


KINDS = {
    "dense": lambda: mg.problems.ridge(A, Y, N),
    "sparse": lambda: mg.problems.logistic(scipy.sparse.csr_array(A), Y > 0, N, 0, nonconvex=0.1),
    "softmax": lambda: mg.problems.softmax(A, Y, N),
    "lasso": lambda: mg.problems.ridge(A, Y, N, l2=0, l1=0.1),
    "quadratic": lambda: mg.problems.random_quadratic(N, 3, sigma=0.5),
    "pytree": lambda: mg.problems.from_loss(squares, TREE, (A, Y), N),
    "state": lambda: mg.problems.from_loss(with_dropout, TREE, (A, Y), N, state={"steps": 0}),
    "function": lambda: mg.problems.from_function(
        lambda x, node, key: ((x - node) ** 2).sum(), np.zeros(3), N
    ),
}


def gradients(problem, batch, draws=1, cores=2):
    """At the start, flat: draws × nodes × d."""
    X = wrap(jax.tree.map(lambda x: jnp.broadcast_to(x, (N, *x.shape)), problem.x0))
    oracle, keys = (
        problem.oracle(batch, Hardware(cores=cores)),
        fold_in(np.uint32([[0, 7]]), range(N)),
    )
    G = jax.jit(jax.vmap(lambda k: unwrap(oracle.at(keys, k)(X))))(jnp.arange(draws))
    assert jax.tree.map(lambda g: g.dtype, G) == jax.tree.map(lambda x: x.dtype, problem.x0)
    return np.concatenate([np.reshape(g, (draws, N, -1)) for g in jax.tree.leaves(G)], -1)


@pytest.mark.parametrize(
    ("kind", "batch", "cores"),
    [
        ("dense", 4, 2),
        pytest.param("pytree", "full", 0, marks=exhaustive),
        *(pytest.param(kind, 3, 2, marks=exhaustive) for kind in KINDS if kind != "state"),
    ],
)
def test_each_wrapping_adds_independent_noise_that_a_batch_averages(kind, batch, cores):
    clean, draws = KINDS[kind](), 4000
    twice = with_noise(with_noise(clean, 0.3), 0.4)
    own = gradients(clean, batch, draws, cores)
    added = (gradients(twice, batch, draws, cores) - own).reshape(draws, -1)
    each = 0.25 / clean.d / (1 if batch == "full" else batch)
    np.testing.assert_allclose(added.T @ added / draws / each, np.eye(N * clean.d), atol=0.1)
    own = (own - own.mean(0)).reshape(draws, -1)
    assert np.abs(added.T @ own / draws).max() <= 0.08 * each**0.5 * own.std(0).max() + 1e-12


def test_a_noise_function_is_applied_once_to_the_mean_of_the_batch():
    clean = KINDS["dense"]()
    own = gradients(clean, 5, 20)
    assert 0 < (np.abs(own) > 0.2).mean() < 1
    found = gradients(with_noise(clean, noise=clipped), 5, 20)
    np.testing.assert_allclose(found, np.clip(own, -0.2, 0.2), rtol=1e-12)


@exhaustive
def test_a_noise_function_gets_a_new_key_for_each_node_and_iteration():
    drawn = with_noise(KINDS["dense"](), noise=lambda key, g: jax.random.normal(key, g.shape))
    assert len(np.unique(gradients(drawn, "full", 50))) == 50 * N * 3


@exhaustive
@pytest.mark.parametrize("method", [mg.methods.dsgd(batch=3), mg.methods.mgadsgd()], ids=str)
def test_on_a_quadratic_it_is_the_quadratics_own_noise(method):
    clean, noisy = (mg.problems.random_quadratic(N, sigma=sigma) for sigma in (0, 0.7))
    found, expected = (
        mg.run(method, problem, RING, iterations=20, seeds=2).gap
        for problem in (with_noise(clean, 0.7), noisy)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_the_variance_and_the_statistical_limit_follow():
    clean, limit = KINDS["dense"](), mg.theory.statistical_limit
    noisy = pickle.loads(pickle.dumps(with_noise(with_noise(clean, 0.3), 0.4)))
    assert noisy.sigma2 == pytest.approx(clean.sigma2 + 0.25)
    inverse = np.trace(np.linalg.inv(A.T @ A / len(A) + clean.l2 * np.eye(3)))
    assert limit(noisy, 10) - limit(clean, 10) == pytest.approx(0.25 / 3 * inverse / (2 * N * 10))
    assert (noisy.L, noisy.mu, noisy.f_star) == (clean.L, clean.mu, clean.f_star)
    assert with_noise(KINDS["function"](), 0.5).sigma2 == 0.25
    assert with_noise(clean, 0) is clean
    unknown = with_noise(with_noise(clean, noise=clipped), 0.1)
    assert unknown.sigma2 is None
    with pytest.raises(mg.InputError, match="noise function"):
        limit(unknown, 10)


@exhaustive
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_runs_alike_on_every_path(kind):
    clean = KINDS[kind]()
    noisy = with_noise(with_noise(clean, 0.3), noise=jittered)
    method = mg.methods.exact_diffusion(stepsize=0.05, batch=2)

    def curve(problem, **how):
        return mg.run(method, problem, RING, iterations=10, records=3, seeds=2, **how).curve()

    expected, close = curve(noisy), {"rtol": 1e-5 if kind in ("pytree", "state") else 1e-9}
    assert not np.allclose(expected, curve(clean), rtol=1e-3)
    np.testing.assert_allclose(curve(noisy, fast_path=False), expected, **close)
    if kind != "function":
        np.testing.assert_allclose(curve(noisy, spread="nodes"), expected, **close)


@exhaustive
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_method_takes_noise_on_exact_gradients_or_says_why_not():
    noisy, refused = with_noise(mg.problems.ridge(A, Y, N, 0.5), 0.1), {}
    for name in mg.methods.names():
        try:
            algorithm = mg.build(mg.methods.get(name, batch="full"), noisy, RING, iterations=50)
            assert algorithm.oracle.added_noise
        except mg.InputError as error:
            refused[name] = str(error)
    assert not refused.keys() & {"dsgd", "mgadsgd", "damped", "tracked", "extra", "d-masg"}
    assert {"msda", "admm", "gt-saga"} <= refused.keys()


@exhaustive
def test_noise_on_exact_gradients_differs_by_seed_and_leaves_the_records_exact():
    clean, method = KINDS["dense"](), mg.methods.dsgd(stepsize=0.1, batch="full")
    trace = mg.run(method, with_noise(clean, 1), RING, rounds=9, seeds=2, metrics="gradient_norm")
    x = trace.x.mean(1)
    norms = np.linalg.norm((x @ A.T - Y) @ A / len(A) + clean.l2 * x, axis=1)
    assert norms[0] != norms[1]
    np.testing.assert_allclose(trace.metrics["gradient_norm"][:, -1], norms, rtol=1e-10)


@exhaustive
def test_sigma_can_be_traced():
    clean = KINDS["dense"]()

    def final(sigma, method=DSGD):
        algorithm = mg.build(method, with_noise(clean, sigma), RING, iterations=5)
        return mg.simulate(algorithm, 0, records=2)[0]["gap"][-1]

    sigmas = np.array([0.0, 0.5, 1.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(final)))(sigmas)
    np.testing.assert_allclose(values, [final(sigma) for sigma in sigmas], rtol=1e-10)
    parabola = np.polyfit(sigmas, values, 2)  # the iterates are linear in sigma
    np.testing.assert_allclose(slopes, np.polyval(np.polyder(parabola), sigmas), rtol=1e-7)
    with pytest.raises(mg.InputError, match="sigma2, which is traced"):
        jax.grad(final)(0.5, mg.methods.mgadsgd())
    with pytest.raises(mg.InputError, match=r"mg\.simulate"):
        jax.grad(lambda sigma: mg.run(DSGD, with_noise(clean, sigma), RING, rounds=2).gap.sum())(
            1.0
        )


@exhaustive
def test_a_noise_function_can_close_over_a_traced_value():
    def final(scale):
        problem = with_noise(KINDS["dense"](), noise=lambda key, g: scale * jittered(key, g))
        return mg.simulate(mg.build(DSGD, problem, RING, iterations=5), 0, records=2)[0]["gap"][-1]

    difference = (final(0.5001) - final(0.4999)) / 2e-4
    np.testing.assert_allclose(jax.jit(jax.grad(final))(0.5), difference, rtol=1e-6)


@exhaustive
@pytest.mark.parametrize("by", ["sigma", "function"])
def test_a_folder_notices_other_noise(by, tmp_path):
    clean = KINDS["dense"]()

    def swept(size, out):
        noise = {"sigma": size} if by == "sigma" else {"noise": lambda key, g: size * g}
        (cell,) = mg.sweep([DSGD], with_noise(clean, **noise), RING, rounds=5, seeds=2, out=out)
        return cell.trace.gap

    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}

    first, stored = swept(0.5, tmp_path), stamps()
    np.testing.assert_array_equal(swept(0.5, tmp_path), first)
    assert stored and stamps() == stored
    if by == "sigma":
        with pytest.raises(mg.InputError, match="what differs: data"):
            swept(0.6, tmp_path)
        return
    second = swept(0.6, tmp_path)
    assert not np.allclose(second, first)
    np.testing.assert_allclose(second, swept(0.6, None), rtol=1e-12)


@exhaustive
def test_noise_that_turns_to_nan_is_a_divergence_that_names_it():
    def failing(key, g):
        return jnp.where(jax.random.uniform(key) < 0.05, jnp.nan, g)

    with pytest.warns(RuntimeWarning, match="your noise function gave NaN"):
        trace = mg.run(DSGD, with_noise(KINDS["dense"](), noise=failing), RING, rounds=99)
    assert trace.status == "diverged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either sigma= or noise="),
        ({"sigma": 1, "noise": clipped}, "either sigma= or noise="),
        ({"sigma": -1}, "at least 0"),
        ({"noise": 0.1}, "give sigma="),
        ({"noise": lambda g: g}, r"noise\(key, gradient\) failed"),
        ({"noise": lambda key, g: g if g[0] > 0 else -g}, "jnp.where"),
        ({"noise": lambda key, g: g[:1]}, r"shape of one node's gradient, \(3,\); got \(1,\)"),
        ({"noise": lambda key, g: (g,)}, "shape of one node's gradient"),
        ({"noise": lambda key, g: None}, "shape of one node's gradient"),
        ({"noise": lambda key, g: g > 0}, "real floats"),
        ({"noise": lambda key, g: g + RANDOM.normal(size=3)}, "draws outside JAX"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(mg.InputError, match=message):
        with_noise(KINDS["dense"](), **options)


@pytest.mark.parametrize(
    ("name", "message"), [("opapc", "with_noise leaves none"), ("gt-saga", "a fixed gradient")]
)
def test_methods_that_cannot_take_noise_are_refused(name, message):
    with pytest.raises(mg.InputError, match=message):
        mg.build(mg.methods.get(name), with_noise(KINDS["dense"](), 0.1), RING, rounds=100)
