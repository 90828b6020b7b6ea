"""Names of columns that are periods in turn, as a grid has: months, hours, days or years."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from covary.engine.dates.parts import clock_seconds
from covary.files.tables.reading import Column
from covary.files.tables.stamps import clock_and_zone, is_clock, is_date
from covary.files.tables.words import folded, month_number

_NUMBERED = re.compile(r"(\D{0,12}?)(\d{1,4})(\D{0,2}| \[YR\d{4}\])", re.ASCII)


class Periods(NamedTuple):
    kind: str  # month, quarter, clock, date, year or number
    names: list[str]
    values: Column  # for a clock its seconds, for a date nothing, and otherwise its number


def periods_in(names: Sequence[str]) -> Periods | None:
    """The most names of one kind, if there are three or more. Others may stand between them."""
    found = [Periods("date", own := list(filter(is_date, names)), np.zeros(len(own)))]
    months = [name for name in names if month_number(name)]
    found.append(Periods("month", months, np.array(list(map(month_number, months)))))
    if clocks := list(filter(is_clock, names)):
        seconds = clock_seconds([clock_and_zone(name)[0] for name in clocks])[0]
        found.append(Periods("clock", clocks, seconds))
    numbered = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    stem: Callable[[re.Match[str]], str] = lambda match: folded(match[1])  # noqa: E731
    for start, group in groupby(sorted(numbered, key=stem), stem):
        matches = list(group)
        values = np.array([int(match[2]) for match in matches])
        if kind := _kind_of_numbers(start, values):
            found.append(Periods(kind, [match[0] for match in matches], values))
    best = max(found, key=lambda periods: len(periods.names))
    return best if len(set(best.names)) == len(best.names) >= 3 else None


def _kind_of_numbers(start: str, values: Column) -> str | None:
    steps = np.diff(values)
    if ((values > 1500) & (values < 2300)).all():
        in_turn = len(steps) and ((steps > 0).all() or (steps < 0).all())
        return "year" if in_turn and np.median(np.abs(steps)) in (1, 5, 10) else None
    if values[0] > 1 or (steps != 1).any():
        return None
    return "quarter" if len(values) == 4 and start.strip() in ("q", "qtr", "quarter") else "number"
