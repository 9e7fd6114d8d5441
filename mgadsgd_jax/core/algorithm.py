"""A method on a problem and a network, as one pytree with a pure `init` and `step`."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.keys import as_key, fold_in, typed
from mgadsgd_jax.base.pytrees import (
    Struct,
    cast_like,
    holds_tracer,
    static,
    unwrap,
    wrap,
)
from mgadsgd_jax.base.sharding import on_any_mesh, varying_like
from mgadsgd_jax.base.types import Array, PyTree, Whole
from mgadsgd_jax.core.clock import Clock
from mgadsgd_jax.core.measures import Measures, Records
from mgadsgd_jax.core.model_state import model_state
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Meter, Oracle
from mgadsgd_jax.parts.budget import MOST_ITERATIONS
from mgadsgd_jax.parts.recursion import Draws, Recursion, is_count
from mgadsgd_jax.problems.checks import finite_array

# Numbers that no iteration and no link has, to fold into a key.
AT_THE_START = MOST_ITERATIONS + 1
FOR_THE_METHOD = np.uint32(2**32 - 1)
RESHAPED = "a method's `step` must return a state shaped like the one that `init` returns"


class Keys(NamedTuple):
    """A seed's keys. Each iteration's are derived from them and its number."""

    nodes: Array  # one per node, for its minibatches
    network: Array

    @staticmethod
    def of(seed: Array, n: int) -> "Keys":
        """From the two words of one seed's key, or of several."""
        return Keys(fold_in(fold_in(seed, 0)[..., None, :], np.arange(n)), fold_in(seed, 1))

    def for_the_start(self) -> Array:
        """One that all nodes share."""
        return self.draws(AT_THE_START).shared

    def draws(self, k: Whole) -> Draws:
        return Draws(*(fold_in(fold_in(keys, FOR_THE_METHOD), k) for keys in self))


class State(NamedTuple):
    """All that a run carries from one iteration to the next.

    Attributes:
        variables: the method's own state.
        k: the iterations done.
    """

    variables: PyTree
    k: jax.Array
    keys: Keys

    @property
    def x(self) -> PyTree:
        """The nodes' iterates: n × d, or shaped like the parameters with a leading node axis."""
        return unwrap(self.variables.x)

    @property
    def model_state(self) -> PyTree:
        """Each node's, for a problem from `from_loss(..., state=)`; otherwise None."""
        return model_state(self.variables)


class Algorithm(Struct):
    """What `mg.build` returns. It is a pytree, whose methods can stand inside any transformation.

    Attributes:
        iterations: how many the budget pays for.
        recursion: the method's settled parameters.
    """

    recursion: Recursion
    oracle: Oracle
    meter: Meter
    measures: Measures
    mixer: Mixer
    clock: Clock
    x0: PyTree
    n: int = static()  # nodes on this device
    centralised: bool = static()
    program: Hashable = static()  # of the user's code, so that a change compiles again
    iterations: int = static(default=0)
    counts: tuple[int | None, ...] | None = static(default=None)  # see `with_fixed_counts`
    random_start: Callable[[jax.Array], PyTree] | None = static(default=None)  # in place of x0

    def init(self, key: Whole, x0: PyTree = None) -> State:
        """The state at the start: the problem's own, or `x0`, which may have a row per node."""
        return self.start(_keys(as_key(key), self.n), x0)

    def start(self, keys: Keys, x0: PyTree = None) -> State:
        """`init`, from keys that are already dealt to the nodes."""
        return _start(self, keys, None if x0 is None else start_like(x0, self.x0, self.n))

    @partial(jax.jit, inline=True)
    @on_any_mesh
    def step(self, state: State) -> State:
        """The state one iteration later."""
        return advance(self, state)

    @partial(jax.jit, inline=True)
    @on_any_mesh
    def measure(self, state: State) -> Records:
        """The problem's records, such as "gap", with "consensus" and the chosen metrics."""
        return self.records_and_mean(state)[0]

    def records_and_mean(self, state: State, deferred: bool = False) -> tuple[Records, PyTree]:
        seams = self.meter, self.oracle, self.mixer
        return self.measures(*seams, state.variables.x, state.model_state, deferred)

    def with_fixed_counts(self) -> "Algorithm":
        """Compiled for these whole-number parameters, such as the depth, and for no others.

        An accelerator waits for the host at each turn of a loop whose length is an argument.
        """
        leaves = jax.tree.leaves(self.recursion)
        return self.replace(counts=tuple(int(a) if is_count(a) else None for a in leaves))

    def settled(self) -> Recursion:
        if self.counts is None:
            return self.recursion
        leaves, shape = jax.tree.flatten(self.recursion)
        pairs = zip(leaves, self.counts, strict=True)
        return jax.tree.unflatten(shape, [a if n is None else np.int32(n) for a, n in pairs])

    def __repr__(self) -> str:
        kind = type(self.recursion).__name__
        return f"<Algorithm: {kind} on {self.n:,} nodes, {self.iterations:,} iterations>"


