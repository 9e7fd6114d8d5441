"""Half precision is only stored: a compressed message is formed and used in float32."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from tests.methods.table import exhaustive_unless

RING, D = mg.networks.ring(4), 2000
START = 100 + np.arange(4.0)[:, None] * np.ones(D)
SPECS = ["scaled-random-k:0.001", "random-k:0.1", "top-k:0.1", "qsgd:1", "max-qsgd:2", "sign"]
HALVES = [jnp.float16, exhaustive_unless(False, jnp.bfloat16)]


def some(*always):
    cases = [exhaustive_unless(spec in always, spec) for spec in [*SPECS, "identity"]]
    return pytest.mark.parametrize("spec", cases)


def assert_near(half, single, dtype):
    assert half.dtype == dtype
    tolerance = 4 * float(jnp.finfo(dtype).eps)
    np.testing.assert_allclose(half.astype(np.float32), single, rtol=tolerance)


@pytest.mark.parametrize("dtype", HALVES)
@some(SPECS[0])
def test_choco_in_optax_follows_float32(spec, dtype):
    optimizer = mg.optim.decentralize(optax.sgd(0.1), RING, compressor=spec)

    @jax.jit
    def train(X):
        def update(_, carry):
            change, state = optimizer.update(jnp.zeros_like(X), carry[1], carry[0])
            return carry[0] + change, state

        return jax.lax.fori_loop(0, 2, update, (X, optimizer.init(X)))[0]

    assert_near(train(START.astype(dtype)), train(START.astype(np.float32)), dtype)


@pytest.mark.parametrize("dtype", HALVES)
@pytest.mark.parametrize(
    ("name", "spec"),
    [
        exhaustive_unless((name, spec) == ("lead", SPECS[0]), name, spec)
        for name in ("choco-sgd", "lead", "beer")
        for spec in (SPECS[0], "qsgd:1")
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_run_follows_float32(name, spec, dtype):
    def run(dtype):
        def loss(x, node, key):
            return ((x.astype(np.float32) - 90) ** 2).sum() / 2

        problem = mg.problems.from_function(loss, np.zeros(D, dtype), 4)
        method = mg.methods.get(name, compressor=spec, stepsize=0.1)
        return mg.run(method, problem, RING, iterations=3, x0=START).x

    assert_near(run(dtype), run(np.float32), dtype)


@some("qsgd:1")
def test_a_compressor_rounds_only_its_result(spec):
    c, V = mg.compressors.get(spec), START.astype(np.float16) / 4
    np.testing.assert_array_equal(c(V), c(V.astype(np.float32)).astype(np.float16))


def test_a_result_that_does_not_fit_is_refused():
    with pytest.raises(mg.InputError, match="which float16 cannot hold; give it float32"):
        mg.compressors.get(SPECS[0])(START.astype(np.float16))
