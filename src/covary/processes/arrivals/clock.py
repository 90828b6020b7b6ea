"""Where an arrival process stands in its cycle, and in the calendar."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covary.engine.arrays import brief
from covary.engine.dates.values import ISO_DATE, Dates
from covary.errors import CovaryError
from covary.numerics import Array

SECOND = np.timedelta64(1_000_000, "us")

_MOST_SECONDS = 8e12  # that a date in microseconds can hold, with room for its origin


@dataclass(frozen=True)
class Clock:
    """Intervals are counted from the first of the data.

    Attributes:
        origin: When that began: a date in ISO form, or else a number.
        first: The interval in which a sample starts.
        zone: The zone whose clock the dates are on, if the data had one.
        cycles: The lengths of the profile's cycles in intervals, the shortest first.
    """

    origin: str | float = 0.0
    first: int = 0
    zone: str | None = None
    cycles: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        placed = (
            ISO_DATE.fullmatch(self.origin) and not np.isnat(np.datetime64(self.origin))
            if isinstance(self.origin, str)
            else np.isfinite(self.origin)
        )
        counts = all(type(n) is int and n > 0 for n in self.cycles) and type(self.first) is int
        if not (placed and counts and isinstance(self.zone, str | None)):
            raise CovaryError(f"{self} is not a valid clock.")

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, str)

    def moved(self, intervals: int) -> Self:
        return dataclasses.replace(self, first=self.first + intervals)

    def dates(self, seconds: Array) -> Array:
        """Of times since the origin, rounded down to the microsecond."""
        if (farthest := np.abs(seconds).max(initial=0)) > _MOST_SECONDS:
            raise CovaryError(
                f"A time of {farthest:.3g} seconds after {self.origin} is beyond any date. Check "
                "the rates, the interval and the start."
            )
        return np.datetime64(str(self.origin), "us") + np.floor(seconds * 1e6).astype("m8[us]")

    def interval_of(self, start: Any, length: float) -> int:
        """The number of the interval that begins at a user's `start`."""
        if isinstance(start, int | np.integer) and not isinstance(start, bool):
            return int(start)
        given = Dates.of([start]) if self.is_dated else None
        if given is None or np.isnat(given.local[0]):
            date = "a date, such as '2030-01-31', or " * self.is_dated
            raise CovaryError(
                f"start must be {date}the number of an interval, from 0; found {brief(start)}."
            )
        place = (given.on_clock(self.zone)[0] - np.datetime64(str(self.origin))) / SECOND / length
        if abs(place - round(place)) * length > 1e-5:
            after = self.dates(np.ceil(place) * length + 1e-7).item()
            raise CovaryError(
                f"start is {start}, which is inside one of the model's intervals of {length:g} "
                f"seconds; the next begins at {after}."
            )
        return round(float(place))
