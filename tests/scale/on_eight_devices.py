"""Run by test_devices.py in a process of its own, since JAX fixes its devices when it starts."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax.core import Plan
from mgadsgd_jax.driver import compiling, placement
from mgadsgd_jax.driver.job import Job
from mgadsgd_jax.parts.budget import Budget
from tests import samples

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 8)

METHOD = mg.methods.mgadsgd(stepsize=0.1, momentum=0.1, depth=3)
A, Y = samples.table(90, 4, 3)


def collectives(text):
    return set(re.findall(r" (all-gather|all-reduce|all-to-all|collective-permute)[\w-]*\(", text))


def same_as_on_one_device(method, problem, network, **options):
    options |= {"iterations": 12, "seeds": 3, "records": 4}
    one = mg.run(method, problem, network, devices=jax.devices()[:1], **options)
    eight = mg.run(method, problem, network, spread="nodes", **options)
    for pair in zip(*(jax.tree.leaves((t.metrics, t.x)) for t in (one, eight)), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-10, atol=1e-13)


# 19 nodes do not divide by 8, shards are unequal, and the graph has a hub or is random.
problem = mg.problems.softmax(sparse.csr_array(A * (A > 0)), Y, 19, 0.1, "dirichlet:0.5")
same_as_on_one_device(METHOD, problem, mg.networks.star(19), worst=True)
lossy = mg.networks.with_failures(mg.networks.erdos_renyi(19), links=0.2, nodes=0.1, burst=2)
same_as_on_one_device(mg.methods.tracked(depth=3), mg.problems.ridge(A, Y, 19, 0.1), lossy)

ring = mg.networks.ring(16)
problem = mg.problems.logistic(A[:80], Y[:80] > 0, 16)
plan = Plan.of(METHOD, problem, ring, Budget("iterations", 5), 2)
job = Job([plan], np.arange(2), jax.random.key(0), spread="nodes")
compiled = compiling.compile_for(job, job.placement)
shared = placement.put(compiled.shared, job.placement.of_data).tree
for shard in shared.algorithm.oracle.model.features.values.addressable_shards:
    rows = np.concatenate(problem.shards[2 * shard.device.id : 2 * shard.device.id + 2])
    np.testing.assert_array_equal(shard.data.reshape(-1, 4), A[rows])

# In the whole run, the only reductions across devices are those of the records.
program = compiled.advance.as_text()
in_steps = "\n".join(line for line in program.splitlines() if "record" not in line)
assert collectives(program) == {"collective-permute", "all-reduce"}
assert collectives(in_steps) == {"collective-permute"}
for pairs in re.findall(r"source_target_pairs=\{([\d{},]*)\}", program):
    for source, target in re.findall(r"(\d),(\d)", pairs):
        assert (int(source) - int(target)) % 8 in (1, 7)

mesh = Mesh(np.array(jax.devices()), ("nodes",))
params = jax.device_put(jnp.asarray(A[:16]), NamedSharding(mesh, PartitionSpec("nodes")))
for build in (
    partial(mg.optim.mgadsgd, ring, 0.1, 0.1, depth=5),
    partial(mg.optim.decentralize, optax.adam(0.1), mg.networks.with_failures(ring, 0.3), key=3),
):
    spread, alone = build(mesh=mesh), build()
    update = jax.jit(spread.update).lower(params, spread.init(params), params).compile()
    assert collectives(update.as_text()) == {"collective-permute"}
    expected = jax.jit(alone.update)(A[:16], alone.init(A[:16]), A[:16])[0]
    np.testing.assert_allclose(update(params, spread.init(params), params)[0], expected, atol=1e-12)
