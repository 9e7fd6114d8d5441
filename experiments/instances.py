"""The problems, and the methods, that several figures share."""

from collections.abc import Iterable

import numpy as np

import mgadsgd_jax as mg
from mgadsgd_jax.problems.quadratics import Quadratic


def split_chain(nodes: int, ends: int, length: int, kappa: float) -> Quadratic:
    """Nesterov's worst-case quadratic, shared out between the two ends of a path.

    Its links (x_j − x_j+1)² go alternately to the first `ends` nodes and to the last, and only
    the first pull on x_0. So each further coordinate waits for a message to cross the path.
    The nodes at the ends have L = 1, and all have μ = 1/κ.
    """
    links = np.diff(np.eye(length), axis=0)
    A = np.tile(np.eye(length) / kappa, (nodes, 1, 1))
    A[:ends] += (1 - 1 / kappa) / 2 * links[0::2].T @ links[0::2]
    A[-ends:] += (1 - 1 / kappa) / 2 * links[1::2].T @ links[1::2]
    b = np.zeros((nodes, length))
    b[:ends, 0] = 1
    return mg.problems.quadratic(A, b)


def least_rounds(chain: Quadratic, ends: int, gap: float) -> int:
    """The rounds that any method needs on a `split_chain` for this relative gap.

    It is the argument of Scaman et al. (2017), and covers every method that combines messages
    and local gradients, or local minimisers, linearly. The first two coordinates are free.
    """
    H, b = chain.A.mean(0), chain.b.mean(0)
    # What the best point in the first k coordinates gains, for each k.
    gains = np.cumsum(np.linalg.solve(np.linalg.cholesky(H), b) ** 2)
    coordinates = 1 + int(np.argmax(gains >= (1 - gap) * gains[-1]))
    return max(coordinates - 2, 0) * (chain.n - 2 * ends + 1)


def digits(nodes: int, kappa: float, split: str = "contiguous") -> mg.problems.Problem:
    """Even against odd. The rows are dealt in order of digit, unless `split` says otherwise."""
    data = mg.data.digits()
    return mg.problems.logistic(data.features, data.labels, nodes, kappa=kappa, split=split)


def without_local_steps(names: Iterable[str]) -> list[mg.methods.Method]:
    """Where samples are free, local steps would draw more than the others' one per round."""
    has_them = {name: "local_steps" in mg.methods.get(name).definition.options for name in names}
    return [
        mg.methods.get(name, **{"local_steps": 1} if has else {}) for name, has in has_them.items()
    ]
