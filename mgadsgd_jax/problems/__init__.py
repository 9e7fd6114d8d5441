"""Problems: n nodes' losses, with the constants and the optimum that go with them."""

from mgadsgd_jax.oracles import Meter, Oracle
from mgadsgd_jax.problems.base import Problem
from mgadsgd_jax.problems.from_function import from_function
from mgadsgd_jax.problems.from_loss import from_loss
from mgadsgd_jax.problems.quadratics import quadratic, random_quadratic
from mgadsgd_jax.problems.regression import logistic, ridge, softmax
from mgadsgd_jax.problems.splits import split_rows
from mgadsgd_jax.problems.with_noise import with_noise

__all__ = [
    "Meter",
    "Oracle",
    "Problem",
    "from_function",
    "from_loss",
    "logistic",
    "quadratic",
    "random_quadratic",
    "ridge",
    "softmax",
    "split_rows",
    "with_noise",
]
