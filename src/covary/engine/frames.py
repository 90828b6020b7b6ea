"""Samples as tidy columns, and the replications and dates of a table's rows."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from covary.engine.dates.calendar import Calendar
from covary.engine.dates.timing import time_order
from covary.engine.dates.values import Dates
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.numerics import Array

#: The columns that place a row. Each takes a leading underscore if a model has its name.
PLACES = ("replication", "step", "date")
_TIME_NAMES = ("date", "time", "datetime", "timestamp", "when", "day", "month", "period")


def place_name(place: str, names: Collection[str]) -> str:
    """What one of `PLACES` is called beside a model's columns."""
    return place_name("_" + place, names) if place in names else place


def tidy(
    columns: dict[str, Array], numbers: Sequence[int] | None, first: int, calendar: Calendar | None
) -> dict[str, Array]:
    """Columns of shape (replications, steps) laid end to end, after replication, step and date.

    `numbers` is None if no replications were asked for.
    """
    count, steps = next(iter(columns.values())).shape
    index: dict[str, Any] = {"step": np.tile(np.arange(first, first + steps), count)}
    if calendar:
        index["date"] = np.tile(calendar.dates(np.arange(first, first + steps)), count)
    if numbers is not None:
        index = {"replication": np.repeat(np.array(numbers, np.int64), steps)} | index
    index = {place_name(place, columns): values for place, values in index.items()}
    return index | {name: np.asarray(values).ravel() for name, values in columns.items()}


def replications_in(table: Any, names: Collection[str]) -> Array | None:
    """The replication of each row, if a table for a model with these names has them."""
    name = place_name("replication", names)
    return np.asarray(table[name]) if name in getattr(table, "columns", ()) else None


def paths_in(numbers: Array | None, values: Array, argument: str) -> Array:
    """The values of a table's rows; if those have replication `numbers`, one path for each."""
    if numbers is None:
        return values
    counts = np.unique(numbers, return_counts=True)[1]
    if len(set(counts)) > 1:
        raise CovaryError(f"{argument} must have the same number of rows for each replication.")
    return values[np.argsort(numbers, kind="stable")].reshape(len(counts), -1, *values.shape[1:])


def rows_in(numbers: Array | None, paths: Array, width: int) -> Array:
    """The inverse of `paths_in`, with a column for each of a step's values."""
    rows = paths.reshape(-1, width)
    return rows if numbers is None else rows[np.argsort(np.argsort(numbers, kind="stable"))]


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


def require_time_order(table: Any, names: Collection[str], argument: str) -> None:
    """Refuse a path whose dates are out of order."""
    if dates := dates_in(table):
        paths = np.atleast_2d(paths_in(replications_in(table, names), dates.instants, argument))
        for path in paths[np.any(paths[:, 1:] < paths[:, :-1], axis=1)]:
            if time_order(path)[1] or path.max() > path[-1]:
                row = np.argmax(path[1:] < path[:-1])
                earlier, later = np.datetime_as_string(path[row : row + 2], "auto")
                raise DataError(
                    f"{argument} must have its oldest first, and it goes from {earlier} back to "
                    f"{later}. Sort it by date."
                )


def warn_of_skips(history: Any, names: Collection[str], calendar: Calendar, order: int) -> None:
    """Warn if the last `order` rows of a dated history are not consecutive steps."""
    if order < 2 or not (dates := dates_in(history)):
        return
    paths = paths_in(replications_in(history, names), calendar.read(dates), "history")
    recent = np.atleast_2d(paths)[:, -order:]
    if len(skips := np.argwhere(np.diff(calendar.steps(recent)) != 1)):
        path, row = skips[-1]
        earlier, later = np.datetime_as_string(recent[path, row : row + 2], "auto")
        warn(
            f"history goes from {earlier} to {later}, which are not one step apart but are taken "
            f"to be. Pass the rows from {later} on: a history may be shorter than the order.",
            FitWarning,
        )