@partial(jax.jit, static_argnums=1, inline=True)
def _keys(key: jax.Array, n: int) -> Keys:
    return Keys.of(jax.random.key_data(key), n)


def begin(algorithm: Algorithm, keys: Keys, x0: PyTree) -> State:
    def rows(leaf: jax.Array, like: jax.Array) -> jax.Array:
        if algorithm.centralised and leaf.ndim > like.ndim:
            leaf = leaf.mean(0)
        return jnp.broadcast_to(leaf.astype(like.dtype), (algorithm.n, *like.shape))

    if x0 is None and algorithm.random_start is not None:
        x0 = jax.tree.map(jnp.asarray, algorithm.random_start(typed(keys.for_the_start())))
    X = wrap(jax.tree.map(rows, algorithm.x0 if x0 is None else x0, algorithm.x0))
    X = varying_like(X, given := (algorithm, keys, x0))
    mixer = algorithm.clock.at_the_start(algorithm.mixer, keys.network)
    variables = algorithm.settled().init(X, algorithm.oracle.at(keys.nodes, AT_THE_START), mixer)
    return State(varying_like(cast_like(variables, variables), given), jnp.int32(0), keys)


_start = jax.jit(on_any_mesh(begin), inline=True)


def advance(algorithm: Algorithm, state: State) -> State:
    seams = algorithm.oracle, algorithm.mixer, algorithm.clock
    return State(iterate(algorithm.settled(), *state, *seams), state.k + 1, state.keys)


def iterate(
    recursion: Recursion,
    before: PyTree,
    k: jax.Array,
    keys: Keys,
    oracle: Oracle,
    mixer: Mixer,
    clock: Clock,
) -> PyTree:
    """The method's state after iteration k."""
    draws = {"keys": keys.draws(k)} if recursion.draws_random_numbers() else {}
    mixer = clock.in_iteration(k, mixer, keys.network)
    after = recursion.step(before, k, oracle.at(keys.nodes, k), mixer, **draws)
    chex.assert_trees_all_equal_shapes(after, before, custom_message=RESHAPED)
    return cast_like(after, before)


def start_like(x0: PyTree, model: PyTree, n: int) -> PyTree:
    """The user's start as arrays, checked against the problem's own."""

    def checked(path: jax.tree_util.KeyPath, like: Array, given: PyTree) -> Array:
        name = "x0" + jax.tree_util.keystr(path)
        leaf = jnp.asarray(given) if holds_tracer(given) else finite_array(name, given)
        if leaf.shape not in (like.shape, (n, *like.shape)):
            raise InputError(
                f"{name} has shape {leaf.shape}; give one point, of shape {like.shape}, "
                f"or one per node, of shape {(n, *like.shape)}"
            )
        return leaf

    try:
        jax.tree.map(lambda like, given: None, model, x0)
    except ValueError:
        raise InputError(
            f"x0 must be shaped like the problem's: {jax.tree.structure(model)}"
        ) from None
    return jax.tree.map_with_path(checked, model, x0)
