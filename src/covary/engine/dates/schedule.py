"""Calendars that follow one of pandas' rules, such as the last business day of each month."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, final

import numpy as np

from covary.engine.dates.calendar import InSeconds
from covary.engine.dates.values import DAY, WEEK, in_month, seconds, time_of_day
from covary.numerics import Array

# Every rule repeats after 400 years, so one table serves any step. These years suit pandas' range.
_FIRST, _LAST = np.datetime64("1800-01", "M"), np.datetime64("2200-01", "M")
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_WORKING_WEEK = "1111100"
_BY_MONTH = re.compile(r"BM[SE]|WOM-[1-4][A-Z]{3}|LWOM-[A-Z]{3}")
_RULES = re.compile(rf"B|{_BY_MONTH.pattern}|SM[SE]-\d\d?|REQ?-[NL]-[A-Z]{{3}}-[A-Z]{{3}}(-\d)?")
_MOST_TIMES = 96  # of day


@final
@dataclass(frozen=True)
class Schedule(InSeconds):
    """Every `step`-th of the moments that a rule gives.

    Attributes:
        days: pandas' name for the rule that gives the days.
        times: The moments of each such day, in seconds from its start.
        weekmask: For "B", "BMS" and "BME", which days from Monday on are business days.
        holidays: Likewise, the dates that are not.
    """

    days: str
    times: tuple[int, ...]
    weekmask: str = _WORKING_WEEK
    holidays: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def following(cls, offset: Any, first: Array) -> "Schedule | None":
        """That of a pandas offset, from the date `first`; None if that is not one of its dates."""
        try:
            name, step = offset.rule_code, abs(offset.n)
        except NotImplementedError:  # a plain DateOffset has no name
            return None
        times: tuple[int, ...] = (int(time_of_day(first)),)
        if business := re.fullmatch(r"C?B([MQY])([SE])(-.*)?", name):
            name, step = f"BM{business[2]}", step * {"M": 1, "Q": 3, "Y": 12}[business[1]]
        elif halves := re.fullmatch(r"BHY([SE])-.*", name):
            name, step = f"BM{halves[1]}", 6 * step
        elif name in ("bh", "cbh"):
            name, (times, per_hour) = "B", _business_hours(offset, times[0])
            step *= per_hour
        name = "B" if name == "C" else name
        if not _RULES.fullmatch(name) or len(times) > _MOST_TIMES:
            return None
        weekmask = _WORKING_WEEK
        holidays: tuple[str, ...] = ()
        if (business_days := getattr(offset, "calendar", None)) is not None:
            weekmask = "".join(str(int(day)) for day in business_days.weekmask)
            holidays = tuple(map(str, business_days.holidays))
        moments, period = _moments(name, times, weekmask, holidays)
        start = first.astype("M8[s]")
        if (start - _FIRST).astype(int) % period not in moments:
            return None
        return cls(str(first), step, name, times, weekmask, holidays)

    def _is_valid(self) -> bool:
        in_range = all(type(time) is int and 0 <= time < 2 * DAY for time in self.times)
        return bool(_RULES.fullmatch(self.days) and 0 < len(self.times) <= _MOST_TIMES and in_range)

    @property
    def by_month(self) -> bool:
        return bool(_BY_MONTH.fullmatch(self.days))

    @property
    def cycle(self) -> int:
        return len(self._table[0])

    @property
    def _table(self) -> tuple[Array, int]:
        return _moments(self.days, self.times, self.weekmask, self.holidays)

    def _passed(self, dates: Array) -> Array:
        """The moments from the table's first up to each date."""
        moments, period = self._table
        own = dates.astype("M8[M]").astype("M8[s]") if self.by_month else dates
        cycles, time = np.divmod((own - _FIRST).astype(int), period)
        return cycles * len(moments) + np.searchsorted(moments, time)

    def _dates(self, start: Array, steps: Array) -> Array:
        moments, period = self._table
        cycles, place = np.divmod(self._passed(start) + steps * self.step, len(moments))
        return _FIRST + seconds(cycles * period + moments[place])

    def _steps(self, start: Array, dates: Array) -> Array:
        return -((self._passed(start) - self._passed(dates)) // self.step)


def offset_named(rule: str) -> Any:
    """pandas' own."""
    from pandas.tseries import frequencies, offsets

    if rule.startswith("LWOM-"):  # pandas 2 writes this name, but cannot read it
        return offsets.LastWeekOfMonth(weekday=WEEKDAYS.index(rule[-3:]))
    return frequencies.to_offset(rule)


def _business_hours(offset: Any, first: int) -> tuple[tuple[int, ...], int]:
    """The times that whole business hours can reach from `first`, and how many make an hour."""
    ends = offset.start, offset.end
    opens, closes = ([3600 * time.hour + 60 * time.minute for time in own] for own in ends)
    lengths = [(close - begin) % DAY or DAY for begin, close in zip(opens, closes, strict=True)]
    spacing = math.gcd(3600, *lengths)
    phase = min((first - begin) % DAY for begin in opens) % spacing
    stretches = (range(a + phase, a + n, spacing) for a, n in zip(opens, lengths, strict=True))
    return tuple(time for stretch in stretches for time in stretch), 3600 // spacing


@lru_cache(maxsize=16)
def _moments(
    rule: str, times: tuple[int, ...], weekmask: str, holidays: tuple[str, ...]
) -> tuple[Array, int]:
    """Those of one period, in rising seconds from `_FIRST`; and its length."""
    first, last = _FIRST.astype("M8[D]"), _LAST.astype("M8[D]")
    business = np.busdaycalendar(weekmask, np.array(holidays, "M8[D]"))
    if rule == "B":
        last = last if holidays else first + seconds(WEEK).astype("m8[D]")
        days = (every := np.arange(first, last))[np.is_busday(every, busdaycal=business)]
    elif rule in ("BMS", "BME"):
        ends = in_month(np.arange(_FIRST, _LAST), 1 if rule == "BMS" else 31)
        roll: Any = "forward" if rule == "BMS" else "backward"
        days = np.busday_offset(ends, 0, roll, busdaycal=business)
    else:
        import pandas

        index = pandas.date_range(str(first), str(last), freq=offset_named(rule))
        days = index.to_numpy().astype("M8[D]")
        days = days[days < last]
    period = int(seconds(last - first).astype(int))
    moments = np.add.outer(seconds(days - first).astype(int), times).ravel()
    return np.sort(moments % period), period
