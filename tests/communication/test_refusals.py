"""A wrong pairing is refused before anything compiles, with what would work."""

import networkx as nx
import numpy as np
import optax
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax import compressors, networks
from tests.communication.reference import PROBLEM, RING, ZERO, digraph

TWO_CYCLES = nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 3)])


class Silent(compressors.Compressor):
    def compress(self, x, key):
        return x

    def bits(self, d):
        return d


class Short(Silent):
    def compress(self, x, key):
        return x[:2]

    def contraction(self, d):
        return 0.5


def run(name, network=RING, **options):
    return mg.run(mg.methods.get(name, **options), PROBLEM, network, iterations=5)


def decentralize(network, *arguments, **options):
    return mg.optim.decentralize(optax.sgd(0.1), network, *arguments, **options)


REFUSALS = {
    "mgadsgd needs a symmetric W.*sgp, push-diging, push-pull": lambda: run("mgadsgd", digraph()),
    "dsgd needs a doubly stochastic W.*one of: sgp": lambda: run("dsgd", digraph()),
    "nids needs a symmetric W.*dsgd, dsgt": lambda: run("nids", networks.one_peer_exponential(16)),
    "beer needs a symmetric W": lambda: run("beer", networks.directed_ring(16)),
    "choco-sgd needs a fixed network.*dsgd": lambda: run("choco-sgd", networks.base_graph(16)),
    "lead needs a fixed network": lambda: run("lead", networks.with_failures(RING, 0.1)),
    "beer needs a fixed network": lambda: run("beer", networks.random_matchings(RING)),
    "top-k:2 is biased; use qsgd.*choco-sgd": lambda: run("lead", compressor="top-k:2"),
    "random-k:2 is biased.*scaled-random-k": lambda: run("lead", compressor="random-k:2"),
    "sign is biased": lambda: run("lead", compressor="sign"),
    "dimension is only 10; choose k up to 10": lambda: run("choco-sgd", compressor="top-k:11"),
    "random-k:12 keeps 12 entries": lambda: run("lead", compressor="scaled-random-k:12"),
    "mixing must be.*at most 1": lambda: run("beer", mixing=1.5),
    r"define variance\(d\) or contraction": lambda: run("choco-sgd", compressor=Silent()),
    r"one vector of shape \(10,\)": lambda: run("choco-sgd", compressor=Short()),
    "an instance of your own": lambda: run("choco-sgd", compressor=Short),
    "did you mean 'top-k'": lambda: compressors.get("topk:2"),
    "takes one number, as in qsgd:4": lambda: compressors.get("qsgd"),
    "sign takes no number": lambda: compressors.get("sign:2"),
    "levels must be a whole number": lambda: compressors.qsgd(0),
    "whole number of entries, or a share": lambda: compressors.top_k(2.5),
    "2 strong components, of sizes 3, 2.*largest_component": lambda: networks.from_graph(
        TWO_CYCLES, directed=True
    ),
    "not strongly connected.*link the components": lambda: networks.from_matrix(
        [[1, 0.5], [0, 0.5]], directed=True
    ),
    "not symmetric.*directed=True": lambda: networks.from_matrix(digraph().matrix()),
    "has neither": lambda: networks.from_matrix(np.ones((3, 3)), directed=True),
    "negative weight": lambda: networks.from_matrix([[2, 1], [-1, 0]], directed=True),
    "go round 3 groups": lambda: networks.from_matrix(np.roll(np.eye(3), 1, 0), directed=True),
    "star has no directed form": lambda: networks.get("star:5", directed=True),
    "link that works both ways": lambda: networks.random_matchings(digraph()),
    "dsgt needs a doubly stochastic W": lambda: run(
        "dsgt", networks.with_failures(networks.directed_ring(16), 0.1)
    ),
    "node 0 of graph 1 keeps none": lambda: networks.periodic(
        [np.eye(3), np.roll(np.eye(3), 1, 0)], directed=True
    ),
    "union is not strongly connected": lambda: networks.periodic([TWO_CYCLES], directed=True),
    "leave out directed=False": lambda: networks.periodic([digraph()], directed=False),
    "use mg.gossip.push_sum": lambda: mg.gossip.plain(digraph(), ZERO),
    "fast gossip needs a symmetric W": lambda: mg.gossip.fga(networks.directed_ring(16), ZERO, 2),
    "pass gossip='push-sum'": lambda: decentralize(digraph()),
    "base-graph:4 changes": lambda: decentralize(networks.base_graph(4), compressor="sign"),
    "graph is directed; use such": lambda: decentralize(digraph(), compressor="sign"),
    "one plain round per update": lambda: decentralize(RING, depth=2, compressor="sign"),
    "give a compressor too": lambda: decentralize(RING, mixing=0.5),
    "run mg.methods.push_diging": lambda: decentralize(digraph(), "push-sum", tracking=True),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_it_is_refused_before_compiling(words, compilations):
    with pytest.raises(mg.InputError, match=words):
        REFUSALS[words]()
    assert not [name for name in compilations if "advance" in name or "start" in name]


def test_the_largest_strong_component_can_be_kept():
    network = networks.from_graph(TWO_CYCLES, directed=True, largest_component=True)
    assert network.edges.tolist() == [[0, 1], [1, 2], [2, 0]]
