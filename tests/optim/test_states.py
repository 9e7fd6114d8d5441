"""States that earlier releases saved, and states in half precision."""

import subprocess
import sys
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh

import mgadsgd_jax as mg
from mgadsgd_jax.base.keys import is_key
from tests.methods.table import all_but_some_are_exhaustive, exhaustive_unless
from tests.optim import released
from tests.optim.toy import assert_close

MESH = Mesh(np.array(jax.devices()), ("nodes",))


def restored(name):
    """Into the structure that `init` gives now, which must have just the paths that were saved."""
    with np.load(Path(__file__).with_name("released_states.npz")) as file:
        saved = {path.removeprefix(name): file[path] for path in file if path.startswith(name)}

    def leaf(path, like):
        array = saved.pop(jax.tree_util.keystr(path))
        if is_key(like):
            return jax.random.wrap_key_data(array)
        assert array.shape == like.shape
        return jnp.asarray(array.view(jnp.bfloat16) if array.dtype.kind == "V" else array)

    carry = jax.tree.map_with_path(leaf, released.first(released.OPTIMIZERS[name]()))
    return carry, {path.removeprefix(" later "): array for path, array in saved.items()}


def assert_goes_on_alike(name, optimizer):
    carry, later = restored(name)
    params = released.three_updates(optimizer, carry)[0]
    assert params.keys() == later.keys()
    assert_close(params["w"], later["w"], 1e-12)
    assert_close(params["half"].astype(float), later["half"], 0.02)


@all_but_some_are_exhaustive("damped", "local", among=released.OPTIMIZERS)
def test_a_released_state_restores_and_goes_on_alike(name):
    assert_goes_on_alike(name, released.OPTIMIZERS[name]())


@pytest.mark.parametrize("name", released.OPTIMIZERS)
def test_the_layout_is_the_released_one(name):
    restored(name)


@pytest.mark.exhaustive
def test_on_a_mesh_a_released_state_with_compression_sends_whole_vectors_as_it_did():
    with pytest.warns(RuntimeWarning, match="whole vectors"):
        assert_goes_on_alike("choco", released.OPTIMIZERS["choco"](mesh=MESH))


def test_with_one_device_along_the_nodes_compression_keeps_the_released_layout():
    mesh = Mesh(np.array(jax.devices())[None], ("nodes", "model"))
    states = (released.first(released.OPTIMIZERS["choco"](mesh=m))[1] for m in (mesh, None))
    chex.assert_trees_all_equal_shapes(*states)


@pytest.mark.exhaustive
def test_the_transformer_example_learns_and_resumes_exactly(tmp_path):
    def printed(steps, folder):
        command = [sys.executable, "-m", "experiments.examples.sharded_transformer"]
        flags = [f"--steps={steps}", f"--out={tmp_path / folder}"]
        return subprocess.check_output([*command, *flags], text=True).splitlines()

    (whole,), (half,) = printed(20, "whole"), printed(10, "halves")
    assert printed(20, "halves") == ["resumed after step 10", whole]
    assert float(whole.split()[-1]) < float(half.split()[-1]) < np.log(128)


RING, SGD = mg.networks.ring(8), optax.sgd(0.05)
CORRECTED = {
    "tracking": lambda **more: mg.optim.decentralize(SGD, RING, tracking=True, **more),
    "damped": lambda **more: mg.optim.damped(RING, 0.05, theta=0.3, **more),
    "exact-diffusion": lambda **more: mg.optim.from_method(
        mg.methods.exact_diffusion(stepsize=0.05), RING, **more
    ),
}


@pytest.mark.parametrize(
    ("name", "mesh"),
    [
        exhaustive_unless((name, bool(mesh)) in [("tracking", False), ("damped", True)], name, mesh)
        for name in CORRECTED
        for mesh in (None, MESH)
    ],
)
def test_in_bfloat16_corrections_keep_a_sum_of_zero(name, mesh):
    optimizer, targets = CORRECTED[name](mesh=mesh), np.random.default_rng(0).normal(size=(8, 32))

    def one(carry, k):
        noise = 0.1 * jnp.sin(k * jnp.arange(256.0).reshape(8, 32))
        updates, state = optimizer.update(carry[0] - targets + noise, carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    X = jnp.zeros((8, 32), jnp.bfloat16)
    X, state = jax.lax.scan(one, (X, optimizer.init(X)), jnp.arange(2000))[0]
    (C,) = (a for a in jax.tree.leaves(state) if a.dtype == np.float32 and a.shape == X.shape)
    assert np.abs(C.mean(0)).max() < 1e-4 * np.abs(C).max()
