"""The dates of a table's rows, and whether paths of them follow on."""

from typing import Any

import numpy as np

from covary.engine.arrays import in_memory
from covary.engine.dates.calendar import Calendar
from covary.engine.dates.timing import time_order
from covary.engine.dates.values import Dates
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.numerics import Array

_TIME_NAMES = ("date", "time", "datetime", "timestamp", "when", "day", "month", "period")


def dates_in(table: Any) -> Dates | None:
    """The dates of a table's rows, if it has any: a tidy frame's column, its index, or another."""
    labels = list(getattr(table, "columns", ()))
    tidy = (Dates.of(table[name]) for name in ("_date", "date") if name in labels)
    found = next(filter(None, tidy), None) or Dates.of_index(table)
    # Further along a row, a date is a detail, such as when a bill falls due.
    others = (c for i, c in enumerate(labels) if not i or str(c).lower() in _TIME_NAMES)
    typed = (Dates.of(table[label]) for label in others if _holds_dates(table[label]))
    return found or next((own for own in typed if own and not np.isnat(own.local).any()), None)


def _holds_dates(column: Any) -> bool:
    return str(getattr(column, "dtype", "")).lower().startswith(("date", "timestamp", "period"))


def require_rising(paths: Array, argument: str) -> None:
    """Refuse a path whose dates are out of order."""
    for path in paths[np.any(paths[:, 1:] < paths[:, :-1], axis=1)]:
        if time_order(path)[1] or path.max() > path[-1]:
            row = np.argmax(path[1:] < path[:-1])
            earlier, later = np.datetime_as_string(path[row : row + 2], "auto")
            raise DataError(
                f"{argument} must have its oldest first, and it goes from {earlier} back to "
                f"{later}. Sort it by date."
            )


def warn_of_skips(recent: Array, calendar: Calendar) -> None:
    """Warn if the last dates of a history are not consecutive steps."""
    if len(skips := np.argwhere(np.diff(calendar.steps(recent)) != 1)):
        path, row = skips[-1]
        earlier, later = np.datetime_as_string(recent[path, row : row + 2], "auto")
        warn(
            f"history goes from {earlier} to {later}, which are not one step apart but are taken "
            f"to be. Pass the rows from {later} on: a history may be shorter than the order.",
            FitWarning,
        )


def first_date(table: Any, calendar: Calendar | None) -> Array | None:
    """That of a table whose paths each follow the calendar, if both have dates."""
    if not (calendar and (found := dates_in(in_memory(table)))):
        return None
    steps = calendar.steps(dates := calendar.read(found))
    if np.any((np.diff(steps) != 1) & (steps[1:] != steps[0])):
        raise CovaryError("The dates of x skip some of the model's. Pass each stretch alone.")
    return dates[0]
