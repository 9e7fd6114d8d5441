"""CHOCO-SGD: decentralized SGD that gossips compressed differences."""

from functools import partial
from typing import NamedTuple

import jax

from mgadsgd_jax.base.errors import choose
from mgadsgd_jax.base.pytrees import static, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.compressors import Compressor, top_k
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.compressors.native import fastest
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.compressed import CHECKS, Compressed
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import decaying
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at


class State(NamedTuple):
    x: Rows
    h: Public  # each node's iterate as its neighbours know it


class ChocoSGD(Compressed):
    stepsize: Schedule
    mixing: Real
    order: str = static(default="atc")

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        H = mixer.publish(X)
        return State(X, zeros_like(H) if self.order == "atc" else H)

    def step(
        self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer, keys: Draws | None = None
    ) -> State:
        X, H = state
        P = X - at(self.stepsize, k) * oracle(X)
        if self.order == "atc":
            H = H + self.send(P - H.own, mixer, keys)
            return State(P - self.mixing * mixer.public_residual(H), H)
        X = P - self.mixing * mixer.public_residual(H)
        return State(X, H + self.send(X - H.own, mixer, keys))

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)


@define(
    "choco-sgd",
    title="CHOCO-SGD",
    source="Koloskova, Stich and Jaggi 2019",
    papers=("1902.00340",),
    cost="1 round, 1 compressed vector, B samples",
    defaults="the top 10% of entries; γ = ω; a step that starts at 1/L and falls as 2/(μk); B = 1",
    fixed_network=True,
    checks={**CHECKS, "order": partial(choose, valid=("atc", "cta"))},
    search={"stepsize": "falling step", "mixing": (0, 1)},
)
def choco_sgd(
    context: Context,
    *,
    compressor: Compressor | None = None,
    stepsize: Schedule | None = None,
    mixing: Real | None = None,
    batch: Batch = 1,
    order: str = "atc",
) -> Recursion:
    """CHOCO-SGD: decentralized SGD with compressed messages.

    H holds each node's iterate as its neighbours know it. A node sends only the compressed
    difference from H, so what one message leaves out is sent in a later one.

        P = X − a G(X)
        order="atc", from H = 0:   H' = H + c(P − H);      X' = P − γ (I − W) H'
        order="cta", from H = X:   X' = P − γ (I − W) H;   H' = H + c(X' − H)

    The first order is the paper's. The second is that of the authors' code for convex problems,
    and assumes that neighbours know each other's start. Like DSGD, it is biased at a constant
    step: it stops where DSGD would stop on the matrix I − γ (I − W).

    Args:
        compressor: c, such as "top-k:0.01". An unbiased one is divided by 1 + v, where v is its
            variance. The default keeps the largest 10% of the entries.
        stepsize: a, a number or a schedule. The default starts at 1/L, or a quarter of that for
            "cta", and falls as 2/(μk).
        mixing: the consensus step γ, at most 1. The default is the compressor's contraction ω.
            If the run diverges, try a smaller one.
        batch: the samples per node in each gradient, or "full" for exact gradients.
        order: "atc" compresses before it mixes, and "cta" mixes before it compresses.
    """
    c = Fitted.of(fastest(compressor or top_k(0.1)), context.problem.d).contractive()
    if stepsize is None:
        stepsize = decaying(context, batch, (1 if order == "atc" else 1 / 4) / context.L)
    return ChocoSGD(c, stepsize, c.omega if mixing is None else mixing, order, batch=batch)
