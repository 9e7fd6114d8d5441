"""Decentralized ADMM."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import real, whole
from mgadsgd_jax.base.graph import Graph
from mgadsgd_jax.base.pytrees import zeros_like
from mgadsgd_jax.base.types import Real, Rows
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.network import MAX_SPECTRUM_NODES
from mgadsgd_jax.networks.weighting import weigh
from mgadsgd_jax.oracles import Batch, Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.local_solver import LocalSolver
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define


class State(NamedTuple):
    x: Rows
    dual: Rows  # U
    disagreement: Rows  # (D − A) X, which one round finds for two iterations


class ADMM(Recursion):
    penalty: Real
    solver: LocalSolver
    max_degree: int

    def network(self, network: Network) -> Network:
        """Max-degree weights, for which I − W is (D − A)/(1 + max_degree)."""
        return weigh(Graph(network.n, network.edges), "max-degree", network.name)

    def init(self, X: Rows, oracle: Oracle, mixer: Mixer) -> State:
        return State(X, zeros_like(X), zeros_like(X))

    def step(self, state: State, k: jax.Array, oracle: Oracle, mixer: Mixer) -> State:
        X, U, disagreement = state
        rho, scale = self.penalty, 1.0 + self.max_degree
        degrees = jnp.round(scale * (1 - mixer.self_weights()))
        X = self.solver(oracle, X, -(U + rho * disagreement), 2 * rho * degrees)
        disagreement = scale * mixer.residual(X)
        return State(X, U + rho * disagreement, disagreement)

    def cost(self) -> Cost:
        return Cost(rounds=1, vectors=1, gradients=self.solver.gradients)


@define(
    "admm",
    title="ADMM",
    source="Shi, Ling, Yuan, Wu and Yin 2014",
    papers=("1307.5561",),
    cost="1 round, 1 vector, N full gradients (1 for a quadratic)",
    defaults="ρ = √(Lμ/(ul)), with u the top eigenvalue of D + A and l the second of D − A; "
    "N = 3√κ for the local problem's κ",
    exact_gradients=True,
    fixed_network=True,
    checks={"penalty": real, "inner_steps": whole},
    search={"penalty": "positive"},
)
def admm(
    context: Context,
    *,
    penalty: Real | None = None,
    inner_steps: int | None = None,
    batch: Batch = "full",
) -> Recursion:
    """ADMM on the graph, with adjacency A and degrees D. It ignores W's weights. From U = 0,

        X' solves  G(X') + 2ρ D X' = ρ (D + A) X − U
        U' = U + ρ (D − A) X'

    Args:
        penalty: ρ. With exact solves, every ρ > 0 converges.
        inner_steps: N steps of Nesterov's method find X', starting from X. Left out, a
            quadratic is solved exactly, for the price of one gradient.
    """
    graph = Graph(context.network.n, context.network.edges)
    degrees = graph.degrees()
    if penalty is None:
        penalty = context.L / math.sqrt(context.kappa_or_usual * _spectral_product(graph))
    solver = LocalSolver.of(context, inner_steps, 2 * penalty * int(degrees.min()))
    return ADMM(penalty, solver, int(degrees.max()), batch=batch)


def _spectral_product(graph: Graph) -> float:
    """The top eigenvalue of D + A times the least positive one of D − A."""
    if not graph.edges.size:
        return 1.0
    degrees = graph.degrees()
    least = (1 + degrees.max()) * (1 - weigh(graph, "max-degree", "").lambda_2)
    if graph.n > MAX_SPECTRUM_NODES:
        return least * degrees[graph.edges].sum(axis=1).max()  # within a factor 2 of the top
    adjacency = graph.adjacency(np.ones(len(graph.edges))).toarray()
    return least * np.linalg.eigvalsh(np.diag(degrees) + adjacency)[-1]
