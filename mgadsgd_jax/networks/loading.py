"""From a graph file to a network."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.base.graph import Graph, from_pairs, require_connected
from mgadsgd_jax.formats import graphs, naming
from mgadsgd_jax.formats.graphs.options import Options, as_format, parse
from mgadsgd_jax.networks import directed_matrices, matrices
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.weighting import rule_name, weigh

if TYPE_CHECKING:
    from scipy.sparse import csr_array

AS_ADJACENCY = f"pass {as_format('adjacency')} to use only its links"


def load(
    path: str | os.PathLike[str],
    weights: str = "metropolis",
    *,
    largest_component: bool = False,
    **options: object,
) -> Network:
    """Read a network from a file that holds a graph or a mixing matrix.

    The format is recognized from the content. Nodes are numbered from 0 in the sorted order of
    their ids. The network's `description` says how the file was read and what was dropped.
    docs/graph-files.md explains every format and option.

    Args:
        path: An edge list, an edge index, neighbour lists, a matrix, or a METIS, DIMACS, Pajek,
            GraphML, GML or Matrix Market file. A matrix may also be an npy, npz or MATLAB file.
            Any may be compressed with gzip, bzip2 or xz.
        weights: The rule that gives each edge its weight: "metropolis", "lazy-metropolis",
            "max-degree" or "best-constant". A mixing matrix keeps its own weights.
        largest_component: If the graph is disconnected, keep its largest connected part instead
            of raising an error.
        **options: With `directed=True`, the edge `u v` means that u sends to v. `graph_format`,
            `graph_header`, `graph_columns`, `graph_variable` and `graph_encoding` say how the
            file was written, where its content leaves that open. `drop_bad_edges=True` drops
            the faulty rows of an edge list.

    Returns:
        The network, named after the file.

    Raises:
        InputError: The file is faulty or could be read in two ways, or the graph is disconnected.
            The message names the cause, and the option that settles it if there is one.
    """
    network = read(path, parse(weights=weights, largest_component=largest_component, **options))
    with naming(os.fspath(path)):
        require_connected(Graph(network.n, network.edges, directed=network.directed), "the graph")
    logging.getLogger("mgadsgd_jax").info("%s: %s", network.name, network.description)
    return network


def read(path: str | os.PathLike[str], options: Options) -> Network:
    """Return what a file holds, connected or not."""
    rule_name(options.weights)
    content = graphs.read(path, options)
    name = Path(path).name
    with naming(os.fspath(path)):
        if not isinstance(content, Graph):
            matrix = matrices.square(content)
            if not _is_adjacency(matrix, options):
                return _mixing(matrix, name, options)
            content = _links(matrix, options.directed)
        graph = content.largest_component() if options.largest_component else content
        return weigh(graph, options.weights, name)


def _is_adjacency(matrix: "csr_array", options: Options) -> bool:
    """Unasked, only counts of links qualify, so that a faulty mixing matrix is still reported."""
    if options.graph_format is not None:
        return options.graph_format == "adjacency"
    counts = (matrix.data > 0).all() and (matrix.data % 1 == 0).all()
    if options.directed:
        return bool(counts)
    if not counts or matrix.diagonal().any() or (matrix != matrix.T).nnz:
        return False
    return bool((matrix.data != 1).any() or (np.diff(matrix.indptr) != 1).any())


def _links(matrix: "csr_array", directed: bool) -> Graph:
    from scipy.sparse import triu

    notes = ["read as an adjacency matrix"]
    if (matrix.data != 1).any():
        notes.append("ignored its values")
    links = matrix != 0
    if directed:
        return from_pairs(matrix.shape[0], np.column_stack(links.nonzero()), notes, directed)
    if (links != links.T).nnz:
        notes.append("ignored directions")
    return from_pairs(matrix.shape[0], np.column_stack(triu(links + links.T).nonzero()), notes)


def _mixing(matrix: "csr_array", name: str, options: Options) -> Network:
    if rule_name(options.weights) != "metropolis":
        raise InputError(
            f"a mixing matrix has its own weights; leave out weights (--weights), or {AS_ADJACENCY}"
        )
    remedy, tolerance = f"correct it, or {AS_ADJACENCY}", matrices.saved_tolerance(matrix)
    if options.directed:
        return directed_matrices.from_entries(matrix, name, remedy, tolerance)
    network = matrices.from_entries(matrix, name, remedy, (), tolerance)
    graph = Graph(network.n, network.edges)
    if not (kept := graph.in_largest_component()).all():
        if not options.largest_component:
            return network
        notes = graph.largest_component().notes
        network = matrices.from_entries(matrix[kept][:, kept], name, remedy, notes, tolerance)
    try:
        matrices.require_mixing(network, tolerance)
    except InputError as error:
        raise InputError(f"{error}, or {AS_ADJACENCY}") from None
    return network
