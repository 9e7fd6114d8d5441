"""What a method says of itself: its name, its options, and what it needs."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mgadsgd_jax.base.errors import choose
from mgadsgd_jax.base.programs import is_built_in
from mgadsgd_jax.networks import Network
from mgadsgd_jax.parts.context import Context
from mgadsgd_jax.parts.options import Check
from mgadsgd_jax.parts.recursion import Recursion
from mgadsgd_jax.parts.search import Kind, Start, check_search

Rule = Callable[..., Recursion]
# From the settled recursion and the user's options: why the run may disappoint, or "".
Caution = Callable[[Context, Recursion, Mapping[str, object]], str]


class Need(NamedTuple):
    what: str
    unmet: Callable[[Context, Recursion], bool]
    why: str  # how it is unmet, and the remedy; `{batch}` is filled in


# Each is switched on by the field of `Definition` that has its name.
NEEDS = {
    "exact_gradients": Need(
        "exact gradients",
        lambda context, recursion: context.noisy(recursion.batch),
        "batch={batch} makes them noisy; use batch=full, or a method made for noise",
    ),
    "fixed_network": Need(
        "a fixed network",
        lambda context, recursion: context.network.changes is not None,
        "this one changes; use a fixed one, or another method, such as dsgd, dsgt or sgp",
    ),
}
# The kinds of mixing matrix that a method can ask for, and whether a network has one.
WEIGHTS: dict[str, Callable[[Network], bool]] = {
    "symmetric": lambda network: not network.directed,
    "doubly stochastic": lambda network: network.doubly_stochastic,
    "column-stochastic": lambda network: True,
}


@dataclasses.dataclass(frozen=True)
class Definition:
    """`mgadsgd methods` prints it."""

    name: str
    rule: Rule
    title: str
    source: str = ""
    cost: str = ""
    defaults: str = ""
    exact_gradients: bool = False
    fixed_network: bool = False
    centralised: bool = False  # it averages exactly, which no real network can
    from_spectrum: Sequence[str] = ()  # with these options set, W's eigenvalues go unread
    checks: Mapping[str, Check] = dataclasses.field(default_factory=dict)
    caution: Caution | None = None
    weights: str = "symmetric"  # one of `WEIGHTS`
    finite_sum: bool = False  # its rule reads `context.terms`, which refuses any other problem
    proximal: bool = False  # it calls `oracle.prox`, and so solves composite problems
    papers: Sequence[str] = ()  # arXiv numbers or DOIs
    search: Mapping[str, Kind] | None = None  # None leaves it to `mg.compare` to guess
    search_from: Start | None = None
    by_neighbour: bool = False  # it uses the mixer's slots; a user's method need not say so
    # From an option's second name to its usual one.
    aliases: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        choose("weights", self.weights, WEIGHTS)
        if self.search is not None:
            check_search(self.name, self.search, self.options)

    def runs_on(self, network: Network) -> bool:
        return self.centralised or WEIGHTS[self.weights](network)

    @property
    def declared_needs(self) -> list[Need]:
        return [need for name, need in NEEDS.items() if getattr(self, name)]

    @property
    def needs(self) -> str:
        needs = [need.what for need in self.declared_needs]
        needs += ["a finite sum"] * self.finite_sum
        needs += ["an exact average, which is an ideal"] * self.centralised
        weights = "symmetric, doubly stochastic" if self.weights == "symmetric" else self.weights
        return ", ".join(needs) or f"nothing beyond a {weights} W"

    @property
    def links(self) -> list[str]:
        return [
            f"https://doi.org/{paper}" if "/" in paper else f"https://arxiv.org/abs/{paper}"
            for paper in self.papers
        ]

    @property
    def own_options(self) -> list[str]:
        return list(inspect.signature(self.rule).parameters)[1:]

    @property
    def options(self) -> list[str]:
        return list(dict.fromkeys([*self.own_options, "average"]))

    @property
    def built_in(self) -> bool:
        return is_built_in(self.rule)
