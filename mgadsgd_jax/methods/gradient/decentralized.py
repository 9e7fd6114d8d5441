"""Any optax optimizer at each node, then gossip. A wrapper, not a published method."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mgadsgd_jax.base.errors import InputError, choose, flag
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.programs import trace
from mgadsgd_jax.base.pytrees import cast_like, holds_tracer, static, unwrap, zeros_like
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying, noise_limit
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Decay, Schedule, at

GOSSIPS = ("plain", "fga", "chebyshev")
OPTIMIZERS = ("sgd", "adagrad", "adam", "adamw", "rmsprop")


class State(NamedTuple):
    x: Rows
    inner: PyTree  # each node's own optimizer state
    c: Rows  # the correction to each node's gradient, with mean 0; None without tracking


@dataclasses.dataclass(frozen=True)
class Local:
    """A node's optimizer: an optax transformation, or a function from a step size to one."""

    source: Any

    @staticmethod
    def of(name: str, value: Any) -> "Local":
        if isinstance(value, str):
            import optax

            return Local(getattr(optax, choose(name, value, OPTIMIZERS)))
        if not is_transformation(value) and not callable(value):
            raise InputError(
                f"{name} must be an optax optimizer, such as optax.adam(1e-3), a function of the "
                f"step size, such as optax.adam, or a name; got a {type(value).__name__}"
            )
        return Local(value)

    def build(self, stepsize: Real | None) -> Any:
        return self.source if stepsize is None else self.source(stepsize)

    def __str__(self) -> str:
        return getattr(self.source, "__name__", "optax").strip("<>")


class Decentralized(Recursion):
    optimizer: Local = static()
    gossip: Gossip
    tracking: bool = static(default=False)
    stepsize: Schedule | None = None  # None where the optimizer has its own
    random: bool | None = static(default=None)  # true if the optimizer's state holds a key

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        inner = _at_each_node(self._local(0).init, unwrap(X))
        inner = jax.tree.map(lambda a: _own_keys(a, oracle) if is_key(a) else a, inner)
        return State(X, inner, zeros_like(X) if self.tracking else None)

    def draws_random_numbers(self) -> bool:
        return bool(self.random)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer, **_: Draws) -> State:
        X, inner, C = state
        S = oracle(X) + C if self.tracking else oracle(X)
        U, inner = self.local_update(S, inner, X, k)
        X, C = self.combine(X + U, S, C, mixer)
        return State(X, inner, C)

    def combine(self, X: Rows, S: Rows, C: Rows, mixer: Mixer) -> tuple[Rows, Rows]:
        """X and C after the gossip."""
        if not self.tracking:
            return mixer(X, self.gossip), None
        dX, dS = mixer.residual((X, S), self.gossip)
        return X - dX, C - dS

    def local_update(self, S: Rows, inner: PyTree, X: Rows, k: Whole) -> tuple[Rows, PyTree]:
        """What each node's optimizer would add to its row of X, and its next state."""
        U, inner = _at_each_node(self._local(k).update, unwrap(cast_like(S, X)), inner, unwrap(X))
        return jax.tree.unflatten(jax.tree.structure(X), jax.tree.leaves(U)), inner

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, (1 + self.tracking) * self.gossip.rounds, 1)

    def _local(self, k: Whole) -> Any:
        return self.optimizer.build(None if self.stepsize is None else at(self.stepsize, k))


def is_transformation(value: object) -> bool:
    return all(callable(getattr(value, name, None)) for name in ("init", "update"))


def named_gossip(network: Network, name: str, depth: Whole) -> Gossip:
    if choose("gossip", name, GOSSIPS) == "plain":
        return Gossip(depth)
    return Gossip.fast(network, depth) if name == "fga" else Gossip.chebyshev(network, depth)


