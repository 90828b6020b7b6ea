"""The dates of a process's steps."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self, final

import numpy as np

from covary.engine.arrays import brief
from covary.engine.dates.values import DAY, ISO_DATE, WEEK, Dates, in_month, seconds, time_of_day
from covary.errors import CovaryError
from covary.numerics import Array

MONDAY = np.datetime64("1970-01-05", "s")
GREGORIAN_MONTHS = 4800  # after which the days, and the weeks, repeat


@dataclass(frozen=True)
class Calendar(ABC):
    """A date for every step, on one clock.

    Attributes:
        start: The date of step 0, in ISO form.
        step: How far apart the steps are, in the units of the kind of calendar.
        zone: The clock to which dates that have a time zone are converted: a zone's name, or a
            fixed offset such as "UTC+01:00". Without it, they keep their local time.
    """

    start: str
    step: int
    zone: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        typed = type(self.step) is int and isinstance(self.zone, str | None)
        plain = typed and 0 < self.step < 1 << 40 and ISO_DATE.fullmatch(self.start)
        valid = plain and self._is_valid()
        if not valid or self.dates(np.zeros(1, int))[0] != np.datetime64(self.start):
            raise CovaryError(f"{self} is not a valid calendar.")

    def _is_valid(self) -> bool:
        return True

    @abstractmethod
    def dates(self, steps: Array) -> Array:
        """The date of each step."""

    @abstractmethod
    def steps(self, dates: Array) -> Array:
        """The first step at or after each date; if it goes `by_month`, in or after its month."""

    @property
    @abstractmethod
    def cycle(self) -> int:
        """A number of steps after which their weekdays and hours repeat."""

    @property
    def by_month(self) -> bool:
        """Whether each step stands for a whole month, or for several."""
        return False

    @property
    def is_round_the_clock(self) -> bool:
        """Whether the steps are under a day apart, and never pause."""
        return False

    @property
    def shortest_gap(self) -> float:
        """In seconds."""
        return float(np.diff(self.dates(np.arange(32))).min() / seconds(1))

    @property
    def unit(self) -> Any:
        """The coarsest of NumPy's units that shows the dates in full."""
        dates, units = self.dates(np.arange(32)), ("D", "s", "ms", "us", "ns")
        return next(unit for unit in units if np.all(dates.astype(f"M8[{unit}]") == dates))

    def moved(self, steps: int) -> Self:
        """The calendar whose step 0 is this one's step `steps`."""
        return dataclasses.replace(self, start=str(self.dates(np.array([steps]))[0]))

    def read(self, dates: Dates) -> Array:
        """Dates on this clock; or as they are, if only their local times are among its own."""
        moved = dates.on_clock(self.zone)
        if moved is dates.local or self.holds(moved[-1:]) or not self.holds(dates.local[-1:]):
            return moved
        return dates.local

    def holds(self, dates: Array) -> bool:
        """Whether each is exactly the date of a step."""
        return bool(np.all(self.dates(self.steps(dates)) == dates))

    def start_in(self, other: "Calendar") -> Array:
        """The date of step 0, on another calendar's clock."""
        if None in (other.zone, self.zone) or other.zone == self.zone:
            return np.datetime64(self.start)
        import pandas

        own = pandas.DatetimeIndex([self.start])
        found = Dates.of(own.tz_localize(self.zone, ambiguous=[True], nonexistent="shift_forward"))
        assert found
        return other.read(found)[0]

    def step_of(self, date: Any, name: str) -> int:
        """The step that has this date. A day stands for its first step."""
        given = Dates.of([date])
        if given is None or np.isnat(given.local[0]):
            raise CovaryError(f"{name} must be a date, such as '2030-01-31'; found {brief(date)}.")
        step = self.steps(found := self.read(given))
        if not self._stands_for(exact := self.dates(step)[0], found[0]):
            clock = f" ({self.zone})" if self.zone else ""
            raise CovaryError(
                f"{name} is {date}, which is not one of the model's dates; the next is "
                f"{exact}{clock}."
            )
        return int(step[0])

    def _stands_for(self, own: Array, date: Array) -> bool:
        """Whether a date means the first of the calendar's `own` that is not before it."""
        unit = "M8[M]" if self.by_month else "M8[s]" if time_of_day(date) else "M8[D]"
        return bool(own.astype(unit) == date.astype(unit))


