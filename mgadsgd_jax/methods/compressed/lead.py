"""LEAD: NIDS with compressed messages."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import InputError, real
from mgadsgd_jax.base.loops import cheap_cond
from mgadsgd_jax.base.pytrees import widened, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.compressed import CHECKS, Compressed, fine_quantizer
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    h: Public  # the reference that a node and its neighbours share
    correction: Rows  # a D: a sum of gossip residuals, so its mean stays zero


class LEAD(Compressed):
    stepsize: Schedule
    mixing: Real
    alpha: Real

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(mixer.publish(X)), zeros_like(X))

    def step(
        self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer, keys: Draws | None = None
    ) -> State:
        X, H, C = state
        P = X - at(self.stepsize, k) * oracle(X)
        V = P - C - H.own
        # A branch makes XLA store E, where it would compress anew for each of E's uses.
        nothing = zeros_like(mixer.publish(widened(V)))
        E = cheap_cond(k > 0, lambda _: self.send(V, mixer, keys), nothing)
        C = C + self.mixing / 2 * mixer.public_residual(H + E)
        return State(P - C, H + self.alpha * E, C)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "lead",
    title="LEAD",
    source="Liu, Li, Wang, Tang and Yan 2021",
    papers=("2007.00232",),
    cost="1 round, 1 compressed vector, B samples",
    defaults="max-norm QSGD with ⌈√d⌉ levels; α = 1/(1 + v); γ = α²; a step of 1/L, which with "
    "noise falls as 2/(μk); B = 1",
    fixed_network=True,
    checks={**CHECKS, "alpha": partial(real, most=1)},
    search={"stepsize": "step", "mixing": (0, 1), "alpha": (0, 1)},
)
def lead(
    context: Context,
    *,
    compressor: Compressor | None = None,
    stepsize: Schedule | None = None,
    mixing: Real | None = None,
    alpha: Real | None = None,
    batch: Batch = 1,
) -> Recursion:
    """LEAD: NIDS with compressed messages.

    With exact gradients it reaches the optimum at a constant step. H is a reference that a node
    shares with its neighbours, and D corrects for the differences between the nodes' data. The
    first step is X' = X − a G(X). Then, from H = D = 0,

        P  = X − a G(X)
        E  = c(P − a D − H)
        D' = D + γ/(2a) (I − W)(H + E)
        H' = H + α E
        X' = P − a D'

    Without compression and with γ = 1 it is `nids`. As there, the first round goes unused and is
    counted all the same, and it is the product a D that carries over when the step changes.
    The authors' α = 1/2 and γ = 1 diverge with a coarse compressor, so the defaults follow its v.
    QSGD amplifies rounding, so other devices can change the curve by a few percent.

    Args:
        compressor: c, which must be unbiased, such as "qsgd:4" or "scaled-random-k:0.25".
            The default is max-norm QSGD with ⌈√d⌉ levels, whose variance v is at most 1/4.
        stepsize: a, a number or a schedule. The default is 1/L, and with noise falls as 2/(μk).
        mixing: the consensus step γ, at most 1. The default is 1/(1 + v)². If the run diverges,
            try a smaller one.
        alpha: α, the share of each message that is added to H. The default is 1/(1 + v).
        batch: the samples per node in each gradient, or "full" for exact gradients.
    """
    d = context.problem.d
    c = Fitted.of(compressor or fine_quantizer(d), d)
    if c.variance is None:
        raise InputError(
            f"lead needs an unbiased compressor, and {c} is biased; use qsgd, max-qsgd or "
            f"scaled-random-k, or keep {c} and use choco-sgd or beer"
        )
    if stepsize is None:
        stepsize = careful_step(context, batch, 1 / context.L)
    alpha = 1 / (1 + c.variance) if alpha is None else alpha
    mixing = 1 / (1 + c.variance) ** 2 if mixing is None else mixing
    return LEAD(c, stepsize, mixing, alpha, batch=batch)
