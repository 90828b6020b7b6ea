"""Dates that are spread over columns of years, months and days."""

import numpy as np

from covary.engine.dates import parts
from covary.engine.dates.values import weekday
from covary.files.tables.cells import number, sample_of
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, listed
from covary.files.tables.words import DAY, MONTH, YEAR, is_named, month_number

_DAY_OF_YEAR = r"doy|day of (the )?year|dayofyear|[jy]day|julian( day)?|day|jd"
_USUAL = "year|yr|month|mon?|day|dy"  # names that are trusted even where some cells are wrong


def whole_numbers(cells: Cells, largest: int, *, months: bool = False) -> Column | None:
    """Those up to `largest`, with NaN for other cells. None if those are the most."""

    def read(some: list[str]) -> Column:
        values = np.array([(months and month_number(c)) or number(c) for c in some], float)
        return np.where(
            (values >= 0) & (values <= largest) & (values == values.round()), values, np.nan
        )

    if np.isnan(read(sample_of(cells, 40))).all():  # which spares a column of measurements the rest
        return None
    different, places = distinct(cells)
    values = read(different)[places]
    return values if np.isnan(values).mean() < 0.5 else None


def from_fields(
    columns: dict[str, Cells], reading: Reading
) -> tuple[Column, list[str], bool] | None:
    """The dates, with NaT for any wrong one; the columns used; and whether they are of days."""
    if reading.headless:
        return _unnamed(columns, reading)
    used: list[str] = []

    def field(pattern: str, largest: int) -> Column | None:
        for name in (name for name in columns if name not in used and is_named(name, pattern)):
            values = whole_numbers(columns[name], largest, months=pattern == MONTH)
            sure = values is not None and (is_named(name, _USUAL) or not np.isnan(values).any())
            if sure and "(" not in name.replace("(UTC)", ""):
                used.append(name)
                return values
        return None

    if (year := field(YEAR, 9999)) is None:
        return None
    short, daily = ((year >= 0) & (year < 100)).all(), True
    years = parts.full_years(year) if short else year
    january = parts.compose(years, *np.ones((2, len(year))))
    if (month := field(MONTH, 12)) is not None:
        day = field(DAY, 31)
        dates = parts.compose(years, month, np.ones(len(year)) if day is None else day)
        daily = day is not None
    elif (day := field(_DAY_OF_YEAR, 366)) is not None:
        dates = parts.later(january, 86_400 * (day - 1))
        dates[dates.astype("M8[Y]") != january.astype("M8[Y]")] = np.datetime64("NaT", "s")
    elif (quarter := field("quarter|qtr|quartal|trimestre", 4)) is not None:
        dates, daily = parts.compose(years, 3 * quarter - 2, np.ones(len(year))), False
    elif (week := field("iso week", 53)) is not None:
        fourth = parts.later(january, np.array(3 * 86_400.0))  # is always in week 1
        dates, daily = parts.later(fourth, 86_400 * (7 * (week - 1) - weekday(fourth))), False
    else:
        return None
    # Under a name such as "mm" or "day", a small number may be a measurement.
    usual = month is not None and all(is_named(name, _USUAL) for name in used)
    if not usual:
        if not _go_by(dates, year):
            return None
        reading.note(f"Took the dates from the columns {listed(used)}.")
    if short:
        reading.note(f"Read the year {year[0]:02.0f} as {years[0]:.0f}.")
    return dates, used, daily


def _go_by(dates: Column, year: Column) -> bool:
    """Whether the rows of one year go through it in order."""
    steps = np.diff(dates)[(year[1:] == year[:-1]) & ~np.isnat(dates[1:]) & ~np.isnat(dates[:-1])]
    signs = np.sign(steps.astype(int))
    return bool(len(signs) and abs(signs.sum()) >= 0.8 * np.count_nonzero(signs))


def _unnamed(columns: dict[str, Cells], reading: Reading) -> tuple[Column, list[str], bool] | None:
    """Without a header, the first columns if they count off the months, days or hours."""
    fields: list[Column] = []
    for cells, largest in zip(list(columns.values())[:-1], (2100, 12, 31, 24, 59), strict=False):
        values = whole_numbers(cells, largest)
        if values is None or len(values) < 12 or np.isnan(values).any():
            break
        fields.append(values)
        if len(fields) < 2 or fields[0].min() < 1600:
            continue
        year, month, day, hour, minute = fields + list(
            np.array([[1.0], [0], [0]])[len(fields) - 2 :]
        )
        dates = parts.compose(year, month, np.broadcast_to(day, year.shape))
        dates = parts.later(dates, np.asarray(3600 * hour + 60 * minute))
        if (dates[1:] > dates[:-1]).all() and np.mean(np.diff(year) == 0) > 0.8:
            used = list(columns)[: len(fields)]
            units = ", ".join(["year", "month", "day", "hour", "minute"][: len(fields)])
            reading.note(f"Took the columns {listed(used)} for the {units}.")
            return dates, used, False
    return None
