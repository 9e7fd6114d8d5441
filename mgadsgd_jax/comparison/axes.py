"""The scale on which each kind of option is searched.

A coordinate is 0 where the search starts, and a move of 1 is a bold one, such as a step size four
times as large. Values are rounded, so that a label states them exactly.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

BOLD = math.log(4)
FARTHEST = 1e15  # a positive number stays within this factor of its start
NEAREST = 1e-5  # how near a number comes to an end of its range, as a share of that range


class Axis:
    low: float
    high: float
    is_ordered = True
    landmarks: Sequence[float] = ()  # coordinates that every search should try

    def value(self, coordinate: float) -> Any:
        raise NotImplementedError

    def snapped(self, coordinate: float) -> float:
        """The nearest coordinate that stands for a value of its own."""
        return min(max(coordinate, self.low), self.high)

    def scattered(self, coordinates: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The same for random candidates."""
        return coordinates.clip(self.low, self.high)

    def features(self, coordinates: np.ndarray) -> np.ndarray:
        """Rows whose distances say how alike the values are."""
        return coordinates[:, None]


class Positive(Axis):
    def __init__(self, start: float, most: float = math.inf, bold: float = BOLD) -> None:
        self._start, self._bold = start, bold
        self.low = -math.log(FARTHEST) / bold
        self.high = math.log(min(most / start, FARTHEST)) / bold

    def value(self, coordinate: float) -> float:
        return rounded(self._start * math.exp(self._bold * coordinate))


class Between(Axis):
    """By its log-odds, so that a momentum of 0.99 is as far from 0.9 as one of 0.01 from 0.1."""

    def __init__(self, start: float, least: float, most: float) -> None:
        self._least, self._width = least, most - least
        share = (start - least) / self._width
        self._start = _log_odds(share if 0 < share < 1 else 0.1 if share <= 0 else 0.9)
        self.low, self.high = (
            (_log_odds(end) - self._start) / BOLD for end in (NEAREST, 1 - NEAREST)
        )

    def value(self, coordinate: float) -> float:
        odds = self._start + BOLD * coordinate
        to_the_end = rounded(1 / (1 + math.exp(abs(odds))))
        share = to_the_end if odds < 0 else 1 - to_the_end
        return float(f"{self._least + self._width * share:.10g}")


@dataclasses.dataclass
class Listed(Axis):
    """A few values, each at its own coordinate."""

    values: dict[float, Any]
    is_ordered: bool = True
    landmarks: Sequence[float] = ()

    def __post_init__(self) -> None:
        self.low, self.high = min(self.values), max(self.values)

    def value(self, coordinate: float) -> Any:
        return self.values[self.snapped(coordinate)]

    def snapped(self, coordinate: float) -> float:
        return min(self.values, key=lambda known: abs(known - coordinate))

    def scattered(self, coordinates: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Some go to the next value, which a small move would never reach."""
        known = np.array(sorted(self.values))
        places = np.abs(known - coordinates[:, None]).argmin(1)
        moves = random.choice([-1, 0, 1], len(places), p=[0.15, 0.7, 0.15])
        if not self.is_ordered:
            return known[np.where(moves, random.integers(len(known), size=len(places)), places)]
        return known[(places + moves).clip(0, len(known) - 1)]

    def features(self, coordinates: np.ndarray) -> np.ndarray:
        if self.is_ordered:
            return super().features(coordinates)
        return (coordinates[:, None] == list(self.values)) / math.sqrt(2)


def choice(values: Sequence[Any], start: Any, *, is_ordered: bool = False) -> Listed:
    first = values.index(start) if start in values else 0
    places = {float(place - first): value for place, value in enumerate(values)}
    return Listed(places, is_ordered, [place for place in places if not is_ordered and place])


def count(start: int, most: int, ratio: float, bold: float = math.log(2)) -> Listed:
    """Whole numbers from 1 to `most`, about `ratio` apart."""
    powers = range(math.floor(math.log(most, ratio) + 1e-9) + 1)
    numbers = sorted({round(ratio**power) for power in powers})
    first = min(numbers, key=lambda number: abs(math.log(number / start)))
    return Listed({math.log(number / first) / bold: number for number in numbers})


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _log_odds(share: float) -> float:
    return math.log(share / (1 - share))
