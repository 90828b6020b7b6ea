"""What a column's values say of the kind of quantity it is."""

import math
from dataclasses import dataclass

import numpy as np

from covary.data.bounds import Bounds
from covary.errors import DataError
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.misfit import ZERO_ERROR

FEW_VALUES = 12
_MOST_DECIMALS = 6
_MOST_MULTIPLES = 100_000
# Rounding is part of the model once one value takes this much probability.
_COARSE_WHOLE, _COARSE = 0.01, 0.04


@dataclass(frozen=True)
class Traits:
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    step: float | None = None  # of the rounding, if that is coarse
    few: bool = False
    zeros: bool = False  # whether zero has a probability of its own

    @classmethod
    def of(cls, data: Histogram, bounds: Bounds, name: str) -> "Traits":
        given = cls.bounded(data, bounds, name)
        x, step = data.values, _step(data)
        whole = bool(np.all(x == np.round(x)) and np.abs(x).max() < 2**52)
        frequent = data.zeros > max(ZERO_ERROR, 1.01 / data.total)
        low = 0.0 if bounds[0] is None and x[0] >= 0 else given.low
        high = 0.0 if bounds[1] is None and x[-1] == 0 and frequent else given.high
        if step and _largest_cell(data, step) < (_COARSE_WHOLE if whole else _COARSE):
            step = None
        if grid := step or float(whole):  # so that rounding cannot carry a value across a bound
            low = min(np.ceil(low / grid - 1e-9) * grid + 0.0, x[0])
            high = max(np.floor(high / grid + 1e-9) * grid, x[-1])
        few = len(data) <= min(FEW_VALUES, data.total / 3)
        zeros = frequent or bool(data.zeros and 0 in (low, high))
        return cls(float(low), float(high), whole, step, few, zeros)

    @classmethod
    def bounded(cls, data: Histogram, bounds: Bounds, name: str) -> "Traits":
        """Only what the user has said."""
        low = -math.inf if bounds[0] is None else bounds[0]
        high = math.inf if bounds[1] is None else bounds[1]
        for value in data.values[[0, -1]]:
            if not low <= value <= high:
                raise DataError(
                    f"{name} holds {value:g}, which is outside its bounds, {low:g} to {high:g}. "
                    "Correct the value, or widen them."
                )
        return cls(low, high)

    def __str__(self) -> str:
        bounds = [f"at least {self.low:g}" if self.low else "never negative"] * (self.low > -np.inf)
        bounds += [f"at most {self.high:g}"] * (self.high < np.inf)
        kind = [f"rounded to {self.step:g}"] if self.step not in (None, 1) else []
        kind = kind or ["whole numbers"] * self.whole
        rest = ["of few kinds"] * self.few + ["sometimes exactly zero"] * self.zeros
        return ", ".join(kind + bounds + rest)


def _step(data: Histogram) -> float | None:
    """The largest decimal number of which every value is a multiple."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = data.values * 10**decimals
        if np.abs(scaled).max() > 1e13:
            return None
        multiples = np.round(scaled)
        # A float32 column is on its grid only to that precision.
        if np.all(np.abs(scaled - multiples) <= np.minimum(2e-7 * np.abs(scaled), 1e-3)):
            step = int(np.gcd.reduce(multiples.astype(np.int64)))
            return step / 10**decimals if np.ptp(multiples) <= _MOST_MULTIPLES * step else None
    return None


def _largest_cell(data: Histogram, step: float) -> float:
    """The probability of one step where the data are densest, passing over two heavy values."""
    counts = np.minimum(data.weights, np.sort(data.weights)[-min(3, len(data))])
    passed = np.append(0, np.cumsum(counts))
    ends = np.searchsorted(passed, passed[:-1] + min(max(passed[-1] / 10, 12), passed[-1]))
    first, after = np.flatnonzero(ends <= len(data)), ends[ends <= len(data)]
    cells = (data.values[after - 1] - data.values[first]) / step + 1
    return float(np.max((passed[after] - passed[first]) / cells) / data.total)
