"""A method as the user names it, before a problem and a network settle its parameters."""

import copy
import dataclasses
import importlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.pytrees import holds_tracer
from mgadsgd_jax.networks import Network
from mgadsgd_jax.networks.traced import UnknownSpectrum
from mgadsgd_jax.parts.averaging import Averaged
from mgadsgd_jax.parts.constants import MissingConstant
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.definition import Definition
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.schedules import Given, describe
from mgadsgd_jax.problems import Problem

REGISTRY: dict[str, Definition] = {}
READS_A_TRACER = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


@dataclasses.dataclass(frozen=True)
class Method:
    """A method and the options that the user set. `mg.run` and `mg.build` fill in the rest."""

    definition: Definition
    options: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.definition.name

    @property
    def title(self) -> str:
        """The name in plots."""
        return self.definition.title

    @property
    def label(self) -> str:
        """The name with its options, as the command line spells them."""
        options = ",".join(f"{key}={_spell(value)}" for key, value in self.options.items())
        return f"{self.name}:{options}" if options else self.name

    @property
    def held(self) -> set[str]:
        """The options that are set, under whichever name."""
        return {*self.options, *(self.definition.aliases.get(name, name) for name in self.options)}

    @property
    def described_options(self) -> dict[str, Any]:
        return {name: describe(value) for name, value in self.options.items()}

    def __repr__(self) -> str:
        return f"<Method {self.label}>"

    def __reduce__(self) -> tuple[object, ...]:
        """By name, as functions are pickled."""
        if REGISTRY.get(self.name) is not self.definition:
            raise InputError(f"{self.name} has been defined again; pickle a method made since")
        return _unpickle, (self.definition.rule.__module__, self.name, dict(self.options))

    def __copy__(self) -> "Method":
        return dataclasses.replace(self)

    def __deepcopy__(self, memo: dict[int, object]) -> "Method":
        return Method(self.definition, copy.deepcopy(self.options, memo))

    def settle(self, context: Context) -> Recursion:
        """The recursion, with a value for every parameter."""
        self.check_weights(context.network)
        self._check_problem(context.problem)
        options = {
            name: value.with_its_tracers() if isinstance(value, Given) else value
            for name, value in self.options.items()
        }
        its_own = "average" in self.definition.own_options
        average: Any = False if its_own else options.pop("average", False)
        recursion = self._apply_rule(context.for_defaults(), options)
        for need in self.definition.declared_needs:
            if need.unmet(context, recursion):
                why = need.why.format(batch=recursion.batch)
                raise InputError(f"{self.name} needs {need.what}, and {why}")
        return Averaged.wrap(recursion, average, context.iterations(recursion))

    def check_weights(self, network: Network) -> None:
        if self.definition.runs_on(network):
            return
        able = [n for n, d in REGISTRY.items() if d.runs_on(network) and not d.centralised]
        unbalanced = "" if network.doubly_stochastic else ", with rows that do not sum to 1"
        own = "" if self.definition.built_in else "say what it can take by define(weights=...), "
        raise InputError(
            f"{self.name} needs a {self.definition.weights} W, and {network.name} is directed"
            f"{unbalanced}; {own}use an undirected network, or one of: {', '.join(able)}"
        )

    def _check_problem(self, problem: Problem) -> None:
        if problem.always_noisy and self.definition.exact_gradients:
            raise InputError(
                f"{self.name} needs exact gradients, and with_noise leaves none; "
                "leave the noise out, or use a method made for noise"
            )
        if problem.regulariser is not None and not self.definition.proximal:
            able = [name for name, definition in REGISTRY.items() if definition.proximal]
            raise InputError(
                f"{self.name} has no proximal step, which this problem's l1 term or bounds need; "
                f"use one of: {', '.join(able)}"
            )

    def _apply_rule(self, context: Context, options: Mapping[str, object]) -> Recursion:
        try:
            return self.definition.rule(context, **options)
        except UnknownSpectrum as error:
            unset = [name for name in self.definition.from_spectrum if name not in options]
            raise error.asked_by(self.name, " and ".join(unset)) from None
        except MissingConstant as error:
            rule = partial(self.definition.rule, context)
            raise error.with_options_to_set(rule, self.definition.own_options, options) from None
        except READS_A_TRACER as error:
            if not (traced := [name for name, value in options.items() if holds_tracer(value)]):
                raise
            raise InputError(
                f"{self.name} reads the value of {' or '.join(traced)}, which is traced, to settle "
                "its parameters; set those that follow from it yourself, and in a rule of your "
                "own write `if option is None`, not `option or default`"
            ) from error


def _unpickle(module: str, name: str, options: dict[str, object]) -> Method:
    if name not in REGISTRY:
        importlib.import_module(module)
    if name not in REGISTRY:
        raise InputError(f"this process has no method {name!r}; run the code that defines it first")
    return Method(REGISTRY[name], options)


def _spell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(describe(value))
