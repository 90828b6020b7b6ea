"""From years, months, days and times of day to NumPy's dates."""

import re
from collections.abc import Sequence
from typing import AnyStr

import numpy as np

from covary.numerics import Array

CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?([ap]m)?\s?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
MONTHS += ["october", "november", "december"]


def distinct(cells: Sequence[AnyStr]) -> tuple[list[AnyStr], Array]:
    """The different cells, and the place of each row's among them, so each is parsed once."""
    places = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), int, len(cells))


def compose(year: Array, month: Array, day: Array) -> Array:
    """Dates in seconds, with NaT where the calendar has no such day."""
    parts = np.array([year, month, day], float)
    largest = np.reshape([9999, 12, 31], (3,) + (1,) * (parts.ndim - 1))
    valid = ((parts >= 1) & (parts <= largest) & (parts == parts.round())).all(0)
    year, month, day = np.where(valid, parts, 1).astype(int)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days.astype("datetime64[s]"), np.datetime64("NaT", "s"))


def full_years(years: Array) -> Array:
    """Two-digit years as the shortest run that holds them all and ends in 1950 to 2049."""
    seen = np.unique(years)
    last = seen[-1 - np.argmax(np.diff(seen, append=seen[0] + 100)[::-1])]
    return years + (2000 if last < 50 else 1900) - 100 * (years > last)


def clock_seconds(cells: list[str]) -> tuple[Array, Array]:
    """Seconds since midnight (NaN for what is no time of day), and ahead of UTC (NaN if unsaid)."""
    clocks, places = distinct(cells)
    seconds, offsets = np.array([_clock(clock) for clock in clocks]).T
    return seconds[places], offsets[places]


def _clock(cell: str) -> tuple[float, float]:
    if not (match := CLOCK.fullmatch(cell)):
        return np.nan if cell else 0, np.nan
    hour, minute, second, half, zone = match.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone else 1)
    valid = seconds <= 86400 and not (half and int(hour) > 12)
    return seconds if valid else np.nan, offset if zone else np.nan


def later(dates: Array, seconds: Array) -> Array:
    """Dates moved on, in microseconds only if seconds would lose something. NaN gives NaT."""
    if (np.nan_to_num(seconds) % 1).any():
        return dates + np.round(1e6 * seconds).astype("timedelta64[us]")
    return dates + seconds.astype("timedelta64[s]")


def evenly_spaced(dates: Array) -> bool:
    """Whether the different dates are a fixed time, or a fixed number of months, apart."""
    dates = np.unique(dates[~np.isnat(dates)])
    steps, months = np.diff(dates), np.diff(dates.astype("datetime64[M]")).astype(int)
    if len(steps) < 2:
        return False
    even = (months == months[0]).all() and months[0] > 0
    monthly = even and np.ptp(steps) <= np.timedelta64(3, "D")
    return bool(monthly or (steps == steps[0]).all())


def direction(times: Array) -> int:
    """1 if times rise and never fall, -1 if they fall and never rise, and otherwise 0."""
    return int((times[1:] > times[:-1]).any()) - int((times[1:] < times[:-1]).any())
