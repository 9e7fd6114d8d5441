"""BEER: gradient tracking with compressed messages."""

import math
from typing import NamedTuple

import jax

from mgadsgd_jax.base.pytrees import where, zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.compressors import Compressor
from mgadsgd_jax.compressors.fitted import Fitted
from mgadsgd_jax.compressors.native import fastest
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.mixers.public import Public
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.compressed import CHECKS, Compressed, fine_quantizer
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import balanced_share, careful_step
from mgadsgd_jax.parts.recursion import Cost, Draws, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.small_steps import too_small


class State(NamedTuple):
    x: Rows
    correction: Rows  # S − G
    known_x: Public  # H and K: X and S as the neighbours knew them an iteration ago
    known_s: Public


class BEER(Compressed):
    stepsize: Schedule
    mixing: Real

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        unknown = zeros_like(mixer.publish(X))
        return State(X, zeros_like(X), unknown, unknown)

    def step(
        self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer, keys: Draws | None = None
    ) -> State:
        X, C, H, K = state
        S = oracle(X) + C
        sent = H + self.send(X - H.own, mixer, keys), K + self.send(S - K.own, mixer, keys, 1)
        H, K = where(k > 0, sent, (H, K))
        H_residual, K_residual = mixer.public_residual((H, K))
        X = X - self.mixing * H_residual - at(self.stepsize, k) * S
        return State(X, C - self.mixing * K_residual, H, K)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=2, gradients=1)


@define(
    "beer",
    title="BEER",
    source="Zhao, Li, Li, Richtárik and Chi 2022",
    papers=("2201.13320",),
    cost="1 round, 2 compressed vectors, B samples",
    defaults="max-norm QSGD with ⌈√d⌉ levels; γ = ω/2; a step of ω min(1/4, (1−β)√κ/2)/L, which "
    "with noise falls as 2/(μk); B = 1",
    fixed_network=True,
    from_spectrum=("stepsize",),
    checks=CHECKS,
    search={"stepsize": "step", "mixing": (0, 1)},
    caution=too_small,
)
def beer(
    context: Context,
    *,
    compressor: Compressor | None = None,
    stepsize: Schedule | None = None,
    mixing: Real | None = None,
    batch: Batch = 1,
) -> Recursion:
    """BEER: gradient tracking with compressed messages.

    With exact gradients it reaches the optimum at a constant step, even with a biased compressor.
    S is each node's estimate of the mean gradient. From S = G(X) and H = K = 0,

        X' = X − γ (I − W) H − a S;                  H' = H + c(X' − H)
        S' = S − γ (I − W) K + G(X') − G(X);         K' = K + c(S' − K)

    G(X) is the draw already made. H and K are X and S as the neighbours know them.

    Args:
        compressor: c, such as "top-k:0.1". An unbiased one is divided by 1 + v, where v is its
            variance. The default is max-norm QSGD with ⌈√d⌉ levels.
        stepsize: a, a number or a schedule. The default is ω min(1/4, (1−β)√κ/2)/L for the
            compressor's contraction ω, and with noise falls as 2/(μk).
        mixing: the consensus step γ, at most 1. The default is ω/2. If the run diverges, try a
            smaller one.
        batch: the samples per node in each gradient, or "full" for exact gradients.
    """
    d = context.problem.d
    c = Fitted.of(fastest(compressor or fine_quantizer(d)), d).contractive()
    # With the sign compressor and many entries, the usual ω is too hopeful and BEER diverges.
    omega = min(c.omega, 2 * math.sqrt(c.compressor.contraction(d)))
    if stepsize is None:
        share = min(1 / 4, balanced_share(context, context.network.beta) / 2)
        stepsize = careful_step(context, batch, omega * share / context.L)
    return BEER(c, stepsize, omega / 2 if mixing is None else mixing, batch=batch)
