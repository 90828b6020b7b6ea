"""Times that are written as one number: Unix time, and a spreadsheet's serial days."""

import re

import numpy as np

from covary.files.tables.cells import MISSING, absent, number, sample_of
from covary.files.tables.reading import Cells, Column, Reading, flag, quoted
from covary.files.tables.stamps import is_date
from covary.files.tables.values.numerals import parsed
from covary.files.tables.words import DATE, TIME, is_named, plain

_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_UNIX = r"(.* )?(unix|epoch|posix)\w*( .*)?"
_MOMENT = rf"{DATE}|.* at|(.* )?time ?stamp( .*)?"
_PERHAPS_MOMENT = rf"(.* )?({TIME}|ts|dt|t|utc|created|start|end)( .*)?|x0"
_YEAR_1989, _YEAR_2100 = 6e8, 4.1e9
_SERIAL = re.compile(r"[0-9]{5}([.,][0-9]+)?")
_SERIAL_OF_2050 = 55_000
_SPREADSHEETS = np.datetime64("1899-12-30", "s")


def unix_unit(name: str, cells: Cells, reading: Reading) -> str | None:
    """That of a column of Unix time, going by its name, its size and its order."""
    told = is_named(name, _UNIX) or (reading.dates == "unix" and _may_be_time(name))
    if reading.dates in ("none", "serial") or not (told or _may_be_time(name)):
        return None
    values = np.array([number(cell.replace(",", ".")) for cell in sample_of(cells)], float)
    if not values.size or np.isnan(values).any():
        return None
    steps = np.diff(values)
    in_order = len(steps) > 1 and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9
    for unit, size in _UNITS.items():
        seconds = values / size
        if told and np.abs(seconds).max() < _YEAR_2100:
            # An epoch of training is a small number.
            return unit if reading.dates == "unix" or np.abs(seconds).max() > 1e8 else None
        if seconds.min() > _YEAR_1989 and seconds.max() < _YEAR_2100:
            numbered = name == "x0" and np.median(np.abs(np.append(steps, 0))) <= 1
            return unit if is_named(name, _MOMENT) or (in_order and not numbered) else None
    return None


def _may_be_time(name: str) -> bool:
    return plain(name) != "data" and is_named(name, f"{_MOMENT}|{_PERHAPS_MOMENT}")


def unix_times(name: str, cells: Cells, unit: str, reading: Reading) -> Column:
    """In UTC, with NaT for any other cell."""
    seconds = parsed(cells, "," if "," in "".join(sample_of(cells)) else ".")[0] / _UNITS[unit]
    times = _after(np.datetime64(0, "s"), seconds, 1e6)
    reading.offsets[name] = 0
    _tell(name, cells, times, f"Unix time in {unit}", " UTC", reading)
    return times


def has_serial_days(name: str, cells: Cells, reading: Reading) -> bool:
    """A date that has lost its format is a count of days, of five digits since 1927."""
    named = is_named(name, r"(.* )?(date|datetime|timestamp|datum|fecha|dato)( time)?")
    if reading.dates in ("none", "unix") or not (named or _may_be_time(name)):
        return False
    sample = sample_of(cells)
    days = [float(cell.replace(",", ".")) for cell in sample if _SERIAL.fullmatch(cell)]
    if not days or len(days) + sum(map(is_date, sample)) < 0.9 * len(sample):
        return False
    if reading.dates == "serial" or (named and reading.epoch is not None):
        return True
    # 50131 is also 2005-01-31 without its leading zero, but then no day is past the 31st.
    lost_zero = len(set(days)) > 31 and all(0 < d % 100 < 32 and d % 10_000 < 1232 for d in days)
    if max(days) > _SERIAL_OF_2050 or lost_zero:
        return False
    if not named and min(days) > 30_000 and len(days) > 2 and sorted(days) == days:
        reading.note(
            f"Column {quoted(name)} was read as numbers. If they are a spreadsheet's dates, give "
            f"{flag('dates', 'serial')}."
        )
    return named


def with_serial_days(name: str, cells: Cells, reading: Reading) -> Cells:
    """The cells, with each count of days written as a date."""
    cells = list(cells)
    days = [float(c.replace(",", ".")) if _SERIAL.fullmatch(c) else np.nan for c in cells]
    epoch = _SPREADSHEETS if reading.epoch is None else reading.epoch
    times = _after(epoch, 86_400 * np.array(days), 1)
    _tell(name, cells, times, "a spreadsheet's dates", "", reading)
    texts = np.datetime_as_string(times).tolist()
    return [cell if text in MISSING else text for cell, text in zip(cells, texts, strict=True)]


def _after(epoch: np.datetime64, seconds: Column, ticks: float) -> Column:
    """To the nearest tick, of which a second has so many."""
    seconds = np.where(np.abs(seconds) < 1e11, seconds, np.nan)
    if ticks == 1 or not (np.nan_to_num(seconds) % 1).any():
        return epoch + seconds.round().astype("m8[s]")
    return epoch + (ticks * seconds).round().astype("m8[us]")


def _tell(name: str, cells: Cells, times: Column, kind: str, zone: str, reading: Reading) -> None:
    row = int(np.argmax(~absent(cells) & ~np.isnat(times)))
    moment = np.datetime_as_string(times[row], "auto").replace("T", " ")
    hint = f" If they are not, give {flag('dates', 'none')}." * (not reading.dates)
    reading.note(
        f"Read the numbers in {quoted(name)} as {kind}: {cells[row]} is {moment}{zone}.{hint}"
    )
