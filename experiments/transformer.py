"""A small transformer that predicts the next character, and eight kinds of text to train it on."""

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

LETTERS, CONTEXT, WIDTH, HEADS, LAYERS = 128, 32, 32, 2, 2
Params = dict[str, Any]


class Corpus(NamedTuple):
    windows: np.ndarray  # of CONTEXT + 1 characters each
    shards: list[np.ndarray]  # each node's windows, by index
    test: np.ndarray  # other windows, as many from each source


def sources() -> list[str]:
    """One for each node. They ship with Python, NumPy and matplotlib, and change with them."""
    import argparse
    from html import entities
    from pydoc_data.topics import topics

    import matplotlib

    def read(paths: Iterable[Path]) -> str:
        return "".join(path.read_text("utf-8", "replace") for path in sorted(paths))

    folder = Path(matplotlib.get_data_path())
    return [
        "".join(topics.values()),  # Python's reference manual
        inspect.getsource(argparse),
        read(Path(np.get_include()).glob("numpy/ndarray*.h")),
        inspect.getsource(entities),
        read(folder.glob("images/*.svg")),
        read(folder.glob("sample_data/*.csv")),
        read(folder.glob("matplotlibrc")),
        read(folder.glob("fonts/ttf/LICENSE*")),
    ]


def corpus() -> Corpus:
    train, test, rng = [], [], np.random.default_rng(0)
    for text in sources():
        letters = np.frombuffer(" ".join(text.split()).encode("ascii", "replace"), np.uint8)
        windows = letters[len(letters) % (CONTEXT + 1) :].reshape(-1, CONTEXT + 1)
        held_out, rest = np.split(rng.permutation(windows), [48])
        train.append(rest)
        test.append(held_out)
    ends = np.cumsum(list(map(len, train)))
    return Corpus(np.vstack(train), np.split(np.arange(ends[-1]), ends[:-1]), np.vstack(test))


def initial(key: jax.Array, layers: int = LAYERS) -> Params:
    keys = iter(jax.random.split(key, 3 + 4 * layers))

    def matrix(rows: int, columns: int, scale: float = 1.0) -> jax.Array:
        return scale * jax.random.normal(next(keys), (rows, columns), jnp.float32) / rows**0.5

    def layer() -> Params:
        attention = {"qkv": matrix(WIDTH, 3 * WIDTH), "out": matrix(WIDTH, WIDTH, 0.5)}
        return attention | {"up": matrix(WIDTH, 2 * WIDTH), "down": matrix(2 * WIDTH, WIDTH, 0.5)}

    ends = {"letters": matrix(LETTERS, WIDTH, 2), "places": matrix(CONTEXT, WIDTH)}
    return ends | {"layers": [layer() for _ in range(layers)], "head": matrix(WIDTH, LETTERS, 0.5)}


def loss(params: Params, windows: jax.Array) -> jax.Array:
    """The cross-entropy of each character after the first, in nats."""
    windows = windows.astype(jnp.int32)
    x = params["letters"][windows[:, :-1]] + params["places"][None]
    for layer in params["layers"]:
        heads = (_normalised(x) @ layer["qkv"]).reshape(*x.shape[:2], HEADS, 3, -1)
        attended = jax.nn.dot_product_attention(*jnp.unstack(heads, axis=3), is_causal=True)
        x += attended.reshape(x.shape) @ layer["out"]
        x += jax.nn.relu(_normalised(x) @ layer["up"]) @ layer["down"]
    logits = _normalised(x) @ params["head"]
    return optax.softmax_cross_entropy_with_integer_labels(logits, windows[:, 1:]).mean()


def _normalised(x: jax.Array) -> jax.Array:
    return x * jax.lax.rsqrt((x * x).mean(-1, keepdims=True) + 1e-6)
