"""Variance reduction, on a `RowWorld`. The table of SAGA holds a vector for each row."""

from itertools import count

import numpy as np


def diging(w, a, estimate):
    X = w.start
    S = E = w.G(X)
    for k in count():
        X = w.W @ X - a(k) * S
        E, before = estimate(X, k), E
        S = w.W @ S + E - before
        yield X


def gt_saga(w, a):
    tables = [w.terms(i, x) for i, x in enumerate(w.start)]

    def estimate(X, k):
        E = w.mu * X
        for i, (table, drawn) in enumerate(zip(tables, w.drawn(k), strict=True)):
            m, rows = len(table), np.unique(drawn)
            fresh, distinct = w.terms(i, X[i])[rows], m * (1 - (1 - 1 / m) ** len(drawn))
            E[i] += (fresh - table[rows]).sum(0) / distinct + table.mean(0)
            table[rows] = fresh
        return E

    return diging(w, a, estimate)


def gt_svrg(w, a, period):
    snapshots = [w.start]

    def estimate(X, k):
        if (k + 1) % period == 0:
            snapshots.append(X)
        return w.G(X, k) - w.G(snapshots[-1], k) + w.G(snapshots[-1])

    return diging(w, a, estimate)


def gt_sarah(w, a, period):
    last = [w.start, w.G(w.start)]

    def estimate(X, k):
        last[:] = X, w.G(X) if (k + 1) % period == 0 else last[1] + w.G(X, k) - w.G(last[0], k)
        return last[1]

    return diging(w, a, estimate)


def acc_vr_extra(w, a, theta_1, theta_2, shift="lazy"):
    X = Z = U = w.start
    D, residual = 0, np.eye(len(X)) - w.shifted(shift)
    for k in count():
        Y = theta_1 * Z + theta_2 * U + (1 - theta_1 - theta_2) * X
        S, r = w.G(U) + w.G(Y, k) - w.G(U, k), w.mu * a(k) / theta_1
        Z, before = (r * Y + Z - (a(k) * S + D) / theta_1 - residual @ Z / 2) / (1 + r), Z
        D = D + theta_1 * residual @ Z / 2
        U = X if w.heads(w.batch * len(X) / w.problem.rows, k) else U
        X = Y + theta_1 * (Z - before)
        yield Z
