"""The methods of the paper's table, our variants, and their nearest rivals."""

from itertools import count
from math import ceil, sqrt

import numpy as np


def fga(W, X, rounds):
    beta = np.linalg.norm(W - 1 / len(W), 2)
    eta = (1 - sqrt(1 - beta**2)) / (1 + sqrt(1 - beta**2))
    before = X
    for _ in range(rounds):
        X, before = (1 + eta) * W @ X - eta * before, X
    return X


def chebyshev(W, rounds):
    """The polynomial as a matrix, and how far it is from the exact average."""
    values, vectors = np.linalg.eigh(W)
    T = np.polynomial.Chebyshev.basis(rounds, domain=values[[0, -2]])
    return vectors * (T(values) / T(1)) @ vectors.T, 1 / T(1)


def mgadsgd(w, a, momentum, depth):
    X = Z = w.start
    for k in count():
        Y = (1 - momentum) * X + momentum * Z
        ratio = momentum / a(k)
        Z = fga(w.W, (ratio * Z + w.mu * Y - w.G(Y, k)) / (ratio + w.mu), depth)
        X = fga(w.W, (1 - momentum) * X + momentum * Z, depth)
        yield X


def damped(w, a, depth, momentum=None):
    T, rho = chebyshev(w.W, depth)
    g = (1 - rho) / (1 + rho)
    X, V, C = w.start, 0, 0
    for k in count():
        theta = momentum or min(1, max(3 / (k + 3), sqrt(w.mu * a(k)) / min(1, 3 * sqrt(g))))
        m = (1 - theta) / (1 + theta)
        Y = X + m * V
        U = Y - a(k) * (w.G(Y, k) + C)
        E = (U - T @ U) / (1 + rho)
        X, before = U - (1 - m / 2) * E, X
        V = X - before - 2 * m * E
        C = C + min(1, 2 - 2 * m) * E / a(k)
        yield X


def dsgd(w, a, order="atc"):
    X = w.start
    for k in count():
        descent = a(k) * w.G(X, k)
        X = w.W @ (X - descent) if order == "atc" else w.W @ X - descent
        yield X


def mg_dsgd(w, a, depth):
    X = w.start
    for k in count():
        X = fga(w.W, X - a(k) * w.G(X, k), depth)
        yield X


def dsgt(w, a, order="atc", lazy=False):
    W, X = w.V if lazy else w.W, w.start
    S = G = w.G(X, 0)
    for k in count():
        X = W @ (X - a(k) * S) if order == "atc" else W @ X - a(k) * S
        G, before = w.G(X, k + 1), G
        S = W @ S + G - before
        yield X


def decentralized(w, a, tracking=False):
    return dsgt(w, a) if tracking else dsgd(w, a)


def exact_diffusion(w, a, shift="lazy"):
    X = P = w.start
    for k in count():
        P, before = X - a(k) * w.G(X, k), P
        X = w.shifted(shift) @ (P + X - before)
        yield X


def d2(w, a, lazy=True, shift="lazy", first=None):
    V, before = w.shifted(shift) if lazy else w.W, w.start
    descent = a(0) * w.G(before, 0)
    X = (V if first is None else first) @ (before - descent)
    for k in count(1):
        yield X
        descent, earlier = a(k) * w.G(X, k), descent
        X, before = V @ (2 * X - before - descent + earlier), X


def nids(w, a, shift="lazy"):
    return d2(w, a, shift=shift, first=np.eye(len(w.W)))


def extra(w, a):
    before = w.start
    descent = a(0) * w.G(before, 0)
    X = w.W @ before - descent
    for k in count(1):
        yield X
        descent, earlier = a(k) * w.G(X, k), descent
        X, before = X + w.W @ X - w.V @ before - descent + earlier, X


def local_solve(w, X, target, shifts, steps):
    """The rows for which G(X) + shifts X = target."""
    if steps is None:
        shifted = w.A + shifts[:, :, None] * np.eye(X.shape[1])
        return np.linalg.solve(shifted, (w.b + target)[..., None])[..., 0]
    root, before = np.sqrt((w.L + shifts) / (w.mu + shifts)), X
    for _ in range(steps):
        Y = X + (root - 1) / (root + 1) * (X - before)
        X, before = Y - (w.G(Y) + shifts * Y - target) / (w.L + shifts), X
    return X


def msda(w, a, momentum, depth, inner_steps=None):
    P, X = chebyshev(w.W, depth)[0], w.start
    U = Y = 0 * X
    for k in count():
        X = local_solve(w, X, U, np.zeros((len(X), 1)), inner_steps)
        Y, before = U - a(k) * (X - P @ X), Y
        U = Y + momentum * (Y - before)
        yield X


