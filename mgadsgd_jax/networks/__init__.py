"""Communication graphs and their mixing matrices."""

from mgadsgd_jax.formats.graphs import looks_like_graph as looks_like_graph
from mgadsgd_jax.networks.changing import periodic, random_matchings, with_failures
from mgadsgd_jax.networks.finite_time import base_graph
from mgadsgd_jax.networks.loading import load
from mgadsgd_jax.networks.matrices import from_matrix
from mgadsgd_jax.networks.network import Network
from mgadsgd_jax.networks.random_graphs import erdos_renyi, random_geometric, random_regular
from mgadsgd_jax.networks.sampling import from_function
from mgadsgd_jax.networks.shifts import (
    directed_exponential,
    directed_ring,
    equitopo,
    one_peer_exponential,
)
from mgadsgd_jax.networks.specs import facts as facts
from mgadsgd_jax.networks.specs import get
from mgadsgd_jax.networks.topologies import (
    barbell,
    complete,
    exponential,
    grid,
    hypercube,
    isolated,
    path,
    ring,
    star,
    torus,
    tree,
)
from mgadsgd_jax.networks.weighting import from_graph

__all__ = [
    "Network",
    "barbell",
    "base_graph",
    "complete",
    "directed_exponential",
    "directed_ring",
    "equitopo",
    "erdos_renyi",
    "exponential",
    "from_function",
    "from_graph",
    "from_matrix",
    "get",
    "grid",
    "hypercube",
    "isolated",
    "load",
    "one_peer_exponential",
    "path",
    "periodic",
    "random_geometric",
    "random_matchings",
    "random_regular",
    "ring",
    "star",
    "torus",
    "tree",
    "with_failures",
]
