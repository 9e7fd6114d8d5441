"""Built-in metrics, metrics of all nodes, and simulated time."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mgadsgd_jax as mg
from tests import samples

BUILT_IN = ["distance", "node_gap", "gradient_norm"]
DSGD = mg.methods.dsgd(stepsize=0.2)
A, Y = samples.table()
TIMING = mg.Timing(sample=0.01, round=0.1, bit=1e-4)


def run(method=DSGD, problem=None, network=None, **options):
    options = {"iterations": 12, "seeds": 2, "records": 13, **options}
    return mg.run(method, problem or samples.logistic(), network or samples.ring(), **options)


@pytest.mark.parametrize(("nodes", "spread"), [(6, "seeds"), (5, "nodes")])
def test_built_in_metrics_are_what_numpy_finds(nodes, spread):
    problem, network = mg.problems.logistic(A, Y, nodes, 0.1), mg.networks.ring(nodes)
    asked = {"metrics": BUILT_IN, "node_metrics": {"all": lambda X: X}}
    trace = run(DSGD, problem, network, spread=spread, **asked)
    X, signs = trace.metrics["all"], 2 * Y - 1
    np.testing.assert_array_equal(X[:, -1], trace.x)
    losses = np.logaddexp(0, -signs * (X @ A.T)).mean(-1) + 0.05 * (X**2).sum(-1)
    gradients = -signs / (1 + np.exp(signs * (X.mean(2) @ A.T))) @ A / len(A) + 0.1 * X.mean(2)
    expected = {
        "distance": ((X - problem.x_star) ** 2).sum(-1).mean(-1),
        "node_gap": losses.mean(-1) - problem.f_star,
        "gradient_norm": np.linalg.norm(gradients, axis=-1),
    }
    algorithm = mg.build(DSGD, problem, network, iterations=12, **asked)
    curves, _ = mg.simulate(algorithm, jax.random.fold_in(jax.random.key(0), 1))
    for name, values in expected.items():
        np.testing.assert_allclose(trace.metrics[name], values, rtol=1e-10)
        np.testing.assert_allclose(curves[name], values[1], rtol=1e-10)


def test_the_gradient_of_a_composite_problem_vanishes_at_its_minimiser():
    problem = mg.problems.ridge(A, 1.0 * Y, 6, 0.1, l1=0.05, bounds=(-0.1, None))
    trace = run(mg.methods.nids(), problem, iterations=600, metrics={"g": "gradient_norm"})
    assert trace.metrics["g"][0, -1] < 1e-10 * trace.metrics["g"][0, 0]


def test_a_pytree_has_a_distance_if_its_minimiser_is_given():
    def f(x, node, key):
        return (x["a"] - node) ** 2 + x["b"] @ x["b"]

    x0, x_star = {"a": 0.0, "b": np.ones(2)}, {"a": 2.5, "b": np.zeros(2)}
    problem = mg.problems.from_function(f, x0, 6, x_star=x_star, f_star=35 / 12)
    trace = run(DSGD, problem, metrics=BUILT_IN)
    expected = ((trace.x["a"] - 2.5) ** 2 + (trace.x["b"] ** 2).sum(-1)).mean(-1)
    for name in ("distance", "node_gap"):
        np.testing.assert_allclose(trace.metrics[name][:, -1], expected)


def test_any_metric_can_end_a_run_and_a_built_in_is_found_afterwards():
    distance = run().curve("distance")
    level = distance[:, 6].max()
    last = (distance <= level).argmax(1).max()
    assert run(metric="distance", target=level).iterations[-1] == last
    nearness = {"near": lambda X: -jnp.square(X - samples.logistic().x_star[None]).sum(1).mean()}
    trace = run(node_metrics=nearness, metric="near", maximize=True, target=-level * (1 + 1e-12))
    assert trace.iterations[-1] == last


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": ["distanse"]}, "did you mean 'distance'"),
        ({"metrics": [jnp.sum]}, "map names to functions"),
        ({"metrics": {"a": jnp.sum}, "node_metrics": {"a": jnp.sum}}, "both have"),
        ({"metric": "acuracy", "metrics": {"accuracy": jnp.sum}}, "did you mean 'accuracy'"),
        ({"metrics": ["distance"], "problem": samples.model()}, "pass x_star="),
        ({"metrics": ["node_gap"], "problem": samples.model()}, "pass f_star="),
        ({"iterations": None, "seconds": 1.0}, "needs timing="),
        ({"iterations": None, "seconds": 0.1, "timing": TIMING}, "which needs 0.1228"),
        ({"timing": 0.1}, "must be a Timing"),
        ({"round": 3}, "argument of run 'round' .did you mean 'rounds'"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(mg.InputError, match=words):
        run(**options)


def test_seconds_are_a_budget_a_column_and_an_afterthought(tmp_path):
    method, where = mg.methods.dsgt(stepsize=0.1, batch=3), (samples.logistic(), samples.ring())
    (cell,) = mg.sweep(method, *where, seconds=2.5, timing=TIMING, records=[0.5], out=tmp_path)
    trace = cell.trace
    expected = 0.01 * trace.samples + 0.1 * trace.rounds + 1e-4 * trace.bits
    np.testing.assert_allclose(trace.seconds, expected)
    longer = run(method, iterations=int(trace.iterations[-1]) + 1, timing=TIMING)
    assert trace.seconds[1] <= 0.5 < trace.seconds[-1] <= 2.5 < longer.seconds[-1]
    stored = mg.results.load(tmp_path)
    assert stored.summary()["seconds"][0] == trace.seconds[-1]
    slower = stored.with_timing(mg.Timing(round=2)).summary(10, "seconds")
    assert (slower["seconds"][0], slower["seconds_to_target"][0]) == (2 * trace.rounds[-1], 0)
    with pytest.raises(mg.InputError, match="what differs: budget"):
        mg.sweep(
            method, *where, seconds=2.5, timing=mg.Timing(round=1), records=[0.5], out=tmp_path
        )
    assert run(iterations=None, seconds=0.3, timing=mg.Timing(round=0.1)).rounds[-1] == 3
    with pytest.raises(mg.InputError, match="need a timing"):
        _ = run().seconds


@pytest.mark.parametrize("function", [mg.run, mg.build, mg.sweep, mg.tune])
def test_every_unit_is_in_the_signature(function):
    assert {"rounds", "bits", "seconds", "timing"} <= inspect.signature(function).parameters.keys()
