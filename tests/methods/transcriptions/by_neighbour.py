"""Methods that treat each neighbour's message by itself."""

from itertools import count

import networkx as nx
import numpy as np

from mgadsgd_jax.networks.paths import spanning_tree


def relay_sgd(w, a):
    """By delays, with no messages. Which tree it is, is the package's choice."""
    hops = nx.floyd_warshall_numpy(nx.Graph(spanning_tree(w.network).matrix() > 0), weight=None)
    X, history, nodes = w.start, [], range(len(hops))
    for k in count():
        history.append(X - a(k) * w.G(X, k))

        def term(i, j):
            then = len(history) - max(int(hops[i, j]), 1)
            return history[then][j] if then >= 0 else w.start[i]

        X = np.array([np.mean([term(i, j) for j in nodes], 0) for i in nodes])
        yield X


def clipped_gossip(w, a, tau=None, momentum=0):
    X, M = w.start, 0
    for k in count():
        M = momentum * M + (1 - momentum) * w.G(X, k)
        P = X - a(k) * M
        X = P.copy()
        for i, row in enumerate(w.W):
            others = [j for j in np.flatnonzero(row) if j != i]
            distances = np.linalg.norm(P[others] - P[i], axis=1)
            limit = tau or sorted(distances)[-2:][0]
            for j, distance in zip(others, distances, strict=True):
                X[i] += row[j] * min(1, limit / distance) * (P[j] - P[i])
        yield X
