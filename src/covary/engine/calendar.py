"""The dates of a process's steps."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covary.engine.arrays import brief
from covary.errors import CovaryError
from covary.numerics import Array

DAY = 86_400
_ALL_WEEK = "1111111"
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
_LEAST_REGULAR = 1 / 3  # the share of neighbours that must be one step apart


@dataclass(frozen=True)
class Calendar:
    """Regular dates, without a time zone.

    Attributes:
        start: The date of step 0, in ISO form.
        step: The seconds between steps, or with `day` the months.
        day: For steps of months, the day of each: 31 for its last.
        weekdays: Which days have steps, from Monday: "1111100" for business days.
        hours: The seconds after midnight of each day's first and last step, if the rest has none.
    """

    start: str
    step: int
    day: int | None = None
    weekdays: str = _ALL_WEEK
    hours: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        first, last = self.hours or (0, 0)
        valid = (
            all(type(number) is int for number in (self.step, self.day or 0, first, last))
            and 0 < self.step < 1 << 40
            and (self.day is None or 1 <= self.day <= 31)
            and re.fullmatch("(?=.*1)[01]{7}", self.weekdays)
            and 0 <= first <= last < DAY
            and not (self._skips and (self.day or DAY % self.step))
            and _ISO.fullmatch(self.start)
        )
        if not valid or self.dates(np.zeros(1, int))[0] != np.datetime64(self.start):
            raise CovaryError(f"{self} is not a valid calendar.")

    @property
    def is_of_days(self) -> bool:
        """Whether every step is at midnight."""
        midnight = _time_of_day(np.datetime64(self.start, "s")) == 0
        return bool(midnight and (self.day or self.step % DAY == 0))

    @property
    def _skips(self) -> bool:
        return self.weekdays != _ALL_WEEK or self.hours is not None

    @property
    def _working_day(self) -> tuple[int, int]:
        """When a day's first step is, and how many it has."""
        if self.hours:
            return self.hours[0], (self.hours[1] - self.hours[0]) // self.step + 1
        return int(_time_of_day(np.datetime64(self.start, "s"))) % self.step, DAY // self.step

    def dates(self, steps: Array) -> Array:
        """The date of each step."""
        start = np.datetime64(self.start, "s")
        if self.day:
            months = start.astype("M8[M]") + steps * self.step
            days = np.minimum(months.astype("M8[D]") + self.day, months + 1).astype("M8[D]") - 1
            return days.astype("M8[s]") + _time_of_day(start)
        if not self._skips:
            return start + steps * self.step
        opens, count = self._working_day
        later, slot = np.divmod(steps + (_time_of_day(start) - opens) // self.step, count)
        days = np.busday_offset(start.astype("M8[D]"), later, "forward", weekmask=self.weekdays)
        return days.astype("M8[s]") + opens + slot * self.step

    def steps(self, dates: Array) -> Array:
        """The first step at or after each date; for steps of months, in or after its month."""
        start, dates = np.datetime64(self.start, "s"), dates.astype("M8[s]")
        if self.day:
            return -((start.astype("M8[M]") - dates.astype("M8[M]")).astype(int) // self.step)
        if not self._skips:
            return -((start - dates).astype(int) // self.step)
        (opens, count), days = self._working_day, dates.astype("M8[D]")
        origin = min(days.min(), start.astype("M8[D]"))
        passed = [np.busday_count(origin, d, self.weekdays) for d in (days, start.astype("M8[D]"))]
        slots = np.clip(-((opens - _time_of_day(dates)) // self.step), 0, count)
        slots = slots * np.is_busday(days, self.weekdays)
        return (passed[0] - passed[1]) * count + slots - (_time_of_day(start) - opens) // self.step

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
        unit = "M8[M]" if self.day else "M8[s]" if _time_of_day(found[0]) else "M8[D]"
        if exact.astype(unit) != found[0].astype(unit):
            raise CovaryError(
                f"{name} is {date}, which is not one of the model's dates; the next is {exact}."
            )
        return int(step[0])

    @classmethod
    def of(cls, dates: Array) -> "Calendar | None":
        """The calendar that starts with these rising dates and holds them all, if they are regular.

        A weekday or a part of the day that never occurs has no steps, so it is not missing.
        """
        exact, dates = dates, dates.astype("M8[s]")
        gaps = np.diff(dates).astype(int)
        if len(dates) < 3 or gaps.min() <= 0 or np.any(exact != dates):
            return None
        days, months = dates.astype("M8[D]"), dates.astype("M8[M]")
        apart = np.diff(months).astype(int)
        if gaps.min() >= 25 * DAY and apart.min() > 0 and np.ptp(gaps) > 0:
            day = (days - months).astype(int) + 1
            at_end = np.mean((days + 1).astype("M8[M]") != months) > 0.5
            day = 31 if at_end else int(np.bincount(day).argmax())
            first = min(months[0].astype("M8[D]") + day, (months[0] + 1).astype("M8[D]")) - 1
            start = first.astype("M8[s]") + _time_of_day(dates[0])
            found = cls(str(start), int(np.gcd.reduce(apart)), day)
        else:
            step = int(np.gcd.reduce(gaps))
            skipped = _never_seen(dates, step) if DAY % step == 0 else {}
            found = cls(str(dates[0]), step, **skipped)
        return found if np.mean(np.diff(found.steps(dates)) == 1) >= _LEAST_REGULAR else None


def _time_of_day(dates: Array) -> Array:
    return dates.astype("M8[s]").astype(int) % DAY


def weekday(dates: Array) -> Array:
    """0 for Monday."""
    return (dates.astype("M8[D]").astype(int) + 3) % 7


def _never_seen(dates: Array, step: int) -> dict[str, Any]:
    """The `weekdays` and `hours` that leave out what is absent too often for chance."""
    days, times = np.unique(dates.astype("M8[D]")), _time_of_day(dates)
    chances = np.bincount(weekday(np.arange(days[0], days[-1])), minlength=7)
    closed = (np.bincount(weekday(days), minlength=7) == 0) & (chances >= [3] * 5 + [1] * 2)
    partial = len(days) > 2 and np.ptp(times) + step < DAY
    return {
        "weekdays": "".join("0" if day else "1" for day in closed),
        "hours": (int(times.min()), int(times.max())) if partial else None,
    }


def as_dates(values: Any) -> Array | None:
    """Dates, periods or ISO text as `datetime64`, in local time; None if they are not dates."""
    values = getattr(values, "dt", values) if hasattr(values, "iloc") else values
    if hasattr(values, "to_timestamp") and hasattr(values, "start_time"):
        values = values.to_timestamp()
    elif hasattr(values, "tz"):
        values = values.tz_localize(None)
    array = np.asarray(values)
    if array.dtype.kind == "M" and array.ndim == 1:
        return array.astype(np.result_type(array.dtype, "M8[s]"))
    if array.dtype.kind not in "OU" or array.ndim != 1 or not array.size:
        return None
    if not all(_ISO.fullmatch(_local(item)) for item in array):
        return None
    try:
        return np.array([_local(item) for item in array], "M8[us]")
    except ValueError:
        return None


def _local(item: Any) -> str:
    return str(item.replace(tzinfo=None) if getattr(item, "tzinfo", None) else item)
