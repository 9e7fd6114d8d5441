"""Every number that a problem and a run report, against `exact`.

A number may be off by ULPS times its `rounding`: what one unit in the last place of each input
and of the result changes in it, to first order (and to second, where the first vanishes).
"""

import itertools
from decimal import Decimal

import jax
import numpy as np

import mgadsgd_jax as mg
from mgadsgd_jax.problems.held_out import HeldOut
from tests.problems import exact, hostile
from tests.problems.exact import exactly, rounded

ULPS = 32
EPS = np.finfo(float).eps
RING = mg.networks.ring(hostile.NODES)


def agree(name, reported, true, rounding):
    error = np.abs(rounded(exactly(reported) - true))
    assert np.all(error <= ULPS * rounding), (
        f"{name} is {reported}, but should be {rounded(true)} ± {ULPS * rounding}"
    )


class Referee:
    """A subclass has the objective `f`, each node's in `nodes`, and their rounding."""

    def __init__(self, problem, arguments, dtype):
        self.problem, self.dtype, self.eps = problem, dtype, float(np.finfo(dtype).eps)
        low, high = arguments.get("bounds") or (None, None)
        self.low, self.high = -np.inf if low is None else low, np.inf if high is None else high
        self.l1, found = arguments.get("l1", 0), exactly(problem.x_star)
        self.x_star = exact.minimiser(self.f, found, self.l1, self.low, self.high)
        self.f_star, self.gradient = self.value(self.x_star), rounded(self.f.gradient(self.x_star))
        self.miss = float(self.value(found) - self.f_star)

    def value(self, x):
        return self.f.value(x) + Decimal(self.l1) * abs(x).sum()

    def check_constants(self):
        problem, x_star = self.problem, self.x_star
        rounding = self.value_rounding(self.f, x_star) + EPS * self.l1 * float(abs(x_star).sum())
        agree("f*", problem.f_star, self.f_star, rounding)
        agree("the gap of x*", 0, Decimal(self.miss), rounding)

        lower, upper = self.curvatures()
        falling, spread = [-M for M in upper], ULPS * EPS
        assert exact.spectrum_is_above(falling, -problem.L * (1 + spread)), "L is too small"
        assert not exact.spectrum_is_above(falling, -problem.L * (1 - spread)), "L is too large"
        # Rounding an entry of a matrix moves it by no more than such a share of its diagonal.
        least, most = (
            [M + Decimal(share) * np.diag(M.diagonal()) for M in lower]
            for share in (-spread * len(x_star), spread * len(x_star))
        )
        assert exact.spectrum_is_above(most, problem.mu * (1 - 1e-7)), "mu is too large"
        assert not exact.spectrum_is_above(least, problem.mu * (1 + 1e-7)), "mu is too small"

        if problem.delta_f is not None:
            points = [(f, exact.minimiser(f, x_star)) for f in self.nodes]
            delta_f = self.f_star - np.mean([f.value(x) for f, x in points])
            rounding += np.mean([self.value_rounding(f, x) for f, x in points])
            rounding += 1e-8 / ULPS * abs(float(self.f_star - delta_f))  # all that is promised
            agree("delta_f", problem.delta_f, delta_f, rounding)

    def check_run(self, method, name, start):
        """The first record is taken at the start, and the last at the final iterates."""
        options = {"iterations": 20, "records": 3, "worst": True}
        trace = mg.run(method, self.problem, RING, x0=start, **options)
        assert trace.status == "ok", f"from {name}, a stable step is said to diverge"
        assert trace.gap.dtype == self.dtype
        assert min(trace.gap.min(), trace.worst_gap.min()) >= 0, f"from {name}, a gap is negative"
        for record, X in (0, start.astype(self.dtype)), (-1, trace.x[0]):
            place, size = f"from {name}, at record {record}", np.abs(rounded(X)).mean(0)
            mean = exactly(X).mean(0)
            agree(f"{place}, the gap", trace.gap[0, record], *self.gap(mean, size))
            gaps, roundings = zip(*(self.gap(exactly(x), np.abs(x)) for x in X), strict=True)
            agree(f"{place}, the worst gap", trace.worst_gap[0, record], max(gaps), max(roundings))
            consensus = ((exactly(X) - mean) ** 2).sum(1).mean()
            rounding = self.eps * (float(consensus) + self.eps * size @ size) + self.tiny
            agree(f"{place}, the consensus", trace.consensus[0, record], consensus, rounding)
        return trace

    def check_gradients(self, method, X):
        X = X.astype(self.dtype)
        found = _gradients(mg.build(method, self.problem, RING, iterations=1).oracle, X)
        for f, x, gradient in zip(self.nodes, exactly(X), np.asarray(found), strict=True):
            agree("a gradient", gradient, f.gradient(x), self.gradient_rounding(f, x))

    def gap(self, x, size):
        """With its rounding. `size` is that of the numbers from which x was found."""
        x = exactly(0) + np.minimum(np.maximum(x, exactly(self.low)), exactly(self.high))
        gap, size = self.value(x) - self.f_star, np.maximum(size, np.abs(rounded(x)))
        signs, best = np.sign(rounded(x)), np.sign(rounded(self.x_star))
        slopes = np.abs(self.gradient + self.l1 * best) + 2 * self.l1 * (signs * best < 1)
        rounding = self.eps * (float(gap) + slopes @ size) + self.gap_rounding(x, size)
        return gap, rounding + 2 * self.miss / ULPS + self.tiny  # `miss` has a check of its own

    @property
    def tiny(self):
        """What underflows in the run, or is beyond the referee's own digits."""
        return max(float(np.finfo(self.dtype).tiny) / self.eps, 1e-75)


