"""Exact Diffusion, whose recursion D² and NIDS share."""

from typing import Any, NamedTuple

import jax

from mgadsgd_jax.base.pytrees import static, where, zeros_like
from mgadsgd_jax.base.types import Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import careful_step
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define
from mgadsgd_jax.parts.schedules import Schedule, at
from mgadsgd_jax.parts.shift import SHIFTS, Shifted, check_shift, least_start, share_of


class State(NamedTuple):
    x: Rows
    correction: Rows  # Z − P: a sum of gossip residuals, so its mean stays zero
    pull: Rows  # X − Z, which NIDS also gossips on a composite problem; otherwise None


class ExactDiffusion(Shifted):
    stepsize: Schedule
    mix_first: bool = static(default=True)

    @staticmethod
    def of(
        context: Context, stepsize: Schedule | None, batch: Batch, shift: str, lazy: bool = True
    ) -> "ExactDiffusion":
        share = share_of(context, shift, lazy, lowest=-1 / 3)
        if stepsize is None:
            stepsize = careful_step(context, batch, 1 / context.L)
        return ExactDiffusion(stepsize, share=share, batch=batch)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        pulled = oracle.regulariser is not None and not self.mix_first
        return State(X, zeros_like(X), zeros_like(X) if pulled else None)

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        (X, C, pull), a = state, at(self.stepsize, k)
        corrected = X - (a * oracle(X) - C)
        sent = corrected if pull is None else corrected + pull
        residual = self.share * mixer.residual(sent)
        if not self.mix_first:
            residual = where(k > 0, residual, zeros_like(residual))
        X = oracle.prox(Z := corrected - residual, a)
        return State(X, C - residual, None if pull is None else X - Z)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=1)

    def parameters(self) -> dict[str, Any]:
        """As stored results know them: `lazy` tells (I + W)/2 from W, and `share` any other V."""
        report = super().parameters()
        report["lazy"] = "share" not in report
        if report.get("share") == 1:
            del report["share"]
        return report


@define(
    "exact-diffusion",
    title="Exact Diffusion",
    source="Yuan, Ying, Zhao and Sayed 2019; Yuan, Alghunaim and Huang 2023",
    papers=("1702.05122", "1909.06479"),
    cost="1 round, 1 vector, B samples",
    defaults="a step of 1/L, which with noise falls as 2/(μk); B = 1",
    proximal=True,
    checks={"shift": check_shift},
    search={"stepsize": "step", "shift": SHIFTS},
    search_from=least_start,
)
def exact_diffusion(
    context: Context, *, stepsize: Schedule | None = None, shift: str = "lazy", batch: Batch = 1
) -> Recursion:
    """Exact Diffusion. From Z = P = X,

        P' = X − a G(X)
        Z' = V (P' + Z − P)
        X' = prox(Z')

    On a smooth problem prox changes nothing. With an l1 term or bounds, this is Prox-ED.

    On a smooth problem `d2` is the same recursion, and `nids` differs only in its first step.
    """
    return ExactDiffusion.of(context, stepsize, batch, shift)
