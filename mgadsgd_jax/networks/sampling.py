"""`from_function`: checking a sample of a function's rounds, and taking their mean."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mgadsgd_jax.base.errors import InputError, flag, whole
from mgadsgd_jax.base.graph import Graph, count, require_connected
from mgadsgd_jax.base.notices import saying
from mgadsgd_jax.networks import matrices
from mgadsgd_jax.networks.directed import DirectedNetwork
from mgadsgd_jax.networks.network import MAX_DENSE_NODES, Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from mgadsgd_jax.networks.computed import Function

SAMPLED_ENTRIES, SAMPLED_ROUNDS = 2**26, (64, 4096)


def from_function(
    f: Callable[[Any, Any], Any], nodes: int, *, directed: bool = False, sample: int | None = None
) -> Network:
    """A network whose matrix in each round is `f(key, round)`, an n × n array.

    `f` is written in JAX. `round` is a traced integer, from 0, and `key` is new for each round and
    seed. A round may be disconnected. A sample of rounds is checked now, and `beta`, `edges` and
    `matrix()` are those of its mean. A matrix that is wrong later makes that seed diverge.

    Args:
        directed: W need not be symmetric, and only its columns or only its rows must sum to 1.
            W[i, j] is the weight of what node j sends to node i. Each node must keep some weight.
        sample: how many rounds to check. Left out, it is 4,096, or fewer above 128 nodes.
    """
    from mgadsgd_jax.networks.computed import Function

    n, directed = whole("nodes", nodes, most=MAX_DENSE_NODES), flag("directed", directed)
    usual = np.clip(SAMPLED_ENTRIES // n**2, *SAMPLED_ROUNDS)
    sample = whole("sample", usual if sample is None else sample, most=2**24)
    with saying("checking the network's rounds"):
        network = _mean_network(Function(f, n, directed, not directed, _uses_its_key(f, n)), sample)
    require_connected(
        Graph(n, network.edges, directed=directed),
        f"the union of the first {count(sample, 'round')}",
        "link them, or raise sample= if the links come later",
    )
    if not directed:
        matrices.require_mixing(network)
    links = count(len(network.edges), "arc" if directed else "edge")
    about = f"{count(n, 'node')}; a function, with {links} in its first {count(sample, 'round')}"
    name = f"{getattr(f, '__name__', 'function').replace('<lambda>', 'function')}:{n}"
    return dataclasses.replace(network, name=name, description=about)


def _uses_its_key(f: Any, n: int) -> bool:
    """Also refuses a function that cannot be traced, or that gives no n × n matrix."""
    import jax

    from mgadsgd_jax.base.programs import trace, uses_argument
    from mgadsgd_jax.base.pytrees import holds_tracer

    try:
        inspect.signature(f).bind("key", "round")
    except TypeError:
        raise InputError(
            "f must be a function f(key, round); from_matrix takes a fixed matrix"
        ) from None

    def checked(key: jax.Array, round: jax.Array) -> Any:
        W = f(key, round)
        shape, dtype = getattr(W, "shape", None), getattr(W, "dtype", np.dtype(object))
        if not isinstance(W, np.ndarray | jax.Array) or shape != (n, n) or dtype.kind in "cO":
            got = type(W).__name__ + (f" of shape {shape} and dtype {dtype}" if shape else "")
            raise InputError(f"f must return one dense {n} × {n} array of weights; got a {got}")
        return W

    try:
        program = trace(checked, jax.random.key(0), np.int32(0))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "f needs the value of key or of round, which are traced; write it in JAX: index a "
            "jnp array, branch with jnp.where, and draw with jax.random"
        ) from error
    if holds_tracer(program.consts):
        raise InputError(
            "f uses a value that jit, vmap or grad is tracing, so its rounds cannot be checked; "
            "build the network outside, from plain numbers"
        )
    return uses_argument(program, 0)


class _Survey(NamedTuple):
    """What some rounds show. Each matrix holds their mean weights between nodes."""

    pushed: np.ndarray
    pulled: np.ndarray | None  # None if every round is doubly stochastic
    period: int | None


def _survey(function: "Function", rounds: int) -> _Survey:
    from mgadsgd_jax.networks.computed import SAMPLE_KEY, misses

    pulling, marks = dataclasses.replace(function, pulls=True), []
    pushed, pulled = np.zeros((function.n, function.n)), None
    for first, W in function.stacks(SAMPLE_KEY, range(rounds)):
        if flaw := function.first_flaw(W, first):
            raise InputError(f"{flaw}; correct the function")
        errors = (W.sum(axis) - 1 for axis in (-1, -2))
        if function.directed and pulled is None and any(misses(e, 1).any() for e in errors):
            pulled = pushed.copy()  # the rounds so far serve both ways
        pushed += function.usable(W).sum(0)
        if pulled is not None:
            pulled += pulling.usable(W).sum(0)
        marks += [] if function.drawn else [hash(each.tobytes()) for each in W]
    return _Survey(pushed / rounds, None if pulled is None else pulled / rounds, _period(marks))


def _period(marks: list[int]) -> int | None:
    """The shortest that is seen twice. It is where the first half of the marks comes again."""
    array = np.array(marks, np.int64)
    period = array.tobytes().find(array[: (len(marks) + 1) // 2].tobytes(), 1) // array.itemsize
    return period if period > 0 and marks[period:] == marks[:-period] else None


def _mean_network(function: "Function", sample: int) -> Network:
    """With the function as its changes, and in that what the sample has shown."""
    pushed, pulled, period = _survey(function, sample)
    if period:  # the sample may end within a period, which would bias its mean
        pushed, pulled, _ = _survey(function, period)
    function = dataclasses.replace(function, balanced=pulled is None, repeats_after=period)
    if pulled is None:
        kind = DirectedNetwork if function.directed else Network
        return kind(_filled(pushed, 0), changes=function)
    pull = DirectedNetwork(_filled(pulled, 1), changes=dataclasses.replace(function, pulls=True))
    return DirectedNetwork(_filled(pushed, 0), changes=function, pull=pull)


def _filled(links: np.ndarray, axis: int) -> "csr_array":
    """With the diagonal that makes the sums along this axis 1."""
    from scipy.sparse import csr_array

    return csr_array(links + np.diag(np.maximum(1 - links.sum(axis), 0)))