def admm(w, a, penalty, inner_steps=None):
    adjacency = (w.W > 0) * (1 - np.eye(len(w.W)))
    D, X, U = np.diag(adjacency.sum(1)), w.start, 0
    shifts = 2 * penalty * adjacency.sum(1, keepdims=True)
    while True:
        X = local_solve(w, X, penalty * (D + adjacency) @ X - U, shifts, inner_steps)
        U = U + penalty * (D - adjacency) @ X
        yield X


def acc_gt(w, a, depth=None):
    W = w.W if depth is None else chebyshev(w.W, depth)[0]
    X = Z = w.start
    S = G = 0 * X
    for k in count():
        t = sqrt(w.mu * a(k)) / 2
        r, Y = w.mu * a(k) / t, t * Z + (1 - t) * X
        G, before = w.G(Y, k), G
        S = W @ S + G - before
        Z = (W @ (r * Y + Z) - a(k) / t * S) / (1 + r)
        X = t * Z + (1 - t) * W @ X
        yield X


def apm_c(w, a, penalty, growth, shift="lazy"):
    V = w.shifted(shift)
    t, b = sqrt(w.mu / w.L), penalty * w.L
    X = before = w.start
    for k in count():
        Y = X + (1 - t) / (1 + t) * (X - before)
        Z, v = Y - a(k) * w.G(Y), w.L * (1 - t) ** (k + 1)
        X, before = (v * Z + b * fga(V, Z, ceil((k + 1) * growth))) / (v + b), X
        yield X


def multistage(w, a, first_stage, p, update):
    unit, X, k = ceil(p * np.log(2) / sqrt(a(0) * w.mu)), w.start, 0
    for stage in count(1):
        length, share = (first_stage, 1) if stage == 1 else (2**stage * unit, 4.0**-stage)
        before = X
        for _ in range(length):
            root = sqrt(share * a(k) * w.mu)
            Y = X + (1 - root) / (1 + root) * (X - before)
            X, before, k = update(Y, share * a(k) * w.G(Y, k)), X, k + 1
            yield X


def d_masg(w, a, first_stage, shift="lazy"):
    return multistage(w, a, first_stage, 7, lambda Y, descent: w.shifted(shift) @ Y - descent)


def central_asgd(w, a, first_stage):
    return multistage(w, a, first_stage, 3, lambda Y, descent: Y - descent.mean(0))


def central_sgd(w, a):
    X = w.start
    for k in count():
        X = X - a(k) * w.G(X, k).mean(0)
        yield X


def lmt(w, a, local_steps=1, shift="lazy"):
    V = w.shifted(shift)
    e = 1 / (1 + sqrt(1 - np.linalg.eigvalsh(V)[-2] ** 2))
    X = lagging = w.start
    Z = C = C_before = 0 * X
    for k in count():
        U, D = X, 0
        for j in range(local_steps):
            G = w.G(U, k, j)
            U, D = U - a(k) / local_steps * (G + C), D + G / local_steps
        Z = sqrt(e) * Z + (1 - sqrt(e)) * D
        Y = Z + C
        X, lagging = (1 + e) * V @ (X - a(k) * Y) - e * (lagging - a(k) * Y), X - a(k) * Y
        C, C_before = (1 + e) * V @ Y - e * (Z + C_before) - Z, C
        yield X


def opapc(w, a, momentum, depth):
    (mixing, distance), t = chebyshev(w.W, depth), momentum
    X = F = w.start
    U = 0 * X
    for k in count():
        Y = t * X + (1 - t) * F
        P = X - a(k) * (w.G(Y) - w.mu * Y)
        H = (P - a(k) * U) / (1 + a(k) * w.mu)
        U = U + (H - mixing @ H) / (a(k) * (1 + distance))
        X, before = (P - a(k) * U) / (1 + a(k) * w.mu), X
        F = Y + 2 * t / (2 - t) * (X - before)
        yield X


def mudag(w, a, momentum, depth, shift="lazy"):
    X = Y = Y_before = w.start
    descent = 0
    for k in count():
        descent, earlier = a(k) * w.G(Y), descent
        X, before = fga(w.shifted(shift), Y + X - Y_before - (descent - earlier), depth), X
        Y, Y_before = X + momentum * (X - before), Y
        yield X


def dual_averaging(w, a):
    X, Z, total = w.start, 0 * w.start, 0
    for k in count():
        Z = w.W @ Z + w.G(X, k)
        X = w.start - a(k) * Z
        total = total + X
        yield total / (k + 1)
