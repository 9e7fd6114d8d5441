"""An optax optimizer as a method of `mg.run` and `mg.sweep`."""

import warnings
from functools import partial

import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from tests.optim.toy import RING, N, assert_close

EFFORT = {"iterations": 10, "records": 2}


@pytest.fixture(scope="module")
def problem():
    scales = np.arange(1.0, N + 1)
    return mg.problems.quadratic(scales[:, None, None] * np.eye(2), np.outer(scales**2, [1, -1]))


def test_by_name_it_is_dsgd(problem):
    ours = mg.run(mg.methods.get("decentralized"), problem, RING, **EFFORT)
    assert_close(ours.x, mg.run(mg.methods.dsgd(), problem, RING, **EFFORT).x)


def test_a_stored_sweep_tells_optimizers_apart_and_resumes(problem, tmp_path, compilations):
    def stored(methods):
        return [c.trace.x for c in mg.sweep(methods, problem, RING, out=tmp_path, **EFFORT)]

    def built(stepsize):
        return stored(mg.methods.decentralized(optimizer=optax.adam(stepsize)))[0]

    swept = stored({"decentralized": {"optimizer": optax.adam, "stepsize": [0.1, 0.3]}})
    assert_close([built(0.1), built(0.3)], swept)
    compilations.clear()
    assert_close(built(0.1), swept[0])
    assert not [name for name in compilations if "advance" in name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": optax.adam(0.1), "stepsize": 0.1}, "already has its step size"),
        ({"optimizer": "adam"}, "give stepsize"),
        ({"tracking": True}, "give stepsize"),
        ({"optimizer": abs, "stepsize": 0.1}, "into an optax optimizer"),
    ],
)
def test_a_step_size_is_given_once(problem, options, message):
    with pytest.raises(mg.InputError, match=message):
        mg.run(mg.methods.decentralized(**options), problem, RING, **EFFORT)


def test_a_sweep_over_a_function_that_reads_its_step_size(problem):
    def adamw(peak):
        return optax.adamw(optax.warmup_cosine_decay_schedule(0, peak, 2, 10))

    grid = {"decentralized": {"optimizer": adamw, "stepsize": [0.1, 0.3]}}
    swept = [cell.trace.x for cell in mg.sweep(grid, problem, RING, **EFFORT)]
    alone = mg.run(mg.methods.decentralized(optimizer=adamw(0.3)), problem, RING, **EFFORT)
    assert_close(swept[1], alone.x, 1e-7)
    assert np.abs(swept[0] - swept[1]).max() > 0.1
    falling = mg.methods.decentralized(optimizer=adamw, stepsize=mg.methods.decay(0.1, 5))
    with pytest.raises(mg.InputError, match="reads the value of its step size"):
        mg.run(falling, problem, RING, **EFFORT)


@pytest.mark.exhaustive
def test_with_local_steps_it_is_k_gt_and_pays_as_much(problem):
    options = {"stepsize": 0.02, "local_steps": 3, "batch": "full"}
    lossy, effort = mg.networks.with_failures(RING, 0.3), {"samples": 12, "records": 2}
    ours = mg.run(mg.methods.decentralized(tracking=True, **options), problem, lossy, **effort)
    theirs = mg.run(mg.methods.k_gt(**options), problem, lossy, **effort)
    assert_close((ours.x, ours.rounds, ours.bits), (theirs.x, theirs.rounds, theirs.bits))


@pytest.mark.parametrize("name", ["mgadsgd", "tracked", "damped"])
def test_theta_is_what_momentum_means_there_and_a_habitual_momentum_gives_a_warning(problem, name):
    def settled(**options):
        method = mg.methods.get(name, **options)
        return mg.build(method, problem, RING, iterations=9).recursion.parameters()

    transformation = partial(getattr(mg.optim, name), RING, 0.1, depth=2)
    with warnings.catch_warnings(action="error"):
        assert settled(theta=0.5) == settled(momentum=0.5) != settled(theta=0.9)
        assert transformation(theta=0.9).init(np.ones(N)).theta == 0.9
    for build in (settled, transformation):
        with pytest.warns(RuntimeWarning, match=r"almost no momentum.*theta=0\.1,"):
            build(momentum=0.9)
        with pytest.raises(mg.InputError, match="two names"):
            build(theta=0.1, momentum=0.1)
