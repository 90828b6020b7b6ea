"""Placing rows in time, so that a missing date becomes a gap."""

from typing import Any, NamedTuple

import numpy as np

from covary.engine.calendar import Calendar
from covary.engine.dates import as_dates
from covary.errors import DataError
from covary.numerics import Array

_MOST_STEPS = 10_000_000  # to which missing dates may stretch a run


class Timing(NamedTuple):
    rows: Array  # in time order
    steps: Array  # of each of those, from 0
    calendar: Calendar | None = None
    note: str | None = None

    @classmethod
    def of(cls, times: Array | None, count: int) -> "Timing":
        """From a run's dates or years, if it has them."""
        in_turn = np.arange(count)
        if times is None or count < 3:
            return cls(in_turn, in_turn)
        dated = times.dtype.kind == "M"
        if dated and np.isnat(times).any():
            raise DataError(
                f"Row {np.argmax(np.isnat(times)) + 1} has no date. Give it one, or remove it."
            )
        rows, note = in_turn, None
        if times[0] > times[-1] and np.all(times[1:] <= times[:-1]):
            rows, note = in_turn[::-1], "The newest row came first, so the rows were reversed."
        ordered = np.sort(times)
        if np.any(ordered[1:] == ordered[:-1]):
            return cls(rows, in_turn, None, _taken_in_turn("Some dates repeat", note))
        calendar = Calendar.of(ordered) if dated else None
        if dated and calendar is None:
            return cls(rows, in_turn, None, _taken_in_turn("The dates are not regular", note))
        if np.any(times[rows] != ordered):
            rows, note = (
                np.argsort(times),
                "The rows were out of order, so they were sorted by date.",
            )
        steps = calendar.steps(ordered) if calendar else ordered - ordered[0]
        steps //= np.gcd.reduce(steps)
        if steps[-1] > max(_MOST_STEPS, 4 * count):
            raise DataError(
                f"The {count:,} dates span {steps[-1]:,} steps, from {ordered[0]} to "
                f"{ordered[-1]}. Check the first and the last."
            )
        return cls(rows, steps, calendar, note)


def index_dates(index: Any) -> tuple[Array | None, str | None]:
    """A pandas index as local times; or, with a note, as standard times if local ones repeat."""
    local = as_dates(index)
    if local is None or getattr(index, "tz", None) is None or not index.is_unique:
        return local, None
    if len(np.unique(local)) == len(local):
        return local, None
    universal = np.asarray(index.tz_convert(None))
    note = "The clocks go back within the record, so all its times were put in standard time."
    return universal + np.min(local - universal), note


def _taken_in_turn(reason: str, note: str | None) -> str:
    return f"{note or ''} {reason}, so each row counts as one step.".lstrip()