@dataclass(frozen=True)
class InSeconds(Calendar):
    """Steps that are whole seconds apart, though they may all be a fraction past the second."""

    @abstractmethod
    def _dates(self, start: Array, steps: Array) -> Array: ...

    @abstractmethod
    def _steps(self, start: Array, dates: Array) -> Array: ...

    @property
    def _parts(self) -> tuple[Array, Array]:
        """The start in whole seconds, and the rest."""
        exact = np.datetime64(self.start)
        return exact.astype("M8[s]"), exact - exact.astype("M8[s]")

    def dates(self, steps: Array) -> Array:
        start, fraction = self._parts
        return self._dates(start, steps) + fraction

    def steps(self, dates: Array) -> Array:
        start, fraction = self._parts
        whole = (dates - fraction).astype("M8[s]")
        return self._steps(start, whole + seconds(whole < dates - fraction))


@final
@dataclass(frozen=True)
class Regular(InSeconds):
    """Steps that are `step` seconds apart, or with `day` so many months.

    Attributes:
        day: For steps of months, the day of each: 31 for its last.
        stretches: If parts of the week have no steps, the first and last step of each other part,
            in seconds from the start of Monday.
    """

    day: int | None = None
    stretches: tuple[tuple[int, int], ...] = ()

    def _is_valid(self) -> bool:
        ends = [end for first, last in self.stretches for end in (first, last)]
        return (
            all(type(number) is int for number in (self.day or 0, *ends))
            and (self.day is None or 1 <= self.day <= 31)
            and [0, *ends, WEEK - 1] == sorted([0, *ends, WEEK - 1])
            and not (ends and (self.day or DAY % self.step))
        )

    @property
    def by_month(self) -> bool:
        return self.day is not None

    @property
    def is_round_the_clock(self) -> bool:
        return not (self.day or self.stretches) and self.step < DAY

    @property
    def cycle(self) -> int:
        if self.day:
            return GREGORIAN_MONTHS
        return int(self._week[1][-1]) if self.stretches else WEEK // math.gcd(self.step, WEEK)

    @property
    def _week(self) -> tuple[Array, Array]:
        """When each stretch begins; and the steps before each, and then in all."""
        first, last = np.array(self.stretches).T
        return first, np.append(0, np.cumsum((last - first) // self.step + 1))

    def _passed(self, dates: Array) -> Array:
        """The steps from a fixed Monday up to each date."""
        (first, before), (weeks, time) = self._week, np.divmod((dates - MONDAY).astype(int), WEEK)
        i = np.maximum(np.searchsorted(first, time, "right") - 1, 0)
        within = np.clip(-((first[i] - time) // self.step), 0, np.diff(before)[i])
        return weeks * before[-1] + before[i] + within

    def _dates(self, start: Array, steps: Array) -> Array:
        if self.day:
            months = start.astype("M8[M]") + (steps * self.step).astype("m8[M]")
            return in_month(months, self.day) + seconds(time_of_day(start))
        if not self.stretches:
            return start + seconds(steps * self.step)
        first, before = self._week
        weeks, place = np.divmod(steps + self._passed(start), before[-1])
        i = np.searchsorted(before, place, "right") - 1
        return MONDAY + seconds(weeks * WEEK + first[i] + (place - before[i]) * self.step)

    def _steps(self, start: Array, dates: Array) -> Array:
        if self.day:
            return -((start.astype("M8[M]") - dates.astype("M8[M]")).astype(int) // self.step)
        if not self.stretches:
            return -((start - dates).astype(int) // self.step)
        return self._passed(dates) - self._passed(start)


def within_nanoseconds(dates: Array) -> bool:
    """Whether 64 bits of nanoseconds hold the dates, and the time between any two such."""
    years = dates.astype("M8[Y]")
    return bool(np.all((years >= np.datetime64("1950")) & (years <= np.datetime64("2200"))))


@final
@dataclass(frozen=True)
class Fine(Calendar):
    """Steps that are `step` nanoseconds apart, which is not a whole number of seconds."""

    def dates(self, steps: Array) -> Array:
        return np.datetime64(self.start, "ns") + (steps * self.step).astype("m8[ns]")

    def steps(self, dates: Array) -> Array:
        start = np.datetime64(self.start, "ns")
        if not within_nanoseconds(dates):
            raise CovaryError("Steps finer than a second can be dated only from 1950 to 2200.")
        return -((start - dates).astype(int) // self.step)

    def _stands_for(self, own: Array, date: Array) -> bool:
        return True  # an instrument that starts again keeps its rate, and not its phase

    @property
    def is_round_the_clock(self) -> bool:
        return True

    @property
    def cycle(self) -> int:
        return 10**9 * WEEK // math.gcd(self.step, 10**9 * WEEK)
