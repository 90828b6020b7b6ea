"""The grid to which a column's values were rounded."""

from typing import NamedTuple

import numpy as np

from covary.numerics import Array

_MOST_DECIMALS = 6
# More decimals than these are a printer's, and not a measurement's, if they give so many steps.
_USUAL_DECIMALS, _MOST_STEPS = 4, 1_000_000
_BY_CHANCE = 0.002  # below this probability, values that share a coarser grid are taken to keep it
_FEWEST_FOR_ANY = 6  # distinct values that can show a step that is no decimal


class Grid(NamedTuple):
    """The values `offset` + k·`step`, for whole k."""

    step: float
    offset: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Grid | None":
        """The coarsest that holds these rising values, if there is one."""
        single = np.abs(values).max() < 1e30 and np.all(values == values.astype(np.float32))
        return _decimal(values, bool(single)) or (None if single else _any(values))

    @property
    def is_whole(self) -> bool:
        return self.step % 1 == 0 == self.offset % 1

    def place(self, x: Array) -> Array:
        """k, which is whole for a value on the grid, though float32 may have moved that."""
        exact = (x - self.offset) / self.step
        nearest = np.round(exact)
        with np.errstate(invalid="ignore"):  # an infinite bound stays as it is
            near = np.abs(exact - nearest) <= _slack(x / self.step) + 1e-9
        return np.where(near, nearest, exact)

    def at(self, place: Array) -> Array:
        return self.offset + place * self.step

    def nearest(self, x: Array) -> Array:
        return self.at(np.round(self.place(x)))

    def inside(self, low: float, high: float) -> tuple[float, float]:
        """Bounds from between which rounding carries no value past these."""
        first, last = self.at(np.ceil(self.place(low))), self.at(np.floor(self.place(high)))
        if not self.offset:
            return first + 0.0, last
        return max(low, first - self.step / 2), min(high, last + 0.499 * self.step)

    def __str__(self) -> str:
        if self.offset:
            return f"{self.offset:g} plus multiples of {self.step:g}"
        return "whole numbers" if self.step == 1 else f"rounded to {self.step:g}"


def _slack(scaled: Array) -> Array:
    """A float32 column is on its grid only to that precision."""
    return np.minimum(2e-7 * np.abs(scaled), 0.02)


def _decimal(values: Array, single: bool) -> Grid | None:
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        if np.abs(scaled).max() > (1e13 if decimals else 2**52):
            return None
        multiples = np.round(scaled)
        slack = _slack(scaled) if single else np.minimum(_slack(scaled), 1e-3)
        if len(np.unique(multiples)) < len(values):  # only float64's noise may part equal values
            slack = 1e-13 * np.abs(scaled).max()
        if np.all(np.abs(scaled - multiples) <= np.minimum(slack, 0.02)):
            whole = multiples.astype(np.int64)
            through_zero, step = int(np.gcd.reduce(whole)), int(np.gcd.reduce(np.diff(whole)))
            if not step or (through_zero / step) ** (len(np.unique(whole)) - 1) > _BY_CHANCE:
                step = through_zero
            if not step or (decimals > _USUAL_DECIMALS and np.ptp(whole) > _MOST_STEPS * step):
                return None
            return Grid(step / 10**decimals, int(whole[0] % step) / 10**decimals)
    return None


def _any(values: Array) -> Grid | None:
    """Such as minutes in hours, or whole degrees Fahrenheit in Celsius."""
    width, noise = values[-1] - values[0], 1e-14 * np.abs(values).max()
    gaps = (every := np.diff(values))[every > noise]
    if len(gaps) + 1 < _FEWEST_FOR_ANY or width > _MOST_STEPS * gaps.min():
        return None
    for parts in range(1, 5):  # no two values need be neighbours
        step = width / np.round(parts * width / gaps.min())
        if step < 1 and abs(np.round(1 / step) * step - 1) < 1e-12:
            step = 1 / np.round(1 / step)
        places = (values - values[0]) / step
        if np.abs(places - np.round(places)).max() < 1e-9:
            first = values[0] / step
            offset = 0 if abs(first - np.round(first)) < 1e-9 else values[0] % step
            return Grid(float(step), float(offset))
    return None
