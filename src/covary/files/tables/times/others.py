"""Columns of numbers that tell a time, besides the one that dates the rows."""

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.reading import Cells, Column, Reading, quoted
from covary.files.tables.times.clocks import clocks_in_digits, is_surely_in_digits, partner_of
from covary.files.tables.values.durations import is_named_duration
from covary.files.tables.words import DATE, TIME, YEAR, is_named

_YEAR = np.timedelta64(31_556_952, "s")


def times_in_digits(
    name: str, columns: dict[str, Cells], days: dict[str, Column], reading: Reading
) -> Column | None:
    """The moments of a column such as 0630, if one of the columns of `days` is its partner."""
    if (
        not is_named(name, rf".*({TIME})( .*)?")
        or is_named_duration(name)
        or reading.dates == "none"
    ):
        return None
    found = clocks_in_digits(name, columns[name])
    if not found or not (name in reading.times or is_surely_in_digits(columns[name])):
        return None
    for other, dates in days.items():
        if partner_of(other, [name]):
            reading.note(f"Read {quoted(name)} as times of day on the dates in {quoted(other)}.")
            # The dates of the rows have their times already.
            return dates if name in reading.times else parts.later(dates, found.seconds)
    if name not in reading.times:
        reading.note(f"Column {quoted(name)} holds times of day, so a fit leaves it out.")
        reading.times.append(name)
    return None


def restates_time(name: str, values: Column, dates: Column | None) -> bool:
    """Whether numbers are the rows' decimal years, or their days of the year."""
    if values.dtype != float or len(values) < 10:
        return False
    if 1600 < values[0] < 2200 and values[0] != values[-1] and (values % 1).any():
        if dates is None:
            return (
                is_named(name, f"{DATE}|{TIME}|(.* )?({YEAR})( .*)?")
                and parts.direction(values) != 0
            )
        late = values - 1970 - (dates - np.datetime64(0, "s")) / _YEAR
        return bool(np.abs(late).max() < 0.1 and np.ptp(late) < 0.1 * np.ptp(values))
    if dates is None or not 0 <= values[0] <= 366:
        return False
    for rows in slice(20), slice(None):
        day = (dates[rows] - dates[rows].astype("M8[Y]")) / np.timedelta64(1, "D")
        if not np.abs(values[rows] - 0.5 - day % 366).max() <= 1.5:
            return False
    return bool(np.ptp(values) > 3 and parts.direction(values[:20]))