@jax.jit
def _gradients(oracle, X):
    return oracle.exact(X)


class OfRegression(Referee):
    def __init__(self, problem, arguments, dtype, loss):
        self.labels = arguments["labels"]
        self.f = _regression(loss, arguments["features"], self.labels, arguments["l2"])
        self.nodes = [self.f.on(arguments["split"] == i, problem.n) for i in range(problem.n)]
        super().__init__(problem, arguments, dtype)

    def curvatures(self):
        most = {"ridge": 1, "logistic": Decimal("0.25"), "softmax": Decimal("0.5")}[self.f.loss]
        grams = [f.weight * f.A.T @ f.A for f in self.nodes]
        ridge = self.f.l2 * exact.identity(len(grams[0]))
        return [[bend * M + ridge for M in grams] for bend in (int(self.f.loss == "ridge"), most)]

    def check_constants(self):
        super().check_constants()
        variances, roundings = [], []
        for f, x in itertools.product(self.nodes, exactly([self.problem.x0, self.problem.x_star])):
            samples = np.array(list(map(np.kron, f.A, f.losses(x)[1]))) * f.weight * len(f.A)
            variances.append(((samples - samples.mean(0)) ** 2).sum(1).mean())
            slopes, bends, moves = _sensitivities(f, x, EPS)
            moves = EPS * np.abs(slopes) + bends * moves
            squares = rounded((f.A**2).sum(1)) @ (moves * (np.abs(slopes) + moves)).sum(1)
            roundings.append(float(f.weight) ** 2 * len(f.A) * squares)
        agree("sigma2", self.problem.sigma2, max(variances), max(roundings))

    def check_test_loss(self, features, labels, X):
        f = _regression(self.f.loss, features, labels, 0)
        test, training = (
            mg.data.Dataset(features, each, None, "") for each in (labels, self.labels)
        )
        found = HeldOut.of(test, training, f.loss).scores(X)["test_loss"]
        x, size = exactly(X[0]).mean(0), np.abs(rounded(X[0])).mean(0)
        agree("the test loss", found, f.value(x), self.value_rounding(f, x, size) + 1e-75)

    def value_rounding(self, f, x, size=None):
        slopes, bends, moves = _sensitivities(f, x, EPS, size)
        changes = (np.abs(slopes) + bends * moves) * moves
        return EPS * float(f.value(x)) + float(f.weight) * changes.sum()

    def gradient_rounding(self, f, x):
        slopes, bends, moves = _sensitivities(f, x, self.eps)
        changes = self.eps * np.abs(slopes) + bends * moves + self.tiny
        of_rows = float(f.weight) * (np.abs(rounded(f.A)).T @ changes).ravel()
        return of_rows + self.eps * np.abs(rounded(f.l2 * x)) + self.tiny

    def gap_rounding(self, x, size):
        f, error = self.f, np.abs(rounded(x - self.x_star))
        slopes, bends, moves = _sensitivities(f, x, self.eps, size)
        best_slopes, best_bends, best_moves = _sensitivities(f, self.x_star, EPS)
        of_x = (np.abs(slopes - best_slopes) + np.maximum(bends, best_bends) * moves) * moves
        # The gradient at x* is 0 only to float64's rounding, and this tilts the gap.
        change = np.abs(rounded(f.predictions(x - self.x_star))).max(1, keepdims=True)
        tilt = EPS * np.abs(best_slopes) * _sizes(f, error) + best_bends * best_moves * change
        ridge = (self.eps * size + EPS * np.abs(rounded(self.x_star))) @ (error + self.eps * size)
        return float(f.weight) * (of_x + tilt).sum() + float(f.l2) * ridge


