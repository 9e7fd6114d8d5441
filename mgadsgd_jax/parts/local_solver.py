"""The minimisation that MSDA and ADMM ask of each node."""

import math

from jax import lax

from mgadsgd_jax.base.errors import InputError, is_traced
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.pytrees import Struct, cast_like, scaled, static, zeros_like
from mgadsgd_jax.base.types import Real, Rows, Whole
from mgadsgd_jax.oracles import Oracle
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.defaults import nesterov_momentum

STEPS_PER_ROOT_KAPPA = 3  # with 1, MSDA diverges


class LocalSolver(Struct):
    """Minimises f_i(x) − ⟨u_i, x⟩ + (s_i/2)|x − x_i|² at each node i.

    A quadratic takes one Newton step. Any other loss takes `steps` of Nesterov's method
    from x_i, each a gradient call.
    """

    steps: int | None = static(default=None)  # so that the loop can be differentiated
    L: float = 0.0
    mu: float = 0.0

    @staticmethod
    def of(context: Context, steps: int | None, least_shift: Real | None = None) -> "LocalSolver":
        if steps is None and context.problem.oracle("full", Hardware()).solves:
            return LocalSolver()
        L, mu = context.L, context.mu
        if steps is None:
            if is_traced(least_shift):
                raise InputError("inner_steps follows from a traced value; set it yourself")
            kappa = (L + least_shift) / (mu + least_shift) if least_shift else context.kappa
            steps = math.ceil(STEPS_PER_ROOT_KAPPA * math.sqrt(kappa))
        if not mu and least_shift is None:  # as much momentum as so many steps can use
            mu = L * min(STEPS_PER_ROOT_KAPPA / steps, 1) ** 2
        return LocalSolver(steps, L, mu)

    @property
    def gradients(self) -> int:
        return self.steps or 1

    def __call__(self, oracle: Oracle, X: Rows, U: Rows, shift: Real = 0.0) -> Rows:
        """`shift` is s: one number, or one per node."""
        if self.steps is None:
            return X - oracle.solve(oracle(X) - U, shift)
        stepsize = 1 / (self.L + shift)
        momentum = nesterov_momentum(stepsize, self.mu + shift)

        def one_step(_: Whole, pair: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
            moved, velocity = pair
            velocity = scaled(momentum, velocity)
            ahead = moved + velocity
            velocity = velocity - scaled(stepsize, oracle(X + ahead) - U + scaled(shift, ahead))
            return cast_like((moved + velocity, velocity), pair)

        return X + lax.fori_loop(0, self.steps, one_step, zeros_like((X, X)))[0]

    def __str__(self) -> str:
        return "exact" if self.steps is None else f"{self.steps} Nesterov steps"
