"""`from_loss` with a function of a key for its start."""

import jax
import numpy as np
import pytest

import mgadsgd_jax as mg
from tests import samples

RING, DATA = mg.networks.ring(4), samples.table()
METHOD = mg.methods.dsgd(stepsize=1e-9, batch="full")
EFFORT = {"seeds": 2, "records": 2}


def loss(params, batch):
    return ((batch[0] @ params["w"] - batch[1]) ** 2).mean()


def problem_of(start):
    return mg.problems.from_loss(loss, start, DATA, 4, "iid")


def normal(key):
    return {"w": jax.random.normal(key, (4,))}


def test_each_seed_has_a_start_that_all_its_nodes_share():
    problem = problem_of(normal)
    trace = mg.run(METHOD, problem, RING, rounds=1, spread="nodes", **EFFORT)
    X = trace.x["w"]
    assert np.ptp(X, axis=1).max() < 1e-7 and np.abs(X[0] - X[1]).min() > 1e-3
    algorithm, seed = mg.build(METHOD, problem, RING, rounds=1), jax.random.key(0)
    np.testing.assert_allclose(algorithm.init(jax.random.fold_in(seed, 1)).x["w"], X[1], atol=1e-7)
    assert not algorithm.init(seed, x0={"w": np.zeros(4)}).x["w"].any()


@pytest.mark.exhaustive
def test_it_resumes_and_a_changed_function_is_noticed(tmp_path):
    scale, first = [1.0], jax.random.key_data(jax.random.key(0))

    def start(key):
        """The example that the problem keeps is the same at any scale."""
        is_example = (jax.random.key_data(key) == first).all()
        return {"w": normal(key)["w"] * jax.numpy.where(is_example, 1.0, scale[0])}

    def stored():
        (cell,) = mg.sweep(METHOD, problem_of(start), RING, rounds=2, out=tmp_path, **EFFORT)
        return cell.trace.x["w"]

    problem, before = problem_of(start), stored()
    half = mg.run(METHOD, problem, RING, rounds=1, **EFFORT)
    rest = mg.run(METHOD, problem, RING, rounds=2, resume=half, **EFFORT)
    np.testing.assert_allclose(rest.x["w"], before, rtol=1e-12)
    np.testing.assert_array_equal(stored(), before)
    scale[0] = 2.0
    with pytest.raises(mg.InputError, match="differs in its code"):
        mg.run(METHOD, problem, RING, rounds=2, resume=half, **EFFORT)
    with pytest.warns(RuntimeWarning, match="set aside"):
        np.testing.assert_allclose(stored(), 2 * before, atol=1e-6)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: {"w": np.ones(4)}, "function of one key"),
        (lambda key: {"w": np.random.default_rng(int(key[0])).normal(size=4)}, "jax.random"),
        (lambda key: {"w": np.ones(4) * float(jax.random.normal(key))}, "jax.random"),
    ],
)
def test_a_bad_function_is_refused(start, message):
    with pytest.raises(mg.InputError, match=message):
        problem_of(start)
