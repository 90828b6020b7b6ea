"""Which columns say when each row was observed."""

import re

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.cells import DATE_NAME, MISSING, YEAR_NAME, number, sample_of
from covary.files.tables.reading import Cells, Column, Reading, listed, quoted
from covary.files.tables.times.dates import looks_like_dates, read_dates


def find_dates(
    columns: dict[str, Cells], lines: Column, reading: Reading
) -> tuple[Column | None, str | None]:
    """Each row's date, and the name of the column of dates if there is one."""
    names = [name for name, cells in columns.items() if looks_like_dates(name, cells)]
    for name in sorted(names, key=lambda name: not DATE_NAME.fullmatch(name)):
        # Further along a row, a date that is often absent is a detail, such as that of a repair.
        expected = DATE_NAME.fullmatch(name) or name == next(iter(columns))
        absent = sum(map(MISSING.__contains__, columns[name]))
        if absent and (not expected or 2 * absent > len(lines)):
            continue
        if (dates := read_dates(name, columns[name], lines, reading)) is not None:
            _check(dates, [name], columns, lines, reading)
            return _with_clock(dates, columns, lines, reading), name
    return _from_parts(columns, lines, reading), None


def named(columns: dict[str, Cells], pattern: str) -> str | None:
    return next((name for name in columns if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def _from_parts(columns: dict[str, Cells], lines: Column, reading: Reading) -> Column | None:
    """Dates from columns of years, months and perhaps days."""
    names, pieces = [], []
    for pattern, largest in [(YEAR_NAME.pattern, 9999), ("month|mon?", 12), ("day|dy", 31)]:
        name = named(columns, pattern)
        if name is None or (values := _counts(columns[name], largest)) is None:
            break
        names.append(name)
        pieces.append(values)
    if len(pieces) < 2:
        return None
    year, month, day = (*pieces, np.ones(len(lines)))[:3]
    if ((year >= 0) & (year < 100)).all():
        first, year = year[0], parts.full_years(year)
        reading.note(f"Read the year {first:02.0f} as {year[0]:.0f}.")
    dates = parts.compose(year, month, day)
    _check(dates, names, columns, lines, reading)
    return _with_clock(dates, columns, lines, reading) if len(pieces) == 3 else dates


def _counts(cells: Cells, largest: int) -> Column | None:
    """Whole numbers up to `largest`, with NaN for other cells. None if those are the most."""
    different, places = parts.distinct(cells)
    values = np.array([parts.month_number(c) or number(c) for c in different], float)[places]
    valid = (values >= 0) & (values <= largest) & (values == values.round())
    return np.where(valid, values, np.nan) if valid.mean() > 0.5 else None


def _with_clock(
    dates: Column, columns: dict[str, Cells], lines: Column, reading: Reading
) -> Column:
    """Whole days, moved on by a column of clock times or of hours if there is one."""
    if (dates != dates.astype("datetime64[D]")).any():
        return dates
    for name in filter(None, [named(columns, r"time( ?\(.*\))?"), named(columns, "hour|hr")]):
        cells, sample = columns[name], sample_of(columns[name])
        if 2 * sum(bool(parts.CLOCK.fullmatch(cell)) for cell in sample) > len(sample):
            seconds, offsets = parts.clock_seconds([cell or "?" for cell in cells])
            if np.unique(offsets).size > 1:
                reading.note(f"The times in {quoted(name)} were put in UTC.")
                seconds = seconds - np.nan_to_num(offsets)
        elif name.lower() in ("hour", "hr") and (hours := _counts(cells, 24)) is not None:
            seconds = 3600 * hours
            minute = named(columns, "minute")
            if minute is not None and (minutes := _counts(columns[minute], 59)) is not None:
                seconds += 60 * minutes
        else:
            continue
        dates = parts.later(dates, seconds)
        _check(dates, [name], columns, lines, reading)
        reading.note(f"Took the time of day from column {quoted(name)}.")
        break
    return dates


def _check(
    dates: Column, names: list[str], columns: dict[str, Cells], lines: Column, reading: Reading
) -> None:
    """A row without a date has no place in time, so it cannot be kept, nor quietly dropped."""
    if (bad := np.flatnonzero(np.isnat(dates))).size:
        cells = listed(columns[name][bad[0]] for name in names)
        raise reading.error(
            f"{cells} under {listed(names)} is no date or time, and each row needs one. "
            "Correct it, or remove the row.",
            lines[bad[0]],
        )
