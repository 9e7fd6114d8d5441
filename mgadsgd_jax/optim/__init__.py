"""Decentralized training of any JAX model, as optax transformations.

Every floating leaf of the parameters has a leading node axis; `replicate` adds it.
"""

from mgadsgd_jax.optim.accelerated import damped, mgadsgd, tracked
from mgadsgd_jax.optim.any_method import from_method
from mgadsgd_jax.optim.evaluation import eval_params
from mgadsgd_jax.optim.momentum import decentlam, qg_dsgdm
from mgadsgd_jax.optim.nodes import (
    average,
    consensus_error,
    minibatches,
    node_value_and_grad,
    replicate,
)
from mgadsgd_jax.optim.wrapper import decentralize

__all__ = [
    "average",
    "consensus_error",
    "damped",
    "decentlam",
    "decentralize",
    "eval_params",
    "from_method",
    "mgadsgd",
    "minibatches",
    "node_value_and_grad",
    "qg_dsgdm",
    "replicate",
    "tracked",
]
