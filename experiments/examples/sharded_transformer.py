"""A transformer on eight kinds of text, on a mesh of nodes × model, with a checkpoint.

Run it twice with the same `--out`: the second run goes on from where the first one stopped.
"""

from functools import partial
from pathlib import Path

import click
import jax
import optax
import orbax.checkpoint as ocp
from jax import NamedSharding, P

import mgadsgd_jax as mg
from experiments import transformer
from experiments.lab import ROOT

NODES, BATCH, SAVE_EVERY = 8, 4, 50


def train(steps: int, folder: Path) -> float:
    """Up to step `steps`. It returns the test loss of the nodes' mean."""
    text, network = transformer.corpus(), mg.networks.one_peer_exponential(NODES)
    mesh = jax.make_mesh((jax.device_count() // 2, 2), ("nodes", "model"))
    layout = NamedSharding(mesh, P("nodes", None, "model"))  # every leaf is a matrix at each node
    params = mg.optim.replicate(transformer.initial(jax.random.key(0)), network)
    params = jax.device_put(params, layout)
    optimizer = mg.optim.decentralize(optax.adamw(0.005), network, mesh=mesh, axis_name="nodes")
    state = optimizer.init(params)  # laid out like the parameters, and so a template for orbax

    @partial(jax.sharding.auto_axes, out_sharding=layout)  # XLA lays out the model's own work
    def gradients(params: optax.Params, k: int) -> optax.Updates:
        key = jax.random.fold_in(jax.random.key(1), k)
        batches = mg.optim.minibatches(key, text.windows, text.shards, BATCH)
        return jax.vmap(jax.grad(transformer.loss))(params, batches)

    @partial(jax.jit, donate_argnums=(0, 1))
    def step(params: optax.Params, state: optax.OptState, k: int) -> tuple:
        updates, state = optimizer.update(gradients(params, k), state, params)
        return optax.apply_updates(params, updates), state

    options = ocp.CheckpointManagerOptions(max_to_keep=1)
    with jax.set_mesh(mesh), ocp.CheckpointManager(folder.resolve(), options=options) as saved:
        if done := saved.latest_step() or 0:
            params, state = saved.restore(done, args=ocp.args.StandardRestore((params, state)))
            click.echo(f"resumed after step {done}")
        for k in range(done + 1, steps + 1):
            params, state = jax.block_until_ready(step(params, state, k))
            if k % SAVE_EVERY == 0 or k == steps:
                saved.save(k, args=ocp.args.StandardSave((params, state)))
    return float(jax.jit(transformer.loss)(mg.optim.average(jax.device_get(params)), text.test))


@click.command()
@click.option("--steps", default=200, help="In all, with those of earlier runs.")
@click.option("--out", type=Path, default=ROOT / "results" / "transformer", help="For checkpoints.")
def main(steps: int, out: Path) -> None:
    jax.config.update("jax_num_cpu_devices", 8)
    click.echo(f"test loss {train(steps, out):.4f}")


if __name__ == "__main__":
    main()
