"""The user's own loss as a problem, against the written-out ridge regression and NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import mgadsgd_jax as mg

RING, L2 = mg.networks.ring(4), 0.1
_rng = np.random.default_rng(0)
A, Y = _rng.normal(size=(23, 3)), _rng.normal(size=23)
OWNERS = np.repeat([0, 1, 2, 3], [1, 14, 5, 3])
START = {"w": np.zeros(2), "b": np.zeros(())}


def loss(params, batch):
    x = jnp.append(params["w"], params["b"])
    return jnp.mean((batch[0] @ x - batch[1]) ** 2) / 2 + L2 / 2 * x @ x


def build(**changes):
    arguments = {"loss": loss, "params": START, "data": (A, Y), "nodes": 4, "split": OWNERS}
    return mg.problems.from_loss(**(arguments | changes))


@pytest.mark.parametrize("batch", [3, "full"])
def test_it_runs_as_the_written_out_ridge_regression(batch):
    # Equal shards, since `ridge` leaves its regulariser out of a shard's weight.
    ridge = mg.problems.ridge(A[:20], Y[:20], 4, L2)
    constants = {"L": ridge.L, "mu": ridge.mu, "f_star": ridge.f_star}
    ours = build(data=(A[:20], Y[:20]), split="sorted", **constants)
    method = mg.methods.mgadsgd(stepsize=0.1, depth=2, batch=batch)
    got, expected = (mg.run(method, p, RING, iterations=9, seeds=2) for p in (ours, ridge))
    np.testing.assert_allclose(got.gap, expected.gap, atol=1e-12)
    np.testing.assert_allclose(got.x["w"], expected.x[..., :2], atol=1e-12)


def test_unequal_shards_are_weighted_and_every_record_is_right():
    problem = build(metrics={"bias": lambda params: params["b"]})
    method = mg.methods.dsgd(stepsize=0.2, batch="full")
    trace = mg.run(method, problem, RING, iterations=3, worst=True)
    X, W = np.zeros((4, 3)), RING.matrix()
    for _ in range(3):
        rows = A * (np.sum(A * X[OWNERS], 1) - Y)[:, None] + L2 * X[OWNERS]
        X = W @ (X - 0.2 * 4 / 23 * np.eye(4)[OWNERS].T @ rows)

    def f(x):
        return np.mean((A @ x - Y) ** 2) / 2 + L2 / 2 * x @ x

    x = X.mean(0)
    expected = {
        "loss": f(x),
        "gradient_norm": np.linalg.norm(A.T @ (A @ x - Y) / 23 + L2 * x),
        "worst_loss": max(map(f, X)),
        "bias": x[2],
        "lowest_bias": X[:, 2].min(),
        "highest_bias": X[:, 2].max(),
    }
    assert {name: trace.metrics[name][0, -1] for name in expected} == pytest.approx(expected)
    assert "gap" not in trace.metrics


def test_sampled_gradients_are_unbiased_on_unequal_shards():
    trace = mg.run(mg.methods.dsgd(stepsize=1.0, batch=50_000), build(), RING, iterations=1)
    np.testing.assert_allclose(trace.x["w"].mean((0, 1)), (A.T @ Y / 23)[:2], atol=0.01)


@pytest.mark.parametrize("library", ["dict", "equinox"])
def test_a_sweep_is_stored_resumed_summarised_and_drawn(library, tmp_path, compilations):
    def problem():
        if library == "dict":
            return build(mu=0)
        eqx = pytest.importorskip("equinox")
        model = eqx.nn.MLP(3, "scalar", 4, 1, dtype=jnp.float32, key=jax.random.key(0))
        params, rest = eqx.partition(model, eqx.is_array)

        def error(params, batch):
            return jnp.mean((jax.vmap(eqx.combine(params, rest))(batch[0]) - batch[1]) ** 2)

        return build(loss=error, params=params, mu=0)

    def sweep():
        grid = {"mgadsgd": {"stepsize": [0.01, 0.02], "momentum": 0.5, "depth": 2, "batch": 8}}
        return mg.sweep(grid, problem(), RING, iterations=20, seeds=2, out=tmp_path)

    first = sweep()
    compilations.clear()
    again = sweep()
    assert not [name for name in compilations if "advance" in name]
    assert again.summary().equals(first.summary())
    assert (first.summary()["final_loss"] < first.cells[0].trace.metrics["loss"][0, 0]).all()
    jax.tree.map(np.testing.assert_array_equal, again.cells[1].trace.x, first.cells[1].trace.x)
    dtypes = {leaf.dtype.name for leaf in jax.tree.leaves(again.cells[0].trace.x)}
    assert dtypes == {"float64" if library == "dict" else "float32"}
    ax = mg.plot.curves(again, ax=Figure().subplots())
    assert (ax.get_ylabel(), len(ax.get_lines())) == ("loss", 2)


def test_unknown_constants_are_asked_for():
    problem = build()
    assert (problem.L, problem.mu, problem.f_star, problem.kappa, problem.sigma2) == (None,) * 5
    with pytest.raises(mg.InputError, match="pass L="):
        mg.run(mg.methods.dsgd(), problem, RING, iterations=1)
    with pytest.raises(mg.InputError, match="pass mu="):
        mg.run(mg.methods.mgadsgd(stepsize=0.1, depth=1), problem, RING, iterations=1)


@pytest.mark.parametrize("name", ["mgadsgd", "tracked"])
def test_no_momentum_is_made_up_when_mu_is_zero(name):
    with pytest.raises(mg.InputError, match=r"derives .* from mu"):
        mg.run(mg.methods.get(name, stepsize=0.1, depth=2), build(mu=0), RING, iterations=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": lambda p, batch: jnp.sum((batch[1] - p["b"]) ** 2)}, "mean, not a sum"),
        ({"loss": lambda p, batch: batch[1] - p["b"]}, "one number"),
        ({"loss": lambda p, batch: jnp.log(p["b"])}, "finite"),
        ({"params": {**START, "f": jax.nn.relu}}, r"params\['f'\]"),
        ({"params": {**START, "n": 3}}, r"params\['n'\]"),
        ({"data": (A, Y[:-1])}, r"data\[1\] has shape"),
        ({"data": (A * np.nan, Y)}, r"data\[0\] holds NaN"),
        ({"data": {"a": A, "y": Y}, "split": "sorted"}, "pass labels="),
        ({"metrics": {"loss": lambda p: p["b"]}}, "cannot be called"),
        ({"metrics": {"m": lambda p: p["w"]}}, "one number"),
        ({"L": 1, "mu": 2}, "mu must be"),
        ({"f_star": np.nan}, "f_star"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mg.InputError, match=message):
        build(**changes)