def _regression(loss, features, labels, l2):
    y = np.eye(hostile.CLASSES)[labels] if loss == "softmax" else labels[:, None]
    return exact.Regression(loss, exactly(features), exactly(y), 1 / Decimal(len(y)), Decimal(l2))


def _sizes(f, size):
    """Of the terms of each row's predictions."""
    A = np.abs(rounded(f.A))
    return (A @ size.reshape(A.shape[1], -1)).max(1, keepdims=True)


def _sensitivities(f, x, eps, size=None):
    """The rows' slopes, their curvatures within rounding of x, and their predictions' rounding."""
    _, slopes, chances = f.losses(x)
    moves = eps * _sizes(f, np.abs(rounded(x)) if size is None else size)
    if chances is None:
        return rounded(slopes), 1, moves
    bends = rounded(chances * (1 - chances)) + 1e-79
    return rounded(slopes), np.minimum(bends * np.exp(np.minimum(2 * moves, 200)), 1), moves


class OfQuadratic(Referee):
    def __init__(self, problem, arguments, dtype):
        A, b = exactly(arguments["A"]), exactly(arguments["b"])
        self.f, self.nodes = exact.Quadratic(A.mean(0), b.mean(0)), list(map(exact.Quadratic, A, b))
        self.sizes = np.abs(arguments["A"]).mean(0), np.abs(arguments["b"]).mean(0)
        super().__init__(problem, arguments, dtype)

    def curvatures(self):
        return [[f.A for f in self.nodes]] * 2

    def value_rounding(self, f, x):
        return EPS * float(abs(x) @ (abs(f.A) @ abs(x) + abs(f.b)))

    def gradient_rounding(self, f, x):
        return self.eps * rounded(abs(f.A) @ abs(x) + abs(f.b))

    def gap_rounding(self, x, size):
        """The gap is |R (x − x*)|²/2, and the columns of R have the lengths `roots`."""
        (A, b), error = self.sizes, x - self.x_star
        roots, length = np.sqrt(A.diagonal()), float(error @ self.f.A @ error) ** 0.5
        move, error = self.eps * roots @ size, np.abs(rounded(error))
        of_data = (
            EPS * error @ (np.outer(roots, roots) @ (error + np.abs(rounded(self.x_star))) + b)
        )
        return move * (length + move) + of_data


def referee_of(form, seed):
    """With the problem's test rows, and the generator that drew them."""
    rng = np.random.default_rng([hostile.FORMS.index(form), seed])
    arguments, test = hostile.draw(form, rng)
    problem = hostile.build(form, arguments)
    if form.loss == "quadratic":
        return OfQuadratic(problem, arguments, form.dtype), test, rng
    return OfRegression(problem, arguments, form.dtype, form.loss), test, rng


def judge(form, seed):
    referee, test, rng = referee_of(form, seed)
    problem = referee.problem
    method = _stable_method(form, problem)
    for name, start in hostile.starts(problem.x_star, form.dtype, rng).items():
        trace = referee.check_run(method, name, start)
        referee.check_gradients(method, start)
        if test:
            referee.check_test_loss(*test, trace.x)
    referee.check_constants()


def _stable_method(form, problem):
    if form.terms == "composite":
        return mg.methods.nids(batch="full")
    if form.shape == "even":
        return mg.methods.dsgd(batch=2, stepsize=0.1 / problem.L)
    return mg.methods.mgadsgd(batch="full", depth=2)
