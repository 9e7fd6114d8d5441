"""A problem from a plain function, with no data."""

from collections.abc import Callable

import jax
import numpy as np

from mgadsgd_jax import kernel
from mgadsgd_jax.base.errors import InputError, whole
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.programs import trace, uses_argument
from mgadsgd_jax.base.read_only import frozen
from mgadsgd_jax.base.types import PyTree
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.oracles.function import (
    ExactFunctionOracle,
    Function,
    FunctionMeter,
    FunctionOracle,
)
from mgadsgd_jax.oracles.native.autodiff import (
    NativeExactFunctionOracle,
    NativeFunctionMeter,
    NativeFunctionOracle,
)
from mgadsgd_jax.problems.base import Problem
from mgadsgd_jax.problems.checks import checked_constants, checked_minimiser, copied_arrays
from mgadsgd_jax.problems.metrics import check_result

ESTIMATE_SAMPLES = 256


def from_function(
    f: Callable[[PyTree, jax.Array, jax.Array], jax.Array],
    x0: PyTree,
    nodes: int,
    *,
    L: float | None = None,
    mu: float | None = None,
    f_star: float | None = None,
    x_star: PyTree = None,
) -> Problem:
    """Minimise the mean over the nodes of E f(x, node, key).

    A run records `loss` and `gradient_norm` at the nodes' mean, and `gap` if f* is given. If `f`
    uses its key, these are estimates from the same 256 samples per node; record an exact value
    with the `metrics` of `mg.run`.

    Args:
        f: one sample of a node's loss. `node` is a traced integer, from 0, and `key` a JAX key.
        x0: where every node starts: an array, or a pytree of them.
        L, mu, f_star: the constants, if you know them. A method that needs one asks for it.
        x_star: the minimiser, if you know it. The metric `distance` needs it.
    """
    x0, arguments = copied_arrays("x0", x0, floating=True), (np.int32(0), jax.random.key(0))
    try:
        check_result("f", f, x0, *arguments)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "f needs the value of x or of node, which are traced; index JAX arrays, as in "
            "jnp.asarray(centres)[node], and branch with jnp.where"
        ) from error
    noisy = uses_argument(trace(f, x0, *arguments), -1)
    function = Function(x0, np.arange(whole("nodes", nodes), dtype=np.int32), f)
    return FunctionProblem(
        function, noisy, *checked_constants(L, mu, f_star), checked_minimiser(x_star, x0)
    )


class FunctionProblem(Problem):
    def __init__(
        self,
        function: Function,
        noisy: bool,
        L: float | None,
        mu: float | None,
        f_star: float | None,
        x_star: PyTree,
    ) -> None:
        self._function, self.n, self.noisy = function, len(function.nodes), noisy
        self.L, self.mu, self.f_star, self.x_star = L, mu, f_star, x_star
        self.description = f"a function of {self.d:,} parameters on {self.n:,} nodes"

    @property
    def x0(self) -> PyTree:
        """In new containers each time, so that a change to them cannot reach the problem."""
        return jax.tree.map(frozen, self._function.x0)

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        batch = batch if self.noisy else "full"
        if kernel.serves(hardware):
            native = NativeFunctionOracle if self.noisy else NativeExactFunctionOracle
            return native(self._function, batch=batch, cores=hardware.cores)
        return (FunctionOracle if self.noisy else ExactFunctionOracle)(self._function, batch=batch)

    def meter(self, hardware: Hardware) -> Meter:
        fields = self._function, self.f_star, ESTIMATE_SAMPLES if self.noisy else 1
        if kernel.serves(hardware):
            return NativeFunctionMeter(*fields, hardware.cores)
        return FunctionMeter(*fields)
