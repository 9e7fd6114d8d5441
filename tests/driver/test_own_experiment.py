"""A start, records, metrics and a target of one's own, and going on from an earlier run."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from tests import samples

DSGD = mg.methods.dsgd(stepsize=0.2, batch=2)
APART = np.arange(24.0).reshape(6, 4) * 1e6


def run(method=DSGD, problem=None, network=None, **options):
    options = {"iterations": 40, "seeds": 2, "records": 41, **options}
    return mg.run(method, problem or samples.logistic(), network or samples.ring(), **options)


@pytest.mark.parametrize(("x0", "spread"), [(np.ones(4), "seeds"), (APART, "nodes")])
def test_a_start_of_ones_own_is_that_of_simulate(x0, spread):
    trace = run(x0=x0, spread=spread)
    algorithm = mg.build(DSGD, samples.logistic(), samples.ring(), iterations=40)
    curves, _ = mg.simulate(algorithm, jax.random.fold_in(jax.random.key(0), 1), x0=x0)
    assert trace.status == "ok"
    np.testing.assert_allclose(trace.gap[1], curves["gap"], rtol=1e-10)


def test_records_may_be_logarithmic_or_listed_in_the_budgets_unit():
    listed = run(iterations=None, samples=80, records=[21, 6])
    assert listed.samples.tolist() == [0, 6, 20, 80]
    np.testing.assert_allclose(listed.gap, run().gap[:, [0, 3, 10, 40]], rtol=1e-12)
    done = run(iterations=10**4, records="log").iterations
    assert (done[:5].tolist(), done[-1]) == ([0, 1, 2, 3, 4], 10**4)
    np.testing.assert_allclose(np.diff(np.log(done[-50:])), np.log(1e4) / 198, rtol=0.03)


def test_metrics_may_be_arrays_and_see_a_changed_closure():
    scale = [1.0]
    metrics = {"mean": lambda x: x, "size": lambda x: scale[0] * jnp.linalg.norm(x)}
    trace = run(metrics=metrics)
    np.testing.assert_allclose(trace.metrics["mean"][:, -1], trace.x.mean(1), atol=1e-15)
    np.testing.assert_allclose(trace.metrics["size"], np.linalg.norm(trace.metrics["mean"], axis=2))
    assert {"size", "mean"} & set(mg.results.Results.of(trace).table()) == {"size"}
    scale[0] = 2.0
    np.testing.assert_allclose(run(metrics=metrics).metrics["size"], 2 * trace.metrics["size"])


def test_a_target_ends_the_run_once_every_seed_has_reached_it():
    whole = run()
    first = (whole.gap <= 0.02).argmax(1)
    assert 0 < first.min() < first.max() < 40
    trace = run(target=0.02)
    assert trace.iterations[-1] == first.max()
    np.testing.assert_allclose(trace.gap, whole.gap[:, : first.max() + 1], rtol=1e-12)
    np.testing.assert_allclose(trace.x, run(iterations=first.max()).x, atol=1e-14)
    assert run(target=1e-30).iterations[-1] == 40
    assert run(target=10).iterations.tolist() == [0]


@pytest.mark.parametrize(
    ("method", "network", "spread"),
    [
        (DSGD, samples.ring(), "seeds"),
        (mg.methods.decentralized(optimizer=optax.noisy_sgd(0.1, key=0)), samples.lossy(), "seeds"),
        (mg.methods.dsgt(stepsize=0.1), samples.ring(), "nodes"),
    ],
    ids=["plain", "with a key in its state", "on another layout"],
)
def test_a_resumed_run_equals_an_unbroken_one(method, network, spread):
    whole, half = run(method, None, network), run(method, None, network, iterations=20)
    resumed = run(method, None, network, resume=half, spread=spread)
    np.testing.assert_array_equal(resumed.rounds, whole.rounds)
    np.testing.assert_allclose(resumed.gap, whole.gap, rtol=1e-11)
    np.testing.assert_allclose(resumed.x, whole.x, atol=1e-13)


def test_resuming_keeps_the_parameters_that_the_first_budget_gave():
    method = mg.methods.mgadsgd(depth=2)
    first, afresh = (run(method, iterations=k, records=2) for k in (300, 600))
    resumed = run(method, iterations=600, records=2, resume=first)
    assert resumed.parameters == first.parameters != afresh.parameters
    assert resumed.iterations.tolist() == [0, 300, 600]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": np.ones(5)}, "x0 has shape"),
        ({"x0": np.full(4, np.nan)}, "NaN"),
        ({"records": "logs"}, "'log' or a list"),
        ({"records": [41]}, "beyond the budget"),
        ({"records": 10**9, "iterations": 10**9}, "use fewer"),
        ({"metrics": {"gap": jnp.sum}}, "cannot be called"),
        ({"metrics": {"both": lambda x: (x, x)}}, "a number or an array"),
        ({"target": 0}, "target"),
        ({"resume": "yes"}, "must be a Trace"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(mg.InputError, match=words):
        run(**options)


def test_only_the_same_run_resumes():
    trace = run()
    for options, words in [
        ({"iterations": 40}, "counts from the first start"),
        ({"seeds": 3, "key": 1}, "seeds and key"),
        ({"method": mg.methods.dsgd(stepsize=0.3, batch=2)}, "its method"),
        ({"problem": samples.quadratic()}, "its problem"),
        ({"x0": np.ones(4)}, "give one of them"),
        ({"resume": pickle.loads(pickle.dumps(trace))}, "holds no state"),
    ]:
        with pytest.raises(mg.InputError, match=words):
            run(**{"iterations": 50, "resume": trace, **options})


def test_the_worst_gap_of_a_resumed_run_with_a_target_has_every_record():
    trace = run(resume=run(iterations=39), target=0.02)
    assert trace.iterations[-1] == 39
    np.testing.assert_allclose(trace.worst_gap, run(worst=True).worst_gap[:, :40], rtol=1e-12)


def test_a_sweep_takes_a_start_and_metrics_and_knows_its_cells_by_them(tmp_path):
    def sweep(**options):
        effort = {"iterations": 40, "seeds": 2, "records": 41, "out": tmp_path}
        return mg.sweep(DSGD, samples.logistic(), samples.ring(), **effort, **options).cells[0]

    options = {"x0": np.ones(4), "metrics": {"mean": lambda x: x}}
    swept, stored = sweep(**options), mg.results.load(tmp_path).cells[0]
    for cell in (swept, stored):
        np.testing.assert_allclose(cell.trace.metrics["mean"], run(**options).metrics["mean"])
    for name, other in {"x0": np.zeros(4), "metrics": {"twice": lambda x: 2 * x}}.items():
        with pytest.raises(mg.InputError, match=f"what differs: {name}"):
            sweep(**options | {name: other})
