"""Any problem, with noise added to its gradients."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from mgadsgd_jax.base.errors import InputError, expect, is_traced, real, refuse_traced
from mgadsgd_jax.base.hardware import Hardware
from mgadsgd_jax.base.programs import Reader, trace
from mgadsgd_jax.base.types import PyTree, Real
from mgadsgd_jax.oracles import Batch, Meter, Oracle
from mgadsgd_jax.oracles.native.draws import gaussian_noise
from mgadsgd_jax.oracles.noise import NoiseFunction
from mgadsgd_jax.problems.base import Problem, Workload, reach

Function = Callable[[jax.Array, PyTree], PyTree]


def with_noise(
    problem: Problem, sigma: Real | None = None, *, noise: Function | None = None
) -> Problem:
    """The same problem, whose methods see only noisy gradients. What a run records stays exact.

    With `batch="full"`, the noise of one sample is added to the exact gradient. Methods that
    need exact gradients or a finite sum are refused.

    Args:
        sigma: adds Gaussian noise e to each sample's gradient, with E|e|² = σ² over all the
            parameters together, so that a batch of B adds the variance σ²/B. It may be traced.
        noise: in its place, `noise(key, gradient)` gives one node's noisy gradient. It is applied
            once, to the mean of the batch, with a new key for each node, iteration and seed.
    """
    expect("problem", problem, Problem, "mg.problems.logistic(...)")
    if (sigma is None) == (noise is None):
        raise InputError("with_noise takes either sigma= or noise=; for both, call it twice")
    if noise is not None:
        _check_function(noise, problem.x0)
        return WithNoiseFunction(problem, noise)
    if callable(sigma):
        raise InputError("sigma must be a number; give a function as noise=")
    sigma = real("sigma", sigma, zero=True)
    return WithGaussian(problem, sigma) if is_traced(sigma) or sigma else problem


def _unchanged(name: str) -> Any:
    """Read only when asked for, since some constants are costly."""
    return property(attrgetter(f"_inner.{name}"))


class WithNoise(Problem):
    always_noisy = True

    x0, random_start = _unchanged("x0"), _unchanged("random_start")
    x_star, f_star, delta_f = _unchanged("x_star"), _unchanged("f_star"), _unchanged("delta_f")
    why_no_gap, why_no_distance = _unchanged("why_no_gap"), _unchanged("why_no_distance")
    value, shards, l2 = _unchanged("value"), _unchanged("shards"), _unchanged("l2")

    def __init__(self, inner: Problem, words: str) -> None:
        self._inner, self.description = inner, f"{inner.description}, {words}"
        self.n, self.rows, self.regulariser = inner.n, inner.rows, inner.regulariser
        self.L, self.mu, self.suspect = inner.L, inner.mu, inner.suspect

    def _added_to(self, oracle: Oracle, batch: Batch, hardware: Hardware) -> Oracle:
        raise NotImplementedError

    def oracle(self, batch: Batch, hardware: Hardware) -> Oracle:
        return self._added_to(self._inner.oracle(batch, hardware), batch, hardware)

    def meter(self, hardware: Hardware) -> Meter:
        return self._inner.meter(hardware)

    def part(self, nodes: range, batch: Batch, hardware: Hardware) -> tuple[Oracle, Meter]:
        oracle, meter = self._inner.part(nodes, batch, hardware)
        return self._added_to(oracle, batch, hardware), meter

    def workload(self, batch: Batch, hardware: Hardware) -> Workload:
        return self._inner.workload(batch, hardware)

    def gradients_by(self, batch: Batch, hardware: Hardware) -> str:
        return self._inner.gradients_by(batch, hardware)

    def most_gain(self) -> float:
        return self._inner.most_gain()

    def mean_smoothness(self) -> float:
        return self._inner.mean_smoothness()

    def noise_growth(self) -> float:
        return self._inner.noise_growth()

    def terms(self) -> NoReturn:
        raise InputError(
            "variance reduction needs a fixed gradient for each row, and with_noise draws new "
            "noise each time; leave the noise out, or use a method such as dsgt or exact-diffusion"
        )


class WithGaussian(WithNoise):
    def __init__(self, inner: Problem, sigma: Real) -> None:
        size = "traced" if is_traced(sigma) else f"{sigma:g}"
        super().__init__(inner, f"added noise of sigma = {size}")
        self._sigma, self.built_in = sigma, inner.built_in

    @property
    def sigma2(self) -> Any:
        own = self._inner.sigma2 if self._inner.noisy else 0.0
        return None if own is None else own + self._sigma**2

    def _added_to(self, oracle: Oracle, batch: Batch, hardware: Hardware) -> Oracle:
        return oracle.with_noise(gaussian_noise(self._sigma, batch, self.d, hardware))

    def content(self) -> list[object]:
        return [*self._inner.content(), "Gaussian noise", self._known_sigma]

    def reach(self) -> float:
        return self._inner.reach() + reach(np.zeros(1), self._known_sigma, self.mu)

    def noise_trace(self) -> float | None:
        own, inverse = self._inner.noise_trace(), self.inverse_trace()
        if own is None or inverse is None:
            return None
        return own + self._known_sigma**2 / self.d * inverse

    def inverse_trace(self) -> float | None:
        return self._inner.inverse_trace()

    @property
    def _known_sigma(self) -> float:
        refuse_traced("sigma", self._sigma)
        return float(self._sigma)


class WithNoiseFunction(WithNoise):
    """Its variance is unknown, and so is how far it may throw a sound run."""

    def __init__(self, inner: Problem, noise: Function) -> None:
        super().__init__(inner, "a noise function")
        self._noise, self.suspect = NoiseFunction(noise), "your noise function"

    def _added_to(self, oracle: Oracle, batch: Batch, hardware: Hardware) -> Oracle:
        return oracle.with_noise(self._noise)

    def content(self) -> list[object]:
        """What the function computes is read from the run's trace."""
        return [*self._inner.content(), "a noise function"]


def _check_function(noise: Function, x0: PyTree) -> None:
    if not callable(noise):
        raise InputError(
            f"noise must be a function noise(key, gradient); got a {type(noise).__name__}; "
            "for Gaussian noise, give sigma="
        )
    arguments = jax.random.key(0), x0
    try:
        result = jax.eval_shape(lambda key, gradient: noise(key, gradient), *arguments)
    except (TypeError, AttributeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"noise(key, gradient) failed ({str(error).splitlines()[0]}); both are traced and the "
            "gradient is shaped like x0, so use jax.random, jnp.where and jax.tree.map"
        ) from error
    if _form(result) != _form(x0):
        got, wanted = (jax.tree.map(np.shape, each) for each in (result, x0))
        raise InputError(f"noise must return the shape of one node's gradient, {wanted}; got {got}")
    for leaf in jax.tree.leaves(result):
        if not jnp.issubdtype(leaf.dtype, jnp.floating):
            raise InputError(f"noise must return real floats, as it is given; got {leaf.dtype}")
    if _digest(noise, arguments) != _digest(noise, arguments):
        raise InputError(
            "noise draws outside JAX, so one draw would be compiled in and used for ever; "
            "draw from its key, with jax.random"
        )


def _form(tree: PyTree) -> object:
    return jax.tree.structure(tree), list(map(np.shape, jax.tree.leaves(tree)))


def _digest(noise: Function, arguments: tuple[PyTree, ...]) -> str:
    (reader := Reader()).read(trace(noise, *arguments))
    return reader.digest()
