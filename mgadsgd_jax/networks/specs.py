"""Networks by their command-line spelling: "ring:32", "erdos-renyi:32,p=0.2" or a file's path."""

import inspect
import os
import re
from collections.abc import Callable
from typing import Any

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.graph import NUMBER, Graph
from mgadsgd_jax.formats.graphs.options import Options, parse
from mgadsgd_jax.networks import finite_time, loading, random_graphs, shifts, topologies
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.weighting import refuse_rule

TOPOLOGIES: dict[str, Callable[..., Network]] = {
    "ring": topologies.ring,
    "path": topologies.path,
    "star": topologies.star,
    "tree": topologies.tree,
    "isolated": topologies.isolated,
    "grid": topologies.grid,
    "torus": topologies.torus,
    "complete": topologies.complete,
    "hypercube": topologies.hypercube,
    "exponential": topologies.exponential,
    "barbell": topologies.barbell,
    "erdos-renyi": random_graphs.erdos_renyi,
    "random-geometric": random_graphs.random_geometric,
    "random-regular": random_graphs.random_regular,
    "base-graph": finite_time.base_graph,
    "directed-ring": shifts.directed_ring,
    "directed-exponential": shifts.directed_exponential,
    "one-peer-exponential": shifts.one_peer_exponential,
    "equitopo": shifts.equitopo,
}


def get(spec: str | os.PathLike[str], weights: str = "metropolis", **options: Any) -> Network:
    """Return the topology that `spec` spells, or load the file that it names.

    Arguments follow the name by position or by keyword: "grid:4x4", "erdos-renyi:32:0.2",
    "erdos-renyi:32,p=0.2,seed=1". The options are those of `load`, and only files need them,
    except that `directed=True` gives the directed form of a ring or an exponential graph.
    """
    if is_spec(spec):
        return _build(str(spec), parse(weights=weights, **options))
    return loading.load(spec, weights, **options)


def facts(
    spec: str | os.PathLike[str], weights: str = "metropolis", **options: object
) -> dict[str, Any]:
    """Describe what `get` would return, in plain values. A disconnected graph has β = 1."""
    checked = parse(weights=weights, **options)
    network = _build(str(spec), checked) if is_spec(spec) else loading.read(spec, checked)
    graph = Graph(network.n, network.edges, directed=network.directed)
    sizes = graph.component_sizes()
    return {
        "nodes": graph.n,
        "edges": len(graph.edges),
        "components": len(sizes),
        "component_sizes": sizes,
        "max_degree": int(graph.degrees().max()),
        "beta": network.beta if len(sizes) == 1 else 1.0,
        "lambda_min": None if network.directed else network.lambda_min,
        "description": network.description,
    }


def is_spec(spec: object) -> bool:
    """Whether `spec` is meant as a topology, rightly spelled or not, rather than as a file."""
    if not isinstance(spec, str):
        return False
    name, colon, _ = spec.partition(":")
    if colon and _canonical(name) in TOPOLOGIES:
        return True
    return not os.path.isfile(spec) and bool(re.fullmatch(r"[\w -]*(:[^/\\]*)?", spec))


def _canonical(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def _build(spec: str, options: Options) -> Network:
    name, _, rest = spec.partition(":")
    try:
        name = choose("topology", _canonical(name), TOPOLOGIES)
    except InputError as error:
        raise InputError(f"{error} (as in ring:32), or give the path of a graph file") from None
    if options.directed and f"directed-{name}" in TOPOLOGIES:
        name = f"directed-{name}"
    signature = inspect.signature(TOPOLOGIES[name])
    lattice = "rows" in signature.parameters
    positional: list[int | float | str] = []
    named: dict[str, int | float | str] = {}
    for part in filter(None, map(str.strip, re.split("[:,]", rest))):
        key, equals, value = map(str.strip, part.partition("="))
        if not equals:
            positional += map(_value, re.split("[xX×]", part) if lattice else [part])
        elif key in named:
            raise InputError(f"{spec!r} gives {key} twice; keep one")
        else:
            named[choose(f"{name} argument", key, signature.parameters)] = _value(value)
    if "weights" in signature.parameters:
        named.setdefault("weights", options.weights)
    else:
        refuse_rule(options.weights, name)
    try:
        signature.bind(*positional, **named)
    except TypeError:
        takes = ", ".join(key for key in signature.parameters if key != "weights")
        example = f"{name}:{'4x4' if lattice else 32}"
        raise InputError(f"cannot read {spec!r}: {name} takes {takes}, as in {example}") from None
    network = TOPOLOGIES[name](*positional, **named)
    if options.directed and not network.directed:
        raise InputError(
            f"{name} has no directed form; leave out directed (--directed), or use ring, "
            "exponential, one-peer-exponential, equitopo or a file"
        )
    return network


def _value(text: str) -> int | float | str:
    text = text.strip()
    if re.fullmatch(r"[+-]?[0-9]{1,30}", digits := text.replace("_", "")):
        return int(digits)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    return float(text) if NUMBER.fullmatch(text) else text
