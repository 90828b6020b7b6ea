"""What a column's values say of the kind of quantity it is."""

import math
from dataclasses import dataclass

import numpy as np

from covary.data.bounds import Bounds
from covary.data.grid import Grid
from covary.data.histogram import Histogram
from covary.errors import DataError
from covary.fitting import thresholds
from covary.fitting.marginal.families import COUNTS
from covary.marginals.base import Marginal
from covary.numerics import Array


@dataclass(frozen=True)
class Traits:
    low: float = -math.inf
    high: float = math.inf
    grid: Grid | None = None
    coarse: bool = False  # whether a value counts as the interval that rounds to it
    few: bool = False
    zeros: bool = False  # whether zero has a probability of its own
    shares: bool = False  # whether every value is from 0 to 1

    @classmethod
    def of(cls, data: Histogram, bounds: Bounds, name: str) -> "Traits":
        given = cls.bounded(data.values, bounds, name)
        x, grid = data.values, Grid.of(data.values)
        frequent = data.zeros > max(thresholds.ZERO_ERROR, 1.01 / data.total)
        low = 0.0 if bounds[0] is None and x[0] >= 0 else given.low
        high = 0.0 if bounds[1] is None and x[-1] == 0 and frequent else given.high
        least = thresholds.COARSE_WHOLE if grid and grid.is_whole else thresholds.COARSE
        coarse = bool(grid and _largest_cell(data, grid.step) >= least)
        low, high = _within(grid, low, high, x)
        few = len(data) <= min(thresholds.FEW_VALUES, data.total / 3)
        zeros = frequent or bool(data.zeros and 0 in (low, high))
        return cls(low, high, grid, coarse, few, zeros, given.shares)

    @classmethod
    def bounded(cls, ordered: Array, bounds: Bounds, name: str) -> "Traits":
        """Only what the user has said. It refuses values that pass their bounds."""
        low = -math.inf if bounds[0] is None else bounds[0]
        high = math.inf if bounds[1] is None else bounds[1]
        for value in ordered[[0, -1]]:
            if not low <= value <= high:
                raise DataError(
                    f"{name} holds {value:g}, which is outside its bounds, {low:g} to {high:g}. "
                    "Correct the value, or widen them."
                )
        return cls(low, high, shares=bool(ordered[0] >= 0 and ordered[-1] <= 1))

    def rounded(self, data: Histogram) -> "Traits":
        """With each value as an interval, if the data are on a grid."""
        grid = Grid.of(data.values)
        low, high = _within(grid, self.low, self.high, data.values)
        return Traits(low, high, grid, grid is not None, shares=self.shares)

    @property
    def step(self) -> float | None:
        """That of the grid, if it is coarse."""
        return self.grid.step if self.grid and self.coarse else None

    def support_of(self, family: type[Marginal]) -> tuple[float, float]:
        """What all its members lie within."""
        return family._fits_between(self.low, self.high, self.shares)

    def grid_for(self, family: type[Marginal]) -> Grid | None:
        """That of its values, if they stand for intervals."""
        return Grid(1.0) if family in COUNTS else self.grid if self.coarse else None

    def __str__(self) -> str:
        bounds = [f"at least {self.low:g}" if self.low else "never negative"] * (self.low > -np.inf)
        bounds += [f"at most {self.high:g}"] * (self.high < np.inf)
        kind = [str(self.grid)] if self.grid else []
        rest = ["of few kinds"] * self.few + ["sometimes exactly zero"] * self.zeros
        return ", ".join(kind + bounds + rest)


def _within(grid: Grid | None, low: float, high: float, x: Array) -> tuple[float, float]:
    """The bounds, moved in so that rounding cannot carry a value across them."""
    low, high = grid.inside(low, high) if grid else (low, high)
    return float(min(low, x[0])), float(max(high, x[-1]))


def _largest_cell(data: Histogram, step: float) -> float:
    """The probability of one step where the data are densest, passing over two heavy values."""
    counts = np.minimum(data.weights, np.sort(data.weights)[-min(3, len(data))])
    passed = np.append(0, np.cumsum(counts))
    ends = np.searchsorted(passed, passed[:-1] + min(max(passed[-1] / 10, 12), passed[-1]))
    first, after = np.flatnonzero(ends <= len(data)), ends[ends <= len(data)]
    cells = (data.values[after - 1] - data.values[first]) / step + 1
    return float(np.max((passed[after] - passed[first]) / cells) / data.total)
