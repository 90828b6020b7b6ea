"""Reading one column of dates, and settling the order of day, month and year."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.cells import DATE_NAME, DAY, MISSING, day_and_clock, is_date, sample_of
from covary.files.tables.reading import Cells, Column, Reading, flag, quoted

_ZEROS = str.maketrans("123456789", "0" * 9)
_ISO_SHAPE = re.compile(r"0000-00(-00([T ]00:00(:00(\.0{1,6})?)?)?)?")
_COMPACT = re.compile(r"(\d{8}|\d{6})|(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(Z?)", re.ASCII)
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_NO_DATE = (0, 0, 0, False)


def looks_like_dates(name: str, cells: Cells) -> bool:
    sample = sample_of(cells, 60)
    compact = bool(DATE_NAME.fullmatch(name))
    alike = sum(is_date(cell) or bool(compact and _COMPACT.fullmatch(cell)) for cell in sample)
    return 2 * alike > len(sample)


def read_dates(name: str, cells: Cells, lines: Column, reading: Reading) -> Column | None:
    """The dates, with NaT for missing ones. None if most cells only look like dates."""
    if (dates := _iso(cells)) is not None:
        return dates
    pieces = list(map(_day_and_clock, cells))
    days, places = parts.distinct([day for day, _ in pieces])
    seconds, offsets = parts.clock_seconds([clock for _, clock in pieces])
    given = np.array([cell not in MISSING for cell in cells])
    readings, short = {}, {}
    for order in [reading.dates] if reading.dates else _orders(days):
        year, month, day, two = np.array([_fields(day, order) for day in days]).T
        if two.any():
            year[two == 1] = parts.full_years(year[two == 1])
        readings[order] = parts.later(parts.compose(year, month, day)[places], seconds)
        short[order] = two.any()
    faults = {order: np.flatnonzero(np.isnat(d) & given) for order, d in readings.items()}
    order = min(faults, key=lambda order: faults[order].size)
    if (bad := faults[order]).size:
        if 2 * bad.size > given.sum() and not reading.dates:
            return None
        form = f" in the order {_ORDERS[order]}" if is_date(cells[bad[0]]) else ""
        raise reading.error(
            f"column {quoted(name)} holds {quoted(cells[bad[0]])}, which is not a date{form}.",
            lines[bad[0]],
        )
    if any(not np.array_equal(d, readings[order], equal_nan=True) for d in readings.values()):
        valid = {order: dates for order, dates in readings.items() if not faults[order].size}
        order = _settle(name, cells, lines, valid, reading)
    if short[order] or order == "ym":
        row = int(given.argmax())
        first = readings[order][row].astype("datetime64[D]")
        reading.note(f"In column {quoted(name)}, read {quoted(cells[row])} as {first}.")
    return _one_zone(name, readings[order], seconds[given], offsets, reading)


def _iso(cells: Cells) -> Column | None:
    """The common case, at NumPy's speed. It would also take 1871 or "now", so shapes go first."""
    shapes = set("\0".join(cells).translate(_ZEROS).split("\0"))
    if all(map(_ISO_SHAPE.fullmatch, shapes)):
        with suppress(ValueError):
            dates = np.array(cells, "datetime64[us]")
            whole = dates.astype("datetime64[s]")
            return whole if (whole == dates).all() else dates
    return None


def _day_and_clock(cell: str) -> tuple[str, str]:
    if ":" not in cell and (match := _COMPACT.fullmatch(cell)) and match[2]:
        return match[2], f"{match[3]}:{match[4]}:{match[5] or '00'}{match[6]}"
    return day_and_clock(cell)


def _orders(days: Cells) -> list[str]:
    """The orders worth trying. Digits alone put the year first, if that gives dates."""
    days = [day for day in days if day not in MISSING]
    if all(re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])", day) for day in days):
        return ["ym"]
    if all(re.fullmatch(r"(\d\d|[12]\d{3})(0[1-9]|1[0-2])[0-3]\d", day) for day in days):
        return ["ymd"]
    return ["ymd"] if all(re.match(r"\d{4}\D", day) for day in days) else list(_ORDERS)


def _fields(text: str, order: str) -> tuple[int, int, int, bool]:
    """Year, month and day, and whether the year has two digits. `order` decides what is open."""
    if len(text) in (6, 8) and text.isascii() and text.isdigit():
        year = 4 if order == "ym" else len(text) - 4
        pattern = "".join(rf"(\d{{{year if part == 'y' else 2}}})" for part in order)
        if not (match := re.fullmatch(pattern, text)):
            return _NO_DATE
        numbers, month = list(match.groups()), 0
    elif DAY.fullmatch(text):
        numbers = re.findall(r"[0-9]+", text)
        month = max(map(parts.month_number, re.findall(r"[A-Za-z]+", text)), default=0)
        if "q" in text.lower():
            month = 3 * int(numbers.pop()) - 2
        if len(numbers) == 1 or len(numbers[0]) == 4 or (month and order == "ymd"):
            order = "yd" if month else "ymd"
        elif month or len(numbers) == 2:
            order = "dy" if month else "my"
        if month and order == "yd" and len(numbers[-1]) == 4:
            numbers.reverse()
    else:
        return _NO_DATE
    pieces = dict(zip(order, numbers, strict=False))
    if len(pieces["y"]) not in (2, 4):
        return _NO_DATE
    month = month or int(pieces["m"])
    return int(pieces["y"]), month, int(pieces.get("d", 1)), len(pieces["y"]) == 2


def _settle(
    name: str, cells: Cells, lines: Column, valid: dict[str, Column], reading: Reading
) -> str:
    """The one order that the dates bear out."""
    if "dmy" in valid and re.match(r"\d+\W*[A-Za-z]{3}", sample_of(cells)[0]):
        return "dmy"  # 01-Jan-12, as spreadsheets write it
    first = next(iter(valid.values()))
    differ = np.flatnonzero(np.any([d != first for d in valid.values()], 0) & ~np.isnat(first))
    tests: dict[str, Callable[[Column], object]] = {
        "makes every cell a date": lambda dates: differ.size or dates is first,
        "spaces them evenly": parts.evenly_spaced,
        # A few dates can be in sequence by chance.
        "keeps them in sequence": lambda dates: parts.direction(dates) and len(set(cells)) >= 12,
    }
    for reason, test in tests.items():
        if len(orders := [order for order, dates in valid.items() if test(dates)]) == 1:
            read = f"Read the dates in {quoted(name)} as {_ORDERS[orders[0]]}"
            reading.note(f"{read}, the only order that {reason}.")
            return orders[0]
    row = differ[0]
    days = " or ".join(f"{d[row].astype('datetime64[D]')} ({o})" for o, d in valid.items())
    raise reading.error(
        f"in column {quoted(name)}, {quoted(cells[row])} may be {days}. "
        f"Give the order, as in {flag('dates', next(iter(valid)))}.",
        lines[row],
    )


def _one_zone(
    name: str, dates: Column, clocks: Column, offsets: Column, reading: Reading
) -> Column:
    """Clock times as written, unless a change of offset would break their spacing."""
    zones = np.unique(offsets[~np.isnan(offsets)])
    if zones.size > 1 and np.ptp(clocks) > 0:
        reading.note(f"The times in {quoted(name)} have several offsets, and were put in UTC.")
        reading.offsets[name], reading.shifts[name] = 0, np.nan_to_num(offsets)
        return parts.later(dates, -np.nan_to_num(offsets))
    if zones.size == 1:
        reading.offsets[name] = int(zones[0])
    if zones.any():
        reading.note(f"The times in {quoted(name)} are local: their offset from UTC was left off.")
    return dates
