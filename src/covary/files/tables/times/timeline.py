"""Which columns say when each row was observed."""

import numpy as np

from covary.engine.dates import parts
from covary.engine.dates.values import day_of_month
from covary.files.tables.cells import absent, sample_of
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, listed
from covary.files.tables.stamps import ZONE
from covary.files.tables.times import clocks
from covary.files.tables.times.dates import is_written_as_dates, read_dates
from covary.files.tables.times.fields import from_fields
from covary.files.tables.times.zones import Clocks, on_one_clock
from covary.files.tables.words import DATE, is_named

_ZONE_NAME = r"tz( cd)?|time ?zone|zone|zeitzone"


def find_dates(
    columns: dict[str, Cells], lines: Column, reading: Reading
) -> tuple[Column | None, str | None]:
    """Each row's date, and the name of the column of dates if there is one.

    What `reading` knows of their zone is under that name, or else under "".
    """
    written = {name: is_written_as_dates(name, cells, reading) for name, cells in columns.items()}
    names = sorted(columns, key=lambda name: (not written[name], not is_named(name, DATE)))
    fields = None if any(written.values()) else from_fields(columns, reading)
    for name in names if fields is None else ():
        if (dates := _of_column(name, columns, lines, reading)) is not None:
            return _completed(dates, [name], name, columns, lines, reading), name
    if (fields := fields or from_fields(columns, reading)) is None:
        return None, None
    dates, used, daily = fields
    reading.times += used
    if reading.stack and np.isnat(dates).any():
        return None, None
    if daily:
        return _completed(dates, used, "", columns, lines, reading), None
    _check(dates, used, columns, lines, reading)
    return dates, None


def _of_column(
    name: str, columns: dict[str, Cells], lines: Column, reading: Reading
) -> Column | None:
    # Further along a row, a date that is often absent is a detail, such as that of a repair.
    expected = is_named(name, DATE) or name == next(iter(columns))
    if (gaps := absent(columns[name]).sum()) and (not expected or 2 * gaps > len(lines)):
        return None
    timed = bool(clocks.candidates([name], columns))
    return read_dates(name, columns[name], lines, reading, timed=timed)


def _completed(
    dates: Column,
    used: list[str],
    key: str,
    columns: dict[str, Cells],
    lines: Column,
    reading: Reading,
) -> Column:
    """With the time of day and the zone that other columns give."""
    _check(dates, used, columns, lines, reading)
    whole_days = not (dates.astype("M8[s]").view(np.int64) % 86_400).any()
    if whole_days and (found := clocks.time_of_day(dates, used, columns, reading)):
        dates = parts.later(dates, found.seconds)
        _check(dates, found.names, columns, lines, reading)
        reading.times += found.names
        dates = _zoned(found.names[0], key, dates, found.clocks, reading)
    for name in (name for name in columns if is_named(name, _ZONE_NAME)):
        if key not in reading.offsets and all(
            ZONE.match(f" {c}") for c in sample_of(columns[name])
        ):
            zones, places = distinct(columns[name])
            named = Clocks(np.zeros(len(zones)), np.full(len(zones), np.nan), zones, places)
            dates = _zoned(used[0], key, dates, named, reading)
    return _in_one_year(dates, reading)


def _zoned(name: str, key: str, dates: Column, found: Clocks, reading: Reading) -> Column:
    dates = on_one_clock(name, dates, found, reading)
    if name in reading.offsets:
        reading.offsets[key] = reading.offsets[name]
    if name in reading.shifts:
        reading.shifts[key] = reading.shifts[name]
    return dates


def _in_one_year(dates: Column, reading: Reading) -> Column:
    """A typical year takes each month from another year. Its rows are put in one."""
    steps = np.diff(dates)
    if len(dates) < 24 or not 0 < np.count_nonzero(np.abs(steps) > np.timedelta64(300, "D")) < 12:
        return dates
    for lag in np.timedelta64(0, "s"), np.timedelta64(1, "s"):  # 24:00 is in the month that it ends
        own = dates - lag
        month, day = own.astype("M8[M]").astype(int) % 12 + 1, day_of_month(own)
        first, clock = own[0].astype("M8[Y]").astype(int) + 1970, own - own.astype("M8[D]")
        for year in range(first, first + 4):
            moved = parts.compose(np.full(len(own), year), month, day) + clock + lag
            gaps = np.diff(moved)
            even = (gaps == gaps[0]).all() and np.timedelta64(0, "s") < gaps[0] <= np.timedelta64(
                1, "D"
            )
            if even and not np.diff(month)[np.abs(steps) > np.timedelta64(300, "D")].min() < 1:
                reading.note(
                    "The months come from different years, as in a typical year, so the rows keep "
                    f"their order and are all dated in {year}."
                )
                return moved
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
