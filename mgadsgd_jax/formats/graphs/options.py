"""The keyword options of `load` and `get`. Each is also a command-line flag and a sweep key."""

from dataclasses import dataclass

from mgadsgd_jax.formats.options import checked, listed, option, spell

_FORMATS = {
    "edges": "each row is an edge",
    "bipartite": "each row is an edge and each column numbers its own nodes",
    "edge-index": "each column is an edge",
    "neighbours": "each row is a node and its neighbours",
    "adjacency": "it is a matrix whose nonzero entries are links",
    "mixing": "it is a matrix of mixing weights",
}
_ALL = (*_FORMATS, "metis", "graphml", "gml")
_RULES = "metropolis (the default), lazy-metropolis, max-degree or best-constant."


@dataclass(frozen=True)
class Options:
    """The options, checked. None leaves the choice to the file's content."""

    weights: str = option(str, _RULES, default="metropolis")
    largest_component: bool = option(bool, "Keep the largest component of a disconnected graph.")
    directed: bool = option(bool, "Keep directions: the link u v means that u sends to v.")
    graph_format: str | None = option(str, "One of {} (default: from the content).", *_ALL)
    graph_header: str | None = option(str, "Is a list's first row a header: {}.", "yes", "no")
    graph_columns: str | None = option(str, "An edge list's two columns of nodes, such as 2,3.")
    graph_variable: str | None = option(str, "The graph's name in a MATLAB or npz file.")
    graph_encoding: str | None = option(str, "The graph file's text encoding, such as cp1251.")
    drop_bad_edges: bool = option(bool, "Drop and count an edge list's faulty rows.")


OPTIONS = listed(Options)


def parse(**given: object) -> Options:
    return Options(**checked(Options, "graph option", given))


def as_format(name: str) -> str:
    return spell("graph_format", name)


def which(*formats: str) -> str:
    """Advise each format, with the condition under which it is the right one."""
    return ", or ".join(f"{as_format(name)} if {_FORMATS[name]}" for name in formats)
