"""Local steps, and momentum for nodes whose data differ."""

from itertools import count

import numpy as np


def alone(w, U, k, b, steps, correction=0):
    for draw in range(steps):
        U = U - b * (w.G(U, k, draw) + correction)
    return U


def local_dsgd(w, a, local_steps):
    X = w.start
    for k in count():
        X = w.W @ alone(w, X, k, a(k), local_steps)
        yield X


def k_gt(w, a, local_steps, global_stepsize=1):
    X, C = w.start, 0
    for k in count():
        Z = (X - alone(w, X, k, a(k), local_steps, C)) / (local_steps * a(k))
        X, C = w.W @ (X - global_stepsize * local_steps * a(k) * Z), C - Z + w.W @ Z
        yield X


def led(w, a, local_steps, shift="lazy"):
    X, Y = w.start, 0
    for k in count():
        U = alone(w, X, k, a(k), local_steps, Y / (local_steps * a(k)))
        X = w.shifted(shift) @ U
        Y = Y + U - X
        yield X


def scaffold(w, a, local_steps, global_stepsize=1):
    """With a server, every client in every round, and option II for the controls."""
    x, controls = w.start.mean(0), np.zeros_like(w.start)
    for k in count():
        correction = controls.mean(0) - controls
        U = alone(w, x + 0 * controls, k, a(k), local_steps, correction)
        controls = (x - U) / (local_steps * a(k)) - correction
        x = x + global_stepsize * (U.mean(0) - x)
        yield x + 0 * controls


def scaffnew(w, a, probability, shift="lazy"):
    X, H = w.start, 0
    for k in count():
        P = X - a(k) * (w.G(X, k) - H)
        X = w.shifted(shift) @ P if w.heads(probability, k) else P
        H = H + probability / a(k) * (X - P)
        yield X


def qg_dsgdm(w, a, momentum, smoothing=None, nesterov=False):
    X, M, q = w.start, 0, momentum if smoothing is None else smoothing
    for k in count():
        G = w.G(X, k)
        direction = G + momentum * (G + momentum * M if nesterov else M)
        X, before = w.W @ (X - a(k) * direction), X
        M = q * M + (1 - q) * (before - X) / a(k)
        yield X


def decentlam(w, a, momentum):
    X, M = w.start, 0
    for k in count():
        M = momentum * M + (X - w.W @ (X - a(k) * w.G(X, k))) / a(k)
        X = X - a(k) * M
        yield X
