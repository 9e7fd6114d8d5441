"""MG-ADSGD and DSGD on a logistic loss in NumPy, recording the same gaps as the kit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from experiments.benchmarks.yardsticks import gradients, loops
from experiments.benchmarks.yardsticks.gradients import Array, Form

State = tuple[Array, ...]
Step = Callable[[State, Generator], State]


@dataclass
class Yardstick:
    A: Array
    y: Array
    W: Array
    l2: float
    f_star: float
    together: int = 1  # the seeds that are computed at once

    def gradient(self, batch: int) -> Form:
        forms = gradients.linear(self.A, self.y, len(self.W), batch, lambda X: self.l2 * X)
        return loops.quickest(forms, self.start())

    def start(self) -> Array:
        return np.zeros((len(self.W), self.together, self.A.shape[1]))

    def gaps(self, X: Array) -> Array:
        x = X.mean(0)
        losses = np.logaddexp(0, -self.y * (x @ self.A.T)).mean(1)
        return losses + self.l2 / 2 * (x * x).sum(1) - self.f_star

    def fga(self, V: Array, depth: int, eta: float) -> Array:
        before = V
        for _ in range(depth):
            V, before = (1 + eta) * (self.W @ V) - eta * before, V
        return V

    def mgadsgd(self, gamma: float, theta: float, depth: int, eta: float, folded: bool) -> Step:
        P, mu, gradient = self.fga(np.eye(len(self.W)), depth, eta), self.l2, self.gradient(depth)

        def mix(V: Array) -> Array:
            rows = V.reshape(len(V), -1)
            return (P @ rows if folded else self.fga(rows, depth, eta)).reshape(V.shape)

        def step(state: State, rng: Generator) -> State:
            X, Z = state[0], state[-1]
            Y = (1 - theta) * X + theta * Z
            Z = mix((theta / gamma * Z + mu * Y - gradient(Y, rng)) / (theta / gamma + mu))
            return mix((1 - theta) * X + theta * Z), Z

        return step

    def dsgd(self, stepsize: float, batch: int) -> Step:
        gradient, mix = self.gradient(batch), loops.quickest(loops.gossip(self.W), self.start())
        return lambda state, rng: (mix(state[0] - stepsize * gradient(state[0], rng), rng),)

    def run(self, step: Step, seeds: int, records: int, iterations: int) -> Array:
        gaps = np.empty((seeds, records))
        for first in range(0, seeds, self.together):
            rng, own = np.random.default_rng(first), slice(first, first + self.together)
            state: State = (self.start(),)
            gaps[own, 0] = self.gaps(state[0])
            for record in range(1, records):
                for _ in range(iterations // (records - 1)):
                    state = step(state, rng)
                gaps[own, record] = self.gaps(state[0])
        return gaps
