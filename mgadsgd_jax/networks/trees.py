"""A tree within a network, for methods that pass messages on."""

import numpy as np

from mgadsgd_jax.base.graph import Graph, from_pairs, require_connected
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.weighting import weigh


def spanning_tree(network: Network) -> Network:
    """The shortest paths from a node midway between two far ends, so that the tree is shallow."""
    from scipy.sparse.csgraph import shortest_path

    graph = Graph(network.n, network.edges)
    require_connected(graph, network.name, "use a connected network, since a tree must span it")
    links = graph.adjacency(np.ones(len(graph.edges)))

    def paths_from(node: np.integer | int) -> tuple[np.ndarray, np.ndarray]:
        return shortest_path(links, unweighted=True, indices=node, return_predecessors=True)

    from_one_end = paths_from(paths_from(0)[0].argmax())[0]
    from_the_other = paths_from(from_one_end.argmax())[0]
    parents = paths_from(np.maximum(from_one_end, from_the_other).argmin())[1]
    pairs = np.column_stack([np.arange(graph.n), parents])[parents >= 0]
    return weigh(from_pairs(graph.n, pairs), "metropolis", network.name)