def _at_each_node(function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
    # A mask can leave an optimizer no array at all, and so nothing to map over.
    return jax.vmap(function)(*trees) if jax.tree.leaves(trees) else function(*trees)


def _own_keys(keys: jax.Array, oracle: Oracle) -> jax.Array:
    """Or every node would draw the same noise. In a run, the seed has a say too."""
    numbers = oracle.keys[:, 0] if len(oracle.keys) else jnp.arange(len(keys))
    return jax.vmap(jax.random.fold_in)(keys, numbers) if keys.ndim == 1 else keys


def _is_random(optimizer: Local, takes_step: bool, x0: PyTree) -> bool | None:
    """Whether its state holds a key. An optimizer that cannot serve here is refused."""

    def one_step(stepsize: Real | None, x: PyTree, g: PyTree, state: PyTree) -> PyTree:
        local = optimizer.build(stepsize)
        return local.init(x), local.update(g, state, x)

    stepsize = 1.0 if takes_step else None
    if takes_step and not is_transformation(built := optimizer.source(stepsize)):
        raise InputError(
            f"optimizer must turn a step size into an optax optimizer; got a {type(built).__name__}"
        )
    try:
        arguments = stepsize, x0, x0, (state := jax.eval_shape(optimizer.build(stepsize).init, x0))
        captured = trace(one_step, *arguments).consts
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"this optimizer needs more than gradients and plain parameters ({error}), as lbfgs, "
            "polyak_sgd and lookahead do; choose another, or use mg.optim.decentralize"
        ) from error
    if holds_tracer(captured):
        raise InputError(
            "optimizer holds a traced value; give the function that builds it and the step size "
            "apart, as in optimizer=optax.adam, stepsize=rate, and use mg.simulate"
        )
    return any(map(is_key, jax.tree.leaves(state))) or None


def _default_step(context: Context, batch: Batch) -> Decay:
    """From 1/L, unless one node's SGD would diverge with that."""
    if 2 * noise_limit(context, batch) >= 1 / context.L:
        return Decay(1 / context.L, 2 * context.kappa)
    return decaying(context, batch, 1 / context.L)


@define(
    "decentralized",
    title="optax with gossip",
    source="a wrapper of this project's, not a published method",
    cost="R rounds, R vectors (2R with tracking), B samples",
    defaults="SGD with a step that starts at 1/L, or less if noise requires, and falls as 2/(μk); "
    "plain gossip; R = B = 1",
    checks={"optimizer": Local.of, "gossip": partial(choose, valid=GOSSIPS), "tracking": flag},
    weights="doubly stochastic",
    search={"stepsize": "falling step", "depth": "count"},
)
def decentralized(
    context: Context,
    *,
    optimizer: Any = None,
    stepsize: Schedule | None = None,
    gossip: str = "plain",
    depth: int = 1,
    tracking: bool = False,
    batch: Batch = 1,
) -> Recursion:
    """An optax optimizer U at each node, then R rounds of gossip P. From C = 0,

        S = G(X) + C;    X' = P (X + U(S));    C' = P S − G(X) with tracking, and 0 without

    With SGD and one plain round this is DSGD or, with tracking, gradient tracking.

    Args:
        optimizer: an optax optimizer; or a function from `stepsize` to one, such as
            `optax.adam`; or one of "sgd" (the default), "adagrad", "adam", "adamw", "rmsprop".
        stepsize: for a function or a name. A sweep runs all its values in one compiled call.
        gossip: "plain", "fga" or "chebyshev".
        tracking: feed the optimizer a running estimate of the network's mean gradient.
    """
    sgd = Local.of("optimizer", "sgd")
    optimizer = optimizer or sgd
    if is_transformation(optimizer.source):
        if stepsize is not None:
            raise InputError(
                "this optimizer already has its step size; leave stepsize out, or pass the "
                "function that builds it, as in optimizer=optax.adam"
            )
    elif stepsize is None:
        if optimizer != sgd or tracking:
            raise InputError("decentralized has a default step only for plain SGD; give stepsize")
        stepsize = _default_step(context, batch)
    random = _is_random(optimizer, stepsize is not None, context.problem.x0)
    mixing = named_gossip(context.network, gossip, depth)
    return Decentralized(optimizer, mixing, tracking, stepsize, random, batch=batch)
