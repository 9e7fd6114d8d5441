"""A transformer on eight kinds of text, one for each node of a ring: by steps and by bytes."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from matplotlib import pyplot

import mgadsgd_jax as mg
from experiments import transformer
from experiments.lab import PAGE, Lab

NODES, BATCH, STEPS, RECORDS, SEEDS = 8, 4, 1000, 25, (1, 2, 3)
RING = mg.networks.ring(NODES)
DEPTH = 4  # the least at which fast gossip leaves a fifth of the disagreement on this ring


class Entrant(NamedTuple):
    build: Callable[[optax.Schedule], optax.GradientTransformation]
    style: str  # the method whose line it gets
    first_try: float  # of the search for the step size
    vectors: float = 2  # that a node sends in a step
    compressor: str = "identity"

    def bytes_per_step(self, d: int) -> float:
        return self.vectors * mg.compressors.get(self.compressor).bits(d) / 8


def all_reduce_adamw(stepsize: optax.Schedule) -> optax.GradientTransformation:
    mean = optax.stateless(lambda grads, _: mg.optim.replicate(mg.optim.average(grads), NODES))
    return optax.chain(mean, optax.adamw(stepsize))


def gossip_adamw(stepsize: optax.Schedule, **options: Any) -> optax.GradientTransformation:
    return mg.optim.decentralize(optax.adamw(stepsize), RING, **options)


ENTRANTS = {
    # The best all-reduce sends 2 (n − 1)/n vectors from each node.
    "AdamW, all-reduce": Entrant(all_reduce_adamw, "central-sgd", 0.01, 2 * (NODES - 1) / NODES),
    "AdamW, gossip": Entrant(gossip_adamw, "decentralized", 0.01),
    "AdamW, gossip of signs": Entrant(
        partial(gossip_adamw, compressor="sign"), "choco-sgd", 0.01, compressor="sign"
    ),
    "QG-DSGDm": Entrant(partial(mg.optim.qg_dsgdm, RING), "qg-dsgdm", 0.5),
    f"MG-ADSGD, R = {DEPTH}": Entrant(
        partial(mg.optim.mgadsgd, RING, theta=0.1, depth=DEPTH), "mgadsgd", 0.5, 2 * 2 * DEPTH
    ),
}


def trainer(entrant: Entrant, text: transformer.Corpus, steps: int, layers: int) -> Callable:
    """From a peak step size and a seed: the mean model's test losses and last training loss."""
    shape = optax.warmup_cosine_decay_schedule(0, 1, steps // RECORDS, steps + 1)
    seen = np.vstack([text.windows[shard[:48]] for shard in text.shards])

    def clipped_gradient(params: transformer.Params, batch: jax.Array) -> optax.Updates:
        grads = jax.grad(transformer.loss)(params, batch)
        return optax.clip_by_global_norm(1.0).update(grads, optax.EmptyState())[0]

    @jax.jit
    def train(peak: float, seed: int) -> dict[str, jax.Array]:
        optimizer = entrant.build(lambda k: peak * shape(k))

        def step(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
            params, state = carry
            batches = mg.optim.minibatches(key, text.windows, text.shards, BATCH)
            grads = jax.vmap(clipped_gradient)(params, batches)
            updates, state = optimizer.update(grads, state, params)
            return (optax.apply_updates(params, updates), state), None

        def stretch(carry: tuple, keys: jax.Array) -> tuple[tuple, jax.Array]:
            params, state = carry = jax.lax.scan(step, carry, keys)[0]
            mean = mg.optim.average(mg.optim.eval_params(state, params))
            return carry, transformer.loss(mean, jnp.asarray(text.test))

        for_weights, for_batches = jax.random.split(jax.random.key(seed))
        params = mg.optim.replicate(transformer.initial(for_weights, layers), NODES)
        keys = jax.random.split(for_batches, (RECORDS, steps // RECORDS))
        (params, state), test = jax.lax.scan(stretch, (params, optimizer.init(params)), keys)
        mean = mg.optim.average(mg.optim.eval_params(state, params))
        return {"test": test, "training": transformer.loss(mean, jnp.asarray(seen))}

    return train


def best_step(final_loss: Callable[[float], float], step: float) -> float:
    """Double or halve it until neither lowers the loss."""
    while (better := min((step, step / 2, step * 2), key=final_loss)) != step:
        step = better
    return step


def curves(lab: Lab, name: str, text: transformer.Corpus) -> pd.DataFrame:
    """The step size is chosen by the training loss of seed 0, and the curves are of other seeds."""
    entrant, steps, layers = (
        ENTRANTS[name],
        lab.pick(STEPS, RECORDS),
        lab.pick(transformer.LAYERS, 0),
    )
    train, folder = trainer(entrant, text, steps, layers), lab.folder()
    folder.mkdir(parents=True, exist_ok=True)

    @cache
    def run(peak: float, seed: int) -> dict[str, np.ndarray]:
        if not (path := folder / f"{peak:g}-{seed}.npz").exists():
            np.savez(unfinished := folder / "unfinished.npz", **train(peak, seed))
            unfinished.rename(path)
        with np.load(path) as stored:
            return dict(stored)

    def final_loss(peak: float) -> float:
        return float(np.nan_to_num(run(peak, 0)["training"], nan=math.inf))

    peak = entrant.first_try if lab.quick else best_step(final_loss, entrant.first_try)
    losses = np.array([run(peak, seed)["test"] for seed in SEEDS])
    model = jax.eval_shape(lambda: transformer.initial(jax.random.key(0), layers))
    done = np.arange(1, RECORDS + 1) * (steps // RECORDS)
    sent = done * entrant.bytes_per_step(optax.tree.size(model))
    spread = {"loss": losses.mean(0), "least": losses.min(0), "most": losses.max(0)}
    return pd.DataFrame({"method": name, "stepsize": peak, "steps": done, "bytes": sent, **spread})


def draw(lab: Lab) -> None:
    text, names = transformer.corpus(), lab.pick(list(ENTRANTS), list(ENTRANTS)[1:2])
    with jax.enable_x64(False):
        table = pd.concat([curves(lab, name, text) for name in names])
    print(mg.results.format_table(table.groupby("method").tail(1)))

    figure, axes = pyplot.subplots(1, 2, figsize=(PAGE, 2.9), sharey=True)
    for name, curve in table.groupby("method", sort=False):
        style = mg.plot.line_style(ENTRANTS[str(name)].style)
        for ax, x in zip(axes, (curve.steps, curve.bytes), strict=True):
            ax.plot(x, curve.loss, label=name, **style)
            ax.fill_between(x, curve.least, curve.most, color=style["color"], alpha=0.2, lw=0)
    axes[0].set(xlabel="steps", ylabel="test loss of the nodes' mean")
    axes[1].set(xlabel="bytes that each node has sent", xscale="log")
    caption = f"A transformer on a ring of {NODES}; each is tuned; mean and range of three seeds"
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, title=caption, title_fontsize=7)
    lab.save(figure, table)
