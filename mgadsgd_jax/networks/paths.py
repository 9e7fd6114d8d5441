"""Shortest paths in a network, for methods that pass messages on."""

from typing import TYPE_CHECKING

import numpy as np

from mgadsgd_jax.base.graph import Graph, from_pairs, require_connected
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.weighting import weigh

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_SEARCHED = 2**22  # nodes times edges, for a search from every node


def spanning_tree(network: Network) -> Network:
    """The shortest paths from a central node, so that the tree is shallow."""
    parents = _from_the_centre(_links(network, "a tree must span it"))[1]
    pairs = np.column_stack([np.arange(network.n), parents])[parents >= 0]
    return weigh(from_pairs(network.n, pairs), "metropolis", network.name)


def diameter(network: Network) -> int:
    """The most links that a message must cross. Of a large network, up to twice that."""
    from scipy.sparse.csgraph import shortest_path

    links = _links(network, "news must cross it")
    if network.n * len(network.edges) <= MOST_SEARCHED:
        return int(shortest_path(links, unweighted=True).max())
    return 2 * int(_from_the_centre(links)[0].max())


def _links(network: Network, why: str) -> "csr_array":
    graph = Graph(network.n, network.edges)
    require_connected(graph, network.name, f"use a connected network, since {why}")
    return graph.adjacency(np.ones(len(graph.edges)))


def _from_the_centre(links: "csr_array") -> tuple[np.ndarray, np.ndarray]:
    """Each node's distance and parent, from a node midway between two that are far apart."""
    from scipy.sparse.csgraph import shortest_path

    def paths_from(node: np.integer | int) -> tuple[np.ndarray, np.ndarray]:
        return shortest_path(links, unweighted=True, indices=node, return_predecessors=True)

    from_one_end = paths_from(paths_from(0)[0].argmax())[0]
    from_the_other = paths_from(from_one_end.argmax())[0]
    return paths_from(np.maximum(from_one_end, from_the_other).argmin())
