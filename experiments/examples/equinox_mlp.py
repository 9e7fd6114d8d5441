"""An Equinox MLP in an ordinary optax loop, on 16 nodes that each hold one or two digits."""

import click
import equinox as eqx
import jax
import numpy as np
import optax

import mgadsgd_jax as mg
from experiments.examples.digits import train_and_test


@click.command()
@click.option("--quick", is_flag=True, help="A few steps, to check that it runs.")
def main(quick: bool) -> None:
    train, test = train_and_test()
    network = mg.networks.ring(16)
    shards = mg.problems.split_rows(train[1], network.n, "sorted")
    model = eqx.nn.MLP(64, 10, width_size=64, depth=1, key=jax.random.key(0))
    params, rest = eqx.partition(model, eqx.is_inexact_array)

    def logits(params: eqx.nn.MLP, pixels: jax.Array | np.ndarray) -> jax.Array:
        return jax.vmap(eqx.combine(params, rest))(pixels)

    def loss(params: eqx.nn.MLP, batch: tuple[jax.Array, jax.Array]) -> jax.Array:
        pixels, digits = batch
        return optax.softmax_cross_entropy_with_integer_labels(
            logits(params, pixels), digits
        ).mean()

    def accuracy(params: eqx.nn.MLP) -> jax.Array:
        return (logits(params, test[0]).argmax(-1) == test[1]).mean()

    optimizer = mg.optim.mgadsgd(network, stepsize=0.1, theta=0.1, depth=8)
    params = mg.optim.replicate(params, network)
    state = optimizer.init(params)

    @jax.jit
    def step(
        params: eqx.nn.MLP, state: optax.OptState, key: jax.Array
    ) -> tuple[eqx.nn.MLP, optax.OptState]:
        batches = mg.optim.minibatches(key, train, shards, 8)
        _, grads = mg.optim.node_value_and_grad(loss)(params, batches)
        updates, state = optimizer.update(grads, state, params)
        return optax.apply_updates(params, updates), state

    steps = 50 if quick else 1000
    for done, key in enumerate(jax.random.split(jax.random.key(1), steps), 1):
        params, state = step(params, state, key)
        if done % (steps // 5) == 0:
            scores = jax.vmap(accuracy)(mg.optim.eval_params(state))
            click.echo(f"step {done}: test accuracy {scores.min():.1%} to {scores.max():.1%}")


if __name__ == "__main__":
    main()
