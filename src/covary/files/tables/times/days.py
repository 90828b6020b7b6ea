"""The year, month and day of a date, and settling their order."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date

import numpy as np

from covary.engine.dates import parts
from covary.files.tables.cells import MISSING, sample_of
from covary.files.tables.reading import Cells, Column, Reading, flag, quoted
from covary.files.tables.stamps import DAY, day_and_clock
from covary.files.tables.words import month_number

ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_FORMATS = {"dmy": r"(dd|tt|jj)\W?mm\W?(yy|jj|aa)", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}
_NO_DATE = (0, 0, 0, False)


def orders_of(days: list[str], reading: Reading) -> list[str]:
    """The orders worth trying. Digits alone put the year first, if that gives dates."""
    if reading.dates in ORDERS:
        return [str(reading.dates)]
    days = [day for day in days if day not in MISSING]
    if all(re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])", day) for day in days):
        return ["ym"]
    if all(re.fullmatch(r"(\d\d|[12]\d{3})(0[1-9]|1[0-2])[0-3]\d", day) for day in days):
        return ["ymd"]
    return ["ymd"] if all(re.match(r"\d{4}\D", day) for day in days) else list(ORDERS)


def dates_of(days: list[str], order: str) -> tuple[Column, bool]:
    """With NaT for what is no date in that order; and whether a year had two digits."""
    year, month, day, short = np.array([_fields(day, order) for day in days]).T
    if short.any():
        year[short == 1] = parts.full_years(year[short == 1])
    return parts.compose(year, month, day), bool(short.any())


def _fields(text: str, order: str) -> tuple[int, int, int, bool]:
    """Year, month and day, and whether the year has two digits. `order` decides what is open."""
    if len(text) in (6, 8) and text.isascii() and text.isdigit():
        year = 4 if order == "ym" else len(text) - 4
        pattern = "".join(rf"(\d{{{year if part == 'y' else 2}}})" for part in order)
        if not (match := re.fullmatch(pattern, text)):
            return _NO_DATE
        numbers, month = list(match.groups()), 0
    elif not DAY.fullmatch(text):
        return _NO_DATE
    elif "w" in text:
        with suppress(ValueError):
            return *date.fromisocalendar(int(text[:4]), int(text[-2:]), 1).timetuple()[:3], False
        return _NO_DATE
    else:
        numbers = re.findall(r"[0-9]+", text)
        month = max(map(month_number, re.findall(r"[a-z]+", text)), default=0)
        if "q" in text:
            month = 3 * int(numbers.pop(0 if text[0] == "q" else -1)) - 2
        if len(numbers) == 1 or len(numbers[0]) == 4 or (month and order == "ymd"):
            order = "yd" if month else "ymd"
        elif month or len(numbers) == 2:
            order = "dy" if month else "my"
        if month and order == "yd" and len(numbers[-1]) == 4:
            numbers.reverse()
    pieces = dict(zip(order, numbers, strict=False))
    if len(pieces["y"]) not in (2, 4):
        return _NO_DATE
    month = month or int(pieces["m"])
    return int(pieces["y"]), month, int(pieces.get("d", 1)), len(pieces["y"]) == 2


def settle(
    name: str, cells: Cells, lines: Column, valid: dict[str, Column], timed: bool, reading: Reading
) -> str:
    """The one order that the dates bear out. They are `timed` if a day has several times."""
    if "dmy" in valid and re.match(r"\d+\W*[a-z]{3}", day_and_clock(sample_of(cells)[0])[0]):
        return "dmy"  # 01-Jan-12, as spreadsheets write it
    first = next(iter(valid.values()))
    differ = np.flatnonzero(np.any([d != first for d in valid.values()], 0) & ~np.isnat(first))
    above = " ".join([name, *map(" ".join, reading.remarks)]).lower()
    tests: dict[str, Callable[[str, Column], object]] = {
        "makes every cell a date": lambda _, dates: differ.size or dates is first,
        "the header names": lambda order, _: re.search(_FORMATS[order], above),
        "spaces them evenly": lambda _, dates: parts.evenly_spaced(dates),
        # A few dates can be in sequence by chance.
        "keeps them in sequence": lambda _, dates: parts.direction(dates) and len(set(cells)) >= 12,
        "makes the days consecutive": lambda _, dates: timed and _day_by_day(dates),
    }
    for reason, test in tests.items():
        if len(orders := [order for order, dates in valid.items() if test(order, dates)]) == 1:
            read = f"Read the dates in {quoted(name)} as {ORDERS[orders[0]]}"
            reading.note(f"{read}, the only order that {reason}.")
            return orders[0]
    row = differ[0]
    days = " or ".join(f"{d[row].astype('datetime64[D]')} ({o})" for o, d in valid.items())
    raise reading.error(
        f"in column {quoted(name)}, {quoted(cells[row])} may be {days}. "
        f"Give the order, as in {flag('dates', next(iter(valid)))}.",
        lines[row],
    )


def _day_by_day(dates: Column) -> bool:
    steps = np.diff(np.unique(dates[~np.isnat(dates)].astype("M8[D]")).astype(int))
    return bool(steps.size and (steps == 1).all())
