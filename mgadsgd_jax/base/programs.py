"""Telling traced programs apart by what they compute.

A function's name or source text would miss a changed closure, such as a new learning rate. JAX's
printed and lowered forms leave large constants out. So the trace itself is read.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import re
import weakref
from collections.abc import Callable, Hashable, Mapping, MutableMapping
from typing import Any, ClassVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from mgadsgd_jax.base.errors import is_traced
from mgadsgd_jax.base.fingerprints import digest
from mgadsgd_jax.base.keys import is_key
from mgadsgd_jax.base.types import PyTree

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_CONTAINERS = (type(None), tuple, list, dict)
_NARROWED = ("float32", "int32", "complex64")
_USERS = "the user's"


def is_built_in(definition: Any) -> bool:
    """Whether a class or a function is the kit's own."""
    return str(getattr(definition, "__module__", "")).startswith("mgadsgd_jax.")


def trace(function: Callable[..., PyTree], *arguments: PyTree) -> ClosedJaxpr:
    """What `function` computes now. JAX would reuse an earlier trace of the same function."""
    return jax.make_jaxpr(lambda *given: function(*given))(*arguments)


def uses_argument(program: ClosedJaxpr, place: int) -> bool:
    """Whether it computes anything from this one of its flattened arguments."""
    argument = program.jaxpr.invars[place]
    return any(used is argument for equation in program.eqns for used in equation.invars)


def inner_programs(equation: JaxprEqn) -> list[Jaxpr | ClosedJaxpr]:
    """The bodies of a loop, the branches of a condition, or the function that is called."""
    values = [
        each
        for value in equation.params.values()
        for each in (value if isinstance(value, tuple) else [value])
    ]
    return [value for value in values if isinstance(value, Jaxpr | ClosedJaxpr)]


class Reader:
    """Reads programs, with every constant that they capture, into one digest.

    Attributes:
        opaque: what it met and could not look into, such as the function of a callback.
    """

    def __init__(self) -> None:
        self._total = hashlib.sha256()
        self.opaque: list[Hashable] = []
        self._copies: list[np.ndarray] = []

    def forget_copies(self) -> bool:
        """Make JAX convert the captured NumPy arrays anew, and say whether there were any.

        It keeps the 32-bit copy of a 64-bit array for as long as any trace holds that copy, even
        once the array has been edited. It has no call to forget one, but is told of its end.
        """
        references = [each for copy in self._copies for each in weakref.getweakrefs(copy)]
        for reference in references:
            if reference.__callback__:
                reference.__callback__(reference)
        return bool(references)

    def digest(self) -> str:
        return self._total.hexdigest()[:20]

    def read(self, value: Any) -> None:
        if isinstance(value, (*_PLAIN, enum.Enum, np.dtype, type)):
            self._note(value)
        elif isinstance(value, Jaxpr | ClosedJaxpr):
            self.read(list(getattr(value, "consts", ())))
            skeleton, loose = _Skeleton.of(getattr(value, "jaxpr", None) or value)
            self._note(skeleton)
            for each in loose:
                self._read_loose(each)
        elif is_traced(value) or isinstance(value, jax.Ref):
            self._read_loose(value)
        elif inspect.isfunction(value) and is_built_in(value) and not value.__closure__:
            self._note(value.__module__, value.__qualname__)
        elif hasattr(value, "__array__"):
            self._read_loose(value)
        elif (parts := _parts(value)) is not None:
            self._note(type(value).__name__, len(parts))
            for part in parts:
                self.read(part)
        elif not callable(value) and type(value).__module__.startswith("jax"):
            self._note(re.sub(r" at 0x[0-9a-f]+", "", repr(value)))
        else:
            self._read_loose(value)

    def _read_loose(self, value: Any) -> None:
        """Something that can change while a program that holds it stays the same object."""
        if is_traced(value) or isinstance(value, jax.Ref):
            self.opaque.append(object())
        elif not hasattr(value, "__array__"):
            self.opaque.append(value if _has_hash(value) else object())
        else:
            if type(value).__name__ == "TypedNdArray" and value.dtype.name in _NARROWED:
                self._copies.append(value)
            with jax.ensure_compile_time_eval():
                self._note(digest([jax.random.key_data(value) if is_key(value) else value]))

    def _note(self, *facts: object) -> None:
        self._total.update(repr(facts).encode())


class _Skeleton(Reader):
    """All of a program that cannot change. JAX reuses its own functions' programs, and so this."""

    _known: ClassVar[MutableMapping[Jaxpr, tuple[str, list[Any]]]] = weakref.WeakKeyDictionary()

    def __init__(self) -> None:
        super().__init__()
        self._loose: list[Any] = []

    @classmethod
    def of(cls, jaxpr: Any) -> tuple[str, list[Any]]:
        if jaxpr not in cls._known:
            (reader := cls())._program(jaxpr)
            cls._known[jaxpr] = reader.digest(), reader._loose
        return cls._known[jaxpr]

    def _read_loose(self, value: Any) -> None:
        self._note(len(self._loose))
        self._loose.append(value)

    def _program(self, jaxpr: Any) -> None:
        numbers: dict[object, int] = {}

        def name(variables: list[Any]) -> None:
            for each in variables:
                self._note(_described(each.aval), numbers.setdefault(id(each), len(numbers)))
                if isinstance(each, Literal):
                    del numbers[id(each)]
                    self.read(each.val)
            self._note()

        name([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            self._note(equation.primitive.name)
            self._parameters(equation)
            name([*equation.invars, *equation.outvars])
        name(jaxpr.outvars)

    def _parameters(self, equation: JaxprEqn) -> None:
        kind, parameters = equation.primitive.name, dict(equation.params)
        if kind == "ffi_call":
            self._read_loose(parameters["target_name"])
        if inner_programs(equation) and kind != "custom_vmap_call":
            # Beside a body, a function is a rule for derivatives, which have been taken by now.
            parameters = {k: v for k, v in parameters.items() if not _is_rule(v) and k != "name"}
        if "impl" in parameters:  # a random generator, which is known by its name
            parameters["impl"] = getattr(parameters["impl"], "name", parameters["impl"])
        self.read(parameters)


_described = functools.lru_cache(maxsize=1024)(repr)


def _has_hash(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _is_rule(value: object) -> bool:
    return callable(value) or hasattr(value, "call_wrapped")


def _parts(value: Any) -> list[Any] | None:
    """What a container holds, in an order that is the same in every process."""
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, tuple | list):
        return list(value)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    return None


def outline(tree: PyTree) -> tuple[Hashable, ...]:
    """A pytree's structure and static values, with a blank for each object of the user's.

    What such an object computes can change while it stays the same object, and the reverse.
    """
    found: list[Any] = []

    def add(value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            found.append((kind, value))
        elif isinstance(value, type):
            known = is_built_in(value) or value in (*_PLAIN, *_CONTAINERS)
            found.extend([value] if known else [_USERS, value.__qualname__])
        elif (kind in _CONTAINERS or is_built_in(kind)) and (parts := _parts(value)) is not None:
            found.append((kind, len(parts)))
            for part in parts:
                add(part)
        else:
            found.append(_USERS)

    def visit(node: Any) -> None:
        found.append(len(children := node.children()))
        add(node.node_data())
        for child in children:
            visit(child)

    visit(jax.tree.structure(tree))
    return tuple(found)


def holds_users_code(tree: PyTree) -> bool:
    return _USERS in outline(tree)
