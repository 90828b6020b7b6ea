"""The column that gives the time of day to a column of days."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from covary.engine.dates.values import DAY, weekday
from covary.files.tables.cells import MISSING, sample_of
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, quoted
from covary.files.tables.stamps import is_clock
from covary.files.tables.times.fields import whole_numbers
from covary.files.tables.times.zones import Clocks
from covary.files.tables.values.durations import is_named_duration
from covary.files.tables.words import HOUR, TIME, is_named, plain

_PERIOD = (
    r"((settlement |trading |delivery |time )?(period|interval|slot)|half ?hour|time (code|block))"
    r"( (id|no|number))?|sp|isp|periodo"
)
_HOURS = rf"(.* )?({HOUR})( (utc|gmt|local|lst|[a-z]{{1,3}}t))?"
_PERHAPS = rf"(.* )?({TIME}|{HOUR}|from|von|start|begin)( .*)?|{_PERIOD}|x\d|unnamed \d+"
_PARTS = [("minute|minutes|min|mn|mm|mi", 60), ("second|seconds|sec|ss", 1)]


class TimeOfDay(NamedTuple):
    names: list[str]  # of the columns that tell it
    clocks: Clocks
    in_digits: bool = False  # as 0630 is
    changes: bool = False  # whether hours were counted on through a change of the clocks

    @property
    def seconds(self) -> Column:
        return self.clocks.seconds[self.clocks.places]


def partner_of(name: str, columns: Collection[str]) -> str | None:
    """The column that is to a column of dates as `out_time` is to `out_date`."""
    wanted = re.sub(r"date\b|^date", "time", plain(name))
    return next((own for own in columns if own != name and plain(own) == wanted), None)


def candidates(used: list[str], columns: Collection[str]) -> list[str]:
    """The columns that may have the time of day for those `used`, the likeliest first."""
    others = [name for name in columns if name not in used and not is_named_duration(name)]
    found = [partner_of(used[0], others)]
    for pattern in ("time", "hour|hr", f"{TIME}|{HOUR}", _PERHAPS):
        found += [name for name in others if is_named(name, pattern)][:4]
    return list(dict.fromkeys(filter(None, found)))


def time_of_day(
    days: Column, used: list[str], columns: dict[str, Cells], reading: Reading
) -> TimeOfDay | None:
    """Under its usual name it is trusted. Under another, it must behave as the time of day does."""
    same_day = days[1:] == days[:-1]
    for name in candidates(used, columns):
        found = written_clocks(name, columns[name]) or _hours(name, days, used, columns)
        found = found or clocks_in_digits(name, columns[name])
        if found is None:
            continue
        usual = is_named(name, "time|hour|hr") and not found.in_digits
        signs = np.sign(np.diff(found.seconds)[same_day])
        in_turn = signs.any() and abs(signs.sum()) >= 0.8 * np.count_nonzero(signs)
        paired = name == partner_of(used[0], columns) and same_day.any()
        paired = paired and (not found.in_digits or is_surely_in_digits(columns[name]))
        if usual or ((in_turn or paired) and not np.isnan(found.seconds).any()):
            reading.note(_told(found, columns[name]))
            return found
    return None


def _told(found: TimeOfDay, cells: Cells) -> str:
    told = f"Took the time of day from column {quoted(found.names[0])}"
    hours, minutes = divmod(int(np.nan_to_num(found.seconds[0])) // 60, 60)
    if not re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cells[0]) and cells[0] != str(hours):
        told += f", where {quoted(cells[0])} is {hours:02}:{minutes:02}"
    if (found.seconds == DAY).any():
        told += ". Its hour 24 is the midnight that ends the day"
    if found.changes:
        told += ". On a Sunday of 23 or 25 hours, the clocks were taken to change at 02:00"
    return f"{told}."


def written_clocks(name: str, cells: Cells) -> TimeOfDay | None:
    """From such as 6:30, 18.00.00, 6h30, 6 PM and 00 - 01."""
    sample = sample_of(cells)
    if 2 * sum(map(is_clock, sample)) <= len(sample):
        return None
    different, places = distinct(cells)
    return TimeOfDay([name], Clocks.of([cell or "?" for cell in different], places))


def clocks_in_digits(name: str, cells: Cells) -> TimeOfDay | None:
    """From 0630, 630, 063015 or 6.30, if every cell is such a time or missing."""
    sample = sample_of(cells)
    dotted = all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in sample)
    if not sample or not (dotted or all(re.fullmatch(r"[0-9]{1,6}", cell) for cell in sample)):
        return None
    different, places = distinct(cells)
    given = np.array([cell not in MISSING for cell in different])
    digits = [cell.replace(".", "") if dotted else cell for cell in different]
    if (width := max(len(own) for own in np.compress(given, digits))) < 3:
        return None
    clocks = Clocks.of([own.zfill(6 if width > 4 else 4) if own else "?" for own in digits], places)
    return None if np.isnan(clocks.seconds[given]).any() else TimeOfDay([name], clocks, True)


def is_surely_in_digits(cells: Cells) -> bool:
    """Of cells that could all be times: whether they could hardly be so by chance.

    They keep leading zeros, or many are in several hours and none has a minute from 60 to 99.
    """
    sample = {cell for cell in sample_of(cells) if cell.isdigit()}
    padded = any(len(cell) in (4, 6) and cell[0] == "0" for cell in sample)
    minutes, hours = {cell[-2:] for cell in sample}, {cell[:-2] for cell in sample}
    return padded or (len(minutes) >= 20 and len(hours) >= 4)


def _hours(name: str, days: Column, used: list[str], columns: dict[str, Cells]) -> TimeOfDay | None:
    """From the number of the hour, with any minutes and seconds, or of a market's period."""
    is_period = is_named(name, _PERIOD)
    if not (is_period or is_named(name, f"{_HOURS}|{TIME}")):
        return None
    counts = whole_numbers(columns[name], 300 if is_period else 25)
    if counts is None or (is_named(name, ".*hours|h|heures") and len(np.unique(counts)) < 8):
        return None
    if is_named(name, TIME) and not is_named(name, HOUR) and np.nanmax(counts) not in (23, 24):
        return None
    in_hour = round(float(np.nanmax(counts)) / 24.5) if is_period else 1
    if is_period and (in_hour not in (1, 2, 4, 12) or np.nanmax(counts) < 24 * in_hour):
        return None
    on_clock = _on_the_clock(counts, days, in_hour)
    seconds = (on_clock - is_period) * 3600 / in_hour
    names, after = [name], [own for own in columns if own not in used]
    for (pattern, length), own in zip(_PARTS, after[after.index(name) + 1 :], strict=False):
        own = next((usual for usual in after if length == 60 and usual.lower() == "minute"), own)
        values = whole_numbers(columns[own], 60) if is_named(own, pattern) else None
        repeats = np.any((days[1:] == days[:-1]) & (seconds[1:] == seconds[:-1]))
        if values is None or not (own.lower() == "minute" or repeats or np.ptp(values) == 0):
            break
        # Minutes that run to 60 count within the hour that ends, as its number does.
        ending = length == 60 and np.nanmax(values) == 60 and np.nanmin(counts) > 0
        seconds, names = seconds + length * values - 3600 * ending, [*names, own]
    seconds = np.where(seconds < DAY + 3600, seconds, np.nan)
    different, places = np.unique(seconds, return_inverse=True)
    clocks = Clocks(different, np.full(len(different), np.nan), [""] * len(different), places)
    in_digits = not is_named(name, "hour|hr") and is_named(name, TIME)
    return TimeOfDay(names, clocks, in_digits, not np.array_equal(on_clock, counts, equal_nan=True))


def _on_the_clock(counts: Column, days: Column, in_hour: int) -> Column:
    """A market counts on through a change of the clocks, so a Sunday may have 23 hours or 25."""
    different, places, sizes = np.unique(days, return_inverse=True, return_counts=True)
    last = np.zeros(len(different))
    np.fmax.at(last, places, counts)
    if np.nanmin(counts) < 1 or np.median(last) != 24 * in_hour:
        return counts
    extra = last / in_hour - 24
    changed = (np.abs(extra) == 1) & (weekday(different) == 6) & (sizes % np.maximum(last, 1) == 0)
    changed[-1] &= extra[-1] > 0  # the record may just stop
    return counts - in_hour * (changed * extra)[places] * (counts > 2 * in_hour)
