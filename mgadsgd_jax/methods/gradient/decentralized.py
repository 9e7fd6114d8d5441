"""Any optax optimizer at each node, then gossip. A wrapper, not a published method."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, choose, flag, whole
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.programs import trace
from mgadsgd_jax.base.pytrees import cast_like, holds_tracer, static, unwrap, widened, zeros_like
from mgadsgd_jax.base.types import PyTree, Real, Rows, Whole
from mgadsgd_jax.methods.compressed.choco_sgd import ChocoSGD
from mgadsgd_jax.methods.directed.sgp import SGP
from mgadsgd_jax.mixers import Gossip, Mixer
from mgadsgd_jax.mixers.push_sum import divided_by
from mgadsgd_jax.networks import Network
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying, noise_limit
from mgadsgd_jax.parts.method import READS_A_TRACER
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Decay, Schedule, at

GOSSIPS = ("plain", "fga", "chebyshev")
ORDERS = ("atc", "cta")
OPTIMIZERS = ("sgd", "adagrad", "adam", "adamw", "rmsprop")


class State(NamedTuple):
    x: Rows
    inner: PyTree  # each node's own optimizer state
    c: Rows  # the correction to each node's gradient, with mean 0; None without tracking
    total: Rows = None  # with tracking, the sum of the S that are still to be gossiped
    memory: PyTree = None  # the state of the `exchange`, without its x


@dataclasses.dataclass(frozen=True)
class Local:
    """A node's optimizer: an optax transformation, or a function from a step size to one."""

    source: Any
    fixed: float | None = None  # the step size, for a function that cannot take a traced one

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
        return self.source if stepsize is None else self.source(self.fixed or stepsize)

    def __str__(self) -> str:
        return getattr(self.source, "__name__", "optax").strip("<>")


class Decentralized(Recursion):
    optimizer: Local = static()
    gossip: Gossip
    tracking: bool = static(default=False)
    stepsize: Schedule | None = None  # None where the optimizer has its own
    random: bool | None = static(default=None)  # true if the optimizer's state holds a key
    order: str | None = static(default=None)  # "cta", or None for the usual one
    exchange: ChocoSGD | SGP | None = None  # whose step, with no gradient, replaces the gossip

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        inner = _at_each_node(self._local(0).init, unwrap(X))
        inner = jax.tree.map(lambda a: _own_keys(a, oracle) if is_key(a) else a, inner)
        C = widened(zeros_like(X)) if self.tracking else None
        memory = self.exchange.init(X, oracle, mixer)._replace(x=None) if self.exchange else None
        return State(X, inner, C, C if self.gossips_later() else None, memory)

    def draws_random_numbers(self) -> bool:
        return bool(self.random)

    def gossips_later(self) -> bool:
        """Whether an iteration can end with an S that has not been gossiped."""
        return self.order == "cta"

    def step(
        self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer, keys: Draws | None = None
    ) -> State:
        X, G = state.x, oracle(state.x)
        if self.order == "cta":
            return self.adapt(self.combine(state, k, mixer, keys), X, G, k)
        after = self.combine(self.adapt(state, X, G, k), k, mixer, keys)
        return after if self.gossips_later() else after._replace(total=None)

    def adapt(self, state: State, X: Rows, G: Rows, k: Whole) -> State:
        """Add each node's update, from its gradient G at X."""
        S = G + state.c if self.tracking else G
        arguments = unwrap(cast_like(S, X)), state.inner, unwrap(X)
        U, inner = _at_each_node(self._local(k).update, *arguments)
        U = jax.tree.unflatten(jax.tree.structure(X), jax.tree.leaves(U))
        if isinstance(self.exchange, SGP):
            U = divided_by(state.memory.w, widened(U))
        if self.tracking:
            state = state._replace(total=S if state.total is None else state.total + S)
        return state._replace(x=state.x + U, inner=inner)

    def combine(self, state: State, k: jax.Array, mixer: Mixer, keys: Draws | None) -> State:
        X, S = state.x, state.total
        if self.exchange:
            draws = {"keys": keys} if isinstance(self.exchange, ChocoSGD) else {}
            after = self.exchange.step(state.memory._replace(x=X), k, Flat(), mixer, **draws)
            return state._replace(x=after.x, memory=after._replace(x=None))
        if not self.tracking:
            return state._replace(x=mixer(X, self.gossip))
        dX, dS = mixer.residual((X, S), self.gossip)
        return state._replace(x=X - dX, c=state.c - dS, total=zeros_like(S))

    def cost(self) -> Cost:
        return Cost(self.gossip.rounds, (1 + self.tracking) * self.gossip.rounds, 1)

    def _local(self, k: Whole) -> Any:
        return self.optimizer.build(None if self.stepsize is None else at(self.stepsize, k))


