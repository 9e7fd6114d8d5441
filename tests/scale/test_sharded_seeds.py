"""`mg.simulate` with its seeds sharded in each of JAX's ways."""

from functools import cache

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import mgadsgd_jax as mg
from tests import samples

KEYS = jax.random.split(jax.random.key(0), 4)
WAYS = ["shard_map", "explicit", "automatic"]
OTHERS = {
    "noisy quadratic, failing links": lambda: (
        mg.problems.random_quadratic(6, sigma=1.0),
        samples.lossy(),
    ),
    "from_loss, matchings": lambda: (
        mg.problems.from_loss(
            lambda w, batch: ((batch[0] @ w - batch[1]) ** 2).mean(),
            np.zeros(4),
            samples.table(),
            6,
            mu=0,
        ),
        mg.networks.random_matchings(samples.ring()),
    ),
}


@cache
def algorithm_and_ends(name):
    if name in OTHERS:
        method, setting = mg.methods.mgadsgd(stepsize=0.05, momentum=0.1, depth=3), OTHERS[name]()
    else:  # wide enough for the kernel
        method = mg.methods.get(name)
        setting = mg.problems.logistic(*samples.table(60, 40), 6, 0.1), samples.ring()
    algorithm = mg.build(method, *setting, iterations=12)
    return algorithm, ends(algorithm, KEYS)


def ends(algorithm, keys):
    curves, states = jax.vmap(lambda key: mg.simulate(algorithm, key, records=3))(keys)
    return *curves.values(), states.x


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "name",
    [
        name
        if name in ("mgadsgd", "from_loss, matchings")
        else pytest.param(name, marks=pytest.mark.exhaustive)
        for name in [*mg.methods.names(), *OTHERS]
    ],
)
def test_sharded_seeds_give_the_same_curves_and_send_nothing(name, way):
    algorithm, expected = algorithm_and_ends(name)
    kind = AxisType.Auto if way == "automatic" else AxisType.Explicit
    mesh = jax.make_mesh((2,), ("seeds",), axis_types=(kind,))
    keys, work = jax.device_put(KEYS, NamedSharding(mesh, P("seeds"))), ends
    if way == "shard_map":
        work = jax.shard_map(ends, mesh=mesh, in_specs=(P(), P("seeds")), out_specs=P("seeds"))
    program = jax.jit(work).lower(algorithm, keys).compile()
    assert "all-gather" not in program.as_text()
    for found, wanted in zip(program(algorithm, keys), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-12)
