"""The dates of a process's steps."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covary.engine.arrays import brief
from covary.engine.dates import DAY, ISO_DATE, as_dates, time_of_day
from covary.errors import CovaryError
from covary.numerics import Array

_WEEK, _MONDAY = 7 * DAY, np.datetime64("1970-01-05", "s")
_BY_CHANCE = 1e-4  # below this probability, a time that never occurs is taken to be closed
_LEAST_REGULAR = 1 / 3  # the share of neighbours that must be one step apart


@dataclass(frozen=True)
class Calendar:
    """Regular dates, without a time zone.

    Attributes:
        start: The date of step 0, in ISO form.
        step: The seconds between steps, or with `day` the months.
        day: For steps of months, the day of each: 31 for its last.
        stretches: If parts of the week have no steps, the first and last step of each other part,
            in seconds from the start of Monday.
    """

    start: str
    step: int
    day: int | None = None
    stretches: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        ends = [end for first, last in self.stretches for end in (first, last)]
        valid = (
            all(type(number) is int for number in (self.step, self.day or 0, *ends))
            and 0 < self.step < 1 << 40
            and (self.day is None or 1 <= self.day <= 31)
            and [0, *ends, _WEEK - 1] == sorted([0, *ends, _WEEK - 1])
            and not (ends and (self.day or DAY % self.step))
            and ISO_DATE.fullmatch(self.start)
        )
        if not valid or self.dates(np.zeros(1, int))[0] != np.datetime64(self.start):
            raise CovaryError(f"{self} is not a valid calendar.")

    @property
    def is_of_days(self) -> bool:
        """Whether every step is at midnight."""
        midnight = time_of_day(np.datetime64(self.start, "s")) == 0
        return bool(midnight and (self.day or self.step % DAY == 0))

    @property
    def _week(self) -> tuple[Array, Array]:
        """When each stretch begins; and the steps before each, and then in all."""
        first, last = np.array(self.stretches).T
        return first, np.append(0, np.cumsum((last - first) // self.step + 1))

    def _passed(self, dates: Array) -> Array:
        """The steps from a fixed Monday up to each date."""
        (first, before), (weeks, time) = self._week, np.divmod((dates - _MONDAY).astype(int), _WEEK)
        i = np.maximum(np.searchsorted(first, time, "right") - 1, 0)
        within = np.clip(-((first[i] - time) // self.step), 0, np.diff(before)[i])
        return weeks * before[-1] + before[i] + within

    def dates(self, steps: Array) -> Array:
        """The date of each step."""
        start = np.datetime64(self.start, "s")
        if self.day:
            months = start.astype("M8[M]") + steps * self.step
            days = np.minimum(months.astype("M8[D]") + self.day, months + 1).astype("M8[D]") - 1
            return days.astype("M8[s]") + time_of_day(start)
        if not self.stretches:
            return start + steps * self.step
        first, before = self._week
        weeks, place = np.divmod(steps + self._passed(start), before[-1])
        i = np.searchsorted(before, place, "right") - 1
        return _MONDAY + weeks * _WEEK + first[i] + (place - before[i]) * self.step

    def steps(self, dates: Array) -> Array:
        """The first step at or after each date; for steps of months, in or after its month."""
        start, dates = np.datetime64(self.start, "s"), dates.astype("M8[s]")
        if self.day:
            return -((start.astype("M8[M]") - dates.astype("M8[M]")).astype(int) // self.step)
        if not self.stretches:
            return -((start - dates).astype(int) // self.step)
        return self._passed(dates) - self._passed(start)

    def moved(self, steps: int) -> Self:
        """The calendar whose step 0 is this one's step `steps`."""
        return dataclasses.replace(self, start=str(self.dates(np.array([steps]))[0]))

    def step_of(self, date: Any, name: str) -> int:
        """The step that has this date. A day stands for its first step."""
        found = as_dates([date])
        if found is None or np.isnat(found[0]):
            raise CovaryError(f"{name} must be a date, such as '2030-01-31'; found {brief(date)}.")
        step = self.steps(found)
        exact = self.dates(step)[0]
        unit = "M8[M]" if self.day else "M8[s]" if time_of_day(found[0]) else "M8[D]"
        if exact.astype(unit) != found[0].astype(unit):
            raise CovaryError(
                f"{name} is {date}, which is not one of the model's dates; the next is {exact}."
            )
        return int(step[0])

    @classmethod
    def of(cls, dates: Array) -> "Calendar | None":
        """The calendar that starts with these rising dates and holds them all, if they are regular.

        A part of the week that never occurs has no steps, so it is not missing.
        """
        exact, dates = dates, dates.astype("M8[s]")
        gaps = np.diff(dates).astype(int)
        if len(dates) < 3 or gaps.min() <= 0 or np.any(exact != dates):
            return None
        days, months = dates.astype("M8[D]"), dates.astype("M8[M]")
        apart = np.diff(months).astype(int)
        weeks = (step := int(np.gcd.reduce(gaps))) >= 4 * _WEEK and step % _WEEK == 0
        if gaps.min() >= 25 * DAY and apart.min() > 0 and np.ptp(gaps) > 0 and not weeks:
            day = (days - months).astype(int) + 1
            at_end = np.mean((days + 1).astype("M8[M]") != months) > 0.5
            day = 31 if at_end else int(np.bincount(day).argmax())
            first = min(months[0].astype("M8[D]") + day, (months[0] + 1).astype("M8[D]")) - 1
            start = first.astype("M8[s]") + time_of_day(dates[0])
            found = cls(str(start), int(np.gcd.reduce(apart)), day)
        else:
            found = cls(str(dates[0]), step, None, () if DAY % step else _stretches(dates, step))
        return found if np.mean(np.diff(found.steps(dates)) == 1) >= _LEAST_REGULAR else None


def _stretches(dates: Array, step: int) -> tuple[tuple[int, int], ...]:
    """The parts of the week that are left by those absent too often for chance."""
    steps, phases = np.divmod((dates - _MONDAY).astype(int), step)
    places = np.arange(count := _WEEK // step)
    seen = np.bincount(steps % count, minlength=count).reshape(7, -1)
    chances = ((steps[-1] - places) // count - (steps[0] - 1 - places) // count).reshape(7, -1)
    closed = np.zeros(seen.shape, bool)
    # A weekday is closed if it is missed three times, and a Saturday or Sunday if once.
    closed[~seen.any(axis=1) & (chances.min(axis=1) >= [3] * 5 + [1] * 2)] = True
    if len(np.unique(dates.astype("M8[D]"))) > 2:
        used = np.flatnonzero(seen.any(axis=0))
        closed[:, : used[0]] = closed[:, used[-1] + 1 :] = True
    closed |= _absent(seen.sum(axis=0), np.sum(chances * ~closed, axis=0))
    closed |= _absent(seen, chances * ~closed)
    edges = np.flatnonzero(np.diff(closed.ravel(), prepend=True, append=True)).reshape(-1, 2)
    ends = (edges - [0, 1]) * step + phases[0]
    return tuple(map(tuple, ends.tolist())) if closed.any() else ()


def _absent(seen: Array, chances: Array) -> Array:
    """Which times are never seen, though the others seldom go missing."""
    others = seen > 0
    missing = (np.sum((chances - seen)[others]) + 1) / (np.sum(chances[others] - 1) + 1)
    return ~others & (chances >= 3) & (missing**chances < _BY_CHANCE)