class WithLocalSteps(Decentralized):
    """Only every so-many-th iteration gossips. Tracking then sends the mean of their S."""

    local_steps: Whole = 1

    def gossips_later(self) -> bool:
        return True

    def is_due(self, k: jax.Array) -> jax.Array:
        return (k + 1) % self.local_steps == 0

    def combine(self, state: State, k: jax.Array, mixer: Mixer, keys: Draws | None) -> State:
        def gossip(state: State) -> State:
            mean = state.total / self.local_steps if self.tracking else None
            after = Decentralized.combine(self, state._replace(total=mean), k, mixer, keys)
            return cast_like(after, state)

        after = jax.lax.cond(self.is_due(k), gossip, lambda same: same, state._replace(inner=None))
        return after._replace(inner=state.inner)

    def cost(self) -> Cost:
        rounds, vectors, gradients = super().cost()
        return Cost(rounds / self.local_steps, vectors / self.local_steps, gradients)

    def spent(self, iterations: np.ndarray) -> Cost:
        each, gossips = super().cost(), iterations // self.local_steps
        return Cost(each.rounds * gossips, each.vectors * gossips, iterations)


class Flat(Oracle):
    batch: Batch = static(default=1, kw_only=True)

    def __call__(self, X: Rows, draw: Whole | None = None) -> Rows:
        return zeros_like(X)


def recursion_for(
    local_steps: Whole | None, order: str, *fields: Any, **more: Any
) -> Decentralized:
    """An option at its default is no parameter, since stored results are known by those."""
    more["order"] = None if choose("order", order, ORDERS) == "atc" else order
    if local_steps is None:
        return Decentralized(*fields, **more)
    return WithLocalSteps(*fields, local_steps=local_steps, **more)  # type: ignore[misc]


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
    if takes_step and not is_transformation(built := optimizer.build(stepsize)):
        raise InputError(
            f"optimizer must turn a step size into an optax optimizer; got a {type(built).__name__}"
        )
    try:
        arguments = stepsize, x0, x0, (state := jax.eval_shape(optimizer.build(stepsize).init, x0))
        captured = trace(one_step, *arguments).consts
    except READS_A_TRACER:
        raise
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
    if 2 * noise_limit(context, batch) >= 1 / context.L and context.mu:
        return Decay(1 / context.L, 2 * context.kappa)
    return decaying(context, batch, 1 / context.L)


@define(
    "decentralized",
    title="optax with gossip",
    source="a wrapper of this project's, not a published method",
    cost="R rounds, R vectors (2R with tracking), B samples",
    defaults="SGD with a step that starts at 1/L, or less if noise requires, and falls as 2/(μk); "
    "plain gossip; R = B = 1",
    checks={
        "optimizer": Local.of,
        "gossip": partial(choose, valid=GOSSIPS),
        "tracking": flag,
        "local_steps": whole,
        "order": partial(choose, valid=ORDERS),
    },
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
    local_steps: int | None = None,
    order: str = "atc",
    batch: Batch = 1,
) -> Recursion:
    """An optax optimizer U at each node, then R rounds of gossip P. From C = 0,

        S = G(X) + C;    X' = P (X + U(S));    C' = P S − G(X) with tracking, and 0 without

    With SGD and one plain round this is DSGD or, with tracking, gradient tracking.

    Args:
        optimizer: an optax optimizer; or a function from `stepsize` to one, such as
            `optax.adam`; or one of "sgd" (the default), "adagrad", "adam", "adamw", "rmsprop".
        stepsize: for a function or a name. A sweep runs all its values in one compiled call,
            unless the function needs to read the value.
        gossip: "plain", "fga" or "chebyshev".
        tracking: feed the optimizer a running estimate of the network's mean gradient.
        local_steps: gossip only in every so-many-th iteration.
        order: "cta" gossips first, X' = P X + U(S), and so does not wait for the gradient.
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
    try:
        random = _is_random(optimizer, stepsize is not None, context.problem.x0)
    except READS_A_TRACER as error:  # as optax's warm-up schedules do with their peak
        if not isinstance(stepsize, float):
            raise InputError(
                "optimizer reads the value of its step size, or of another traced number; give "
                "stepsize as a plain number, with any schedule inside the function"
            ) from error
        optimizer = Local(optimizer.source, stepsize)
        random = _is_random(optimizer, True, context.problem.x0)
    fields = optimizer, named_gossip(context.network, gossip, depth), tracking, stepsize, random
    return recursion_for(local_steps, order, *fields, batch=batch)
