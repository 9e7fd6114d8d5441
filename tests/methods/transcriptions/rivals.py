"""Further rivals, with the second copies and the growing weights of their papers."""

from itertools import count
from math import sqrt

import numpy as np

from tests.methods.transcriptions.core import chebyshev, fga


def loopless(V):
    """The round on a pair of copies, and its weight."""
    e = 1 / (1 + sqrt(1 - np.linalg.norm(V - 1 / len(V), 2) ** 2))
    return lambda A, B: ((1 + e) * V @ A - e * B, A), e


def ogt(w, a, momentum, tau, probability, shift="least"):
    mix, gamma = loopless(w.shifted(shift))[0], 4 * momentum / (4 - 4 * tau - 3 * momentum)
    X = Z = Zl = U = Ul = w.start
    M = S = Sl = w.G(X)
    for k in count():
        xi, beta, D = w.heads(probability, k), w.mu * a(k) / 2, w.G(X) - M
        T, before = beta * X - a(k) * (S + xi / probability * D), Z
        Z, Zl = (each / (1 + beta) for each in mix(Z + T, Zl + T))
        Y = X + gamma * (Z - before)
        U, Ul = mix(X, X) if xi else mix(U, Ul)
        S, Sl = (each + xi * D for each in mix(S, Sl))
        M = M + xi * D
        X = (1 - momentum - tau) * Y + momentum * Z + tau * U
        yield X


def dsmt(w, a, shift="lazy"):
    mix, e = loopless(w.shifted(shift))
    X = Xl = w.start
    Y = Yl = Z = (1 - sqrt(e)) * w.G(X, 0)
    for k in count():
        X, Xl = mix(X - a(k) * Y, Xl - a(k) * Y)
        yield X
        Z, before = sqrt(e) * Z + (1 - sqrt(e)) * w.G(X, k + 1), Z
        Y, Yl = mix(Y + Z - before, Yl + Z - before)


def daccgd(w, a, depth, gossip="chebyshev", mu=None):
    P = np.linalg.matrix_power(w.W, depth) if gossip == "plain" else chebyshev(w.W, depth)[0]
    X = U = w.start
    A, mu = 0, w.mu if mu is None else mu
    for k in count():
        b = np.roots([1 / a(k), -(1 + A * mu), -A * (1 + A * mu)]).max()
        Y = (b * U + A * X) / (A + b)
        U = P @ (b * mu * Y + (1 + A * mu) * U - b * w.G(Y, k)) / (1 + (A + b) * mu)
        X, A = (b * U + A * X) / (A + b), A + b
        yield X


def detag(w, a, depth):
    X, Y, G = w.start, 0 * w.start, 0
    for k in count():
        (G, before), mixed = (w.G(X, k), G), fga(w.W, Y, depth)
        X, Y = fga(w.W, X, depth) - a(k) * mixed, mixed + G - before
        yield X


def adom_plus(w, a, chi=None, dual_momentum=1 / 16):
    values = np.linalg.eigvalsh(laplacian := np.eye(len(w.W)) - w.W)
    Q, chi, nu = laplacian / values[-1], chi or values[-1] / values[1], w.mu / 2
    X = Xf = w.start
    Y = Yf = Z = Zf = M = 0 * X
    for k in count():
        L = 1 / a(k)
        s2 = dual_momentum * (t2 := sqrt(w.mu / L)) / chi
        t1, s1, eta, beta = 1 / (1 / t2 + 0.5), 1 / (1 / s2 + 0.5), 1 / (L * t2), 1 / (2 * L)
        gamma, theta = nu / (14 * s2 * chi**2), nu / (4 * s2)
        Xg, Yg, Zg = t1 * X + (1 - t1) * Xf, s1 * Y + (1 - s1) * Yf, s1 * Z + (1 - s1) * Zf
        H = w.G(Xg) - nu * Xg
        sides = X + eta * nu * Xg - eta * H, Y + theta * beta * H - theta * (Yg + Zg) / nu
        inverse = np.linalg.inv([[1 + eta * nu, -eta], [theta, 1 + theta * beta]])
        (X, Y), before = np.tensordot(inverse, sides, 1), (X, Y)
        B = gamma / nu * (Yg + Zg) + M
        M, Z = B - Q @ B, Z + gamma / (17 * L) * (Zg - Z) - Q @ B
        Xf, Yf, Zf = Xg + t2 * (X - before[0]), Yg + s2 * (Y - before[1]), Zg - Q @ (Yg + Zg) / 2
        yield X
