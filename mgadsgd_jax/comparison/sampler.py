"""Choosing the next trials from the outcomes so far. It sees coordinates only, and no method."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgadsgd_jax.comparison.axes import Axis
from mgadsgd_jax.comparison.judging import LOST

if TYPE_CHECKING:
    from mgadsgd_jax.comparison.surrogate import Surrogate

Point = tuple[float, ...]
Order = tuple[float, ...]  # as `Outcome.order`

AT_ONCE = 4  # trials in a batch; no machine changes it, so that all make the same search
REFUSED: Order = (LOST + 1,)
CANDIDATES = 800


def _on_one_thread(function: Callable[..., list[Point]]) -> Callable[..., list[Point]]:
    """BLAS's threads slow such small matrices down, and their number could change the rounding."""

    @functools.wraps(function)
    def limited(*arguments: Any) -> list[Point]:
        with _libraries().limit(limits=1, user_api="blas"):
            return function(*arguments)

    return limited


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401, so that its BLAS is found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Sampler:
    """`name` tells settings apart, so that none is tried twice. `is_random` says that each batch
    has seeds of its own, so that the best outcome may be luck."""

    def __init__(
        self, axes: Sequence[Axis], trials: int, name: Callable[[Point], Hashable], is_random: bool
    ) -> None:
        self._axes, self._trials, self._name, self._is_random = axes, trials, name, is_random
        self._orders: dict[Point, Order] = {}
        self._batches: list[int] = []
        self._latest: np.ndarray | None = None  # the best when the last batch was chosen
        self._names: set[Hashable] = set()
        self._scales = sum(axis.is_ordered for axis in axes)  # a choice needs far fewer trials
        self._random, self._units = np.random.default_rng(0), np.eye(len(axes))

    def batches(self) -> Iterator[list[Point]]:
        """Each is to be told before the next is asked for. They end if all settings are tried."""
        for stage in self._opening():
            points = self._new(stage)
            for first in range(0, len(points), AT_ONCE):
                yield points[first : first + AT_ONCE]
        opening = self._done()
        while points := self._refining((self._done() - opening) / max(self._trials - opening, 1)):
            yield points

    def tell(self, orders: dict[Point, Order]) -> None:
        self._batches += [len(self._orders) * self._is_random] * len(orders)
        self._orders |= orders
        self._names |= {self._name(point) for point in orders}

    @_on_one_thread
    def leaders(self, count: int) -> list[Point]:
        """The best that have been tried, with luck taken out, and no two of them much alike."""
        found: list[Point] = []
        for point in self._ranked(self._surrogate()):
            if self._orders[point][0] < LOST and all(math.dist(point, p) > 0.5 for p in found):
                found.append(point)
        return found[:count]

    def _done(self) -> int:
        return sum(order != REFUSED for order in self._orders.values())

    def _opening(self) -> Iterator[Iterable[np.ndarray]]:
        """Find the scale of the first option, which is the step, and then look all around."""
        from scipy.stats import qmc

        step = self._units[0]
        yield [place * step for place in (0, 1, -1, 2)]
        for stride in (1, 2, 4, 8):
            line = sorted(self._orders)
            first, last, best = (
                *(self._orders[line[end]] for end in (0, -1)),
                min(self._orders.values()),
            )
            if best[0] >= LOST or first == best != last:
                yield [line[0] - stride * times * step for times in (1, 2)]
            elif last[:2] == best[:2]:  # also where the steps are too small to move anything
                yield [line[-1] + stride * times * step for times in (1, 2)]
        for _ in range(4):
            line = sorted(self._orders)
            place = line.index(best_point := self._best())
            beside = line[max(place - 1, 0) : place + 2]
            yield [
                np.add(best_point, p) / 2
                for p in beside
                if math.dist(best_point, p) > (1.5 if self._is_random else 0.75)
            ]
        centre = np.array(self._best())
        yield [
            centre + (landmark - centre) * unit
            for axis, unit in zip(self._axes, self._units, strict=True)
            for landmark in axis.landmarks
        ]
        if count := min(AT_ONCE * max(self._scales - 1, 0), self._trials // 4):
            shares = qmc.LatinHypercube(len(self._axes), rng=self._random).random(count)
            yield self._best() + 1.5 * (2 * shares - 1)

    @_on_one_thread
    def _refining(self, progress: float) -> list[Point]:
        """Trials keep their distance from one another, and less of it as the search goes on."""
        from scipy.spatial.distance import cdist

        surrogate = self._surrogate()
        ranked = np.array(self._ranked(surrogate))
        before, self._latest = self._latest, ranked[0]
        chosen = self._new(self._beyond_the_edges(ranked), AT_ONCE // 2)
        if before is not None and not self._is_random:
            chosen += self._new([ranked[0] + 1.5 * (ranked[0] - before)])
        if self._scales == 1 and self._axes[0].is_ordered:
            chosen += self._new(_in_the_gaps(ranked), AT_ONCE // 2)
        candidates = self._candidates(ranked, 0.8 * 0.3**progress)
        features = self._features(candidates)
        room = 0.3 * 0.12**progress * min(self._scales / 3, 1) ** 2
        while len(chosen) < AT_ONCE:
            pending = self._features(np.reshape(chosen, (-1, len(self._axes))))
            crowded = cdist(features, np.vstack([self._features(ranked), pending])).min(1) < room
            order = np.lexsort([-surrogate.gain(features, pending), crowded])
            if not (point := self._new(candidates[order], 1)):
                break
            chosen += point
        return chosen

    def _beyond_the_edges(self, ranked: np.ndarray) -> Iterator[np.ndarray]:
        """The further the best has come from the start, the further it looks."""
        best = ranked[0]
        for place, (axis, unit) in enumerate(zip(self._axes, self._units, strict=True)):
            for side in (1, -1) if axis.is_ordered else ():
                if side * best[place] == (side * ranked[:, place]).max():
                    yield best + side * max(1, abs(best[place]) / 2) * unit

    def _candidates(self, ranked: np.ndarray, radius: float) -> np.ndarray:
        """Around the best few, at several scales, and along the lines between them."""
        random, shape = self._random, (CANDIDATES, 1)
        good = ranked[: max(3 * len(self._axes), 5)]
        centres, some, others = good[random.integers(len(good), size=(3, CANDIDATES))]
        points = np.where(random.random(shape) < 0.5, good[0], centres)
        points += radius * np.exp(random.uniform(-2, 1, shape)) * random.normal(size=points.shape)
        points += random.uniform(-1, 1, shape).clip(0) * (some - others)
        for column, axis in zip(points.T, self._axes, strict=True):
            column[:] = axis.scattered(column, random)
        return points

    def _best(self) -> Point:
        return min(self._orders, key=self._orders.__getitem__)

    def _ranked(self, surrogate: "Surrogate") -> list[Point]:
        if not self._is_random:
            return sorted(self._orders, key=self._orders.__getitem__)
        expected = surrogate.mean(self._features(np.array(list(self._orders))))
        return [point for _, point in sorted(zip(expected, self._orders, strict=True))]

    def _surrogate(self) -> "Surrogate":
        from mgadsgd_jax.comparison.surrogate import Surrogate

        points = self._features(np.array(list(self._orders)))
        return Surrogate(points, _badness(list(self._orders.values())), np.array(self._batches))

    def _features(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([axis.features(c) for axis, c in zip(self._axes, points.T, strict=True)])

    def _new(self, points: Iterable[np.ndarray], most: int | None = None) -> list[Point]:
        found: list[Point] = []
        for raw in points:
            point = tuple(float(axis.snapped(c)) for axis, c in zip(self._axes, raw, strict=True))
            if (name := self._name(point) or point) not in self._names:
                self._names.add(name)
                found.append(point)
                if len(found) == most:
                    break
        return found


def _in_the_gaps(ranked: np.ndarray) -> np.ndarray:
    """The middles of the gaps between trials, first the wide ones near the best, with its choices.

    A single number leaves trials to spare, and a better step can lie beyond an unstable one.
    """
    best = ranked[0]
    line = np.unique(ranked[:, 0])
    middles = (line[:-1] + line[1:]) / 2
    order = np.argsort(-np.diff(line) / (1 + abs(middles - best[0])) ** 2)
    return np.array([[middle, *best[1:]] for middle in middles[order]])


def _badness(orders: Sequence[Order]) -> np.ndarray:
    """From 0 for the best to 1. It levels off, so that failures do not drown small differences."""
    values = np.array([order[1] if order[0] < LOST else np.inf for order in orders])
    sound = np.isfinite(values)
    if sound.any():
        values = np.log(values) if values.min() > 0 else values
        values -= values.min()
        if typical := np.quantile(values[sound], 0.5):
            return 1 - 1 / (1 + values / typical)
    ranks = sorted(set(orders))
    return np.array([ranks.index(order) / len(ranks) for order in orders])
