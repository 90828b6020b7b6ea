"""Samples as tidy columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covary.engine.calendar import Calendar
from covary.engine.dates import as_dates
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.numerics import Array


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
    if clash := index.keys() & columns.keys():
        raise CovaryError(
            f"A model's column cannot be named {clash.pop()!r} in a table. Rename it."
        )
    return index | {name: np.asarray(values).ravel() for name, values in columns.items()}


def paths_in(table: Any, values: Array, argument: str) -> Array:
    """The values of a table's rows; if it has a column of replications, one path for each."""
    if "replication" not in table.columns:
        return values
    numbers = np.asarray(table["replication"])
    counts = np.unique(numbers, return_counts=True)[1]
    if len(set(counts)) > 1:
        raise CovaryError(f"{argument} must have the same number of rows for each replication.")
    return values[np.argsort(numbers, kind="stable")].reshape(len(counts), -1, *values.shape[1:])


def rows_in(table: Any, paths: Array, width: int) -> Array:
    """The inverse of `paths_in`, with a column for each of a step's values."""
    rows = paths.reshape(-1, width)
    if "replication" not in table.columns:
        return rows
    return rows[np.argsort(np.argsort(np.asarray(table["replication"]), kind="stable"))]


def dates_in(table: Any) -> Array | None:
    """The dates of a table's rows: its index, or a tidy frame's column."""
    if "date" in getattr(table, "columns", ()):
        return as_dates(table["date"])
    return as_dates(table.index) if hasattr(table, "iloc") else None


def last_date(history: Any) -> Any:
    """The date at which a history ends, if it has dates."""
    if (dates := dates_in(history)) is None or not len(dates):
        return None
    if dates.max() > dates[-1]:
        raise DataError(
            f"history must have its oldest first; it ends at {dates[-1]}, and holds {dates.max()}. "
            "Sort it by date."
        )
    return dates[-1]


def warn_of_skips(history: Any, calendar: Calendar, order: int) -> None:
    """Warn if the last `order` rows of a dated history are not consecutive steps."""
    if order < 2 or (dates := dates_in(history)) is None or not len(dates):
        return
    paths = paths_in(history, dates, "history") if hasattr(history, "columns") else dates
    recent = np.atleast_2d(paths)[:, -order:]
    if len(skips := np.argwhere(np.diff(calendar.steps(recent)) != 1)):
        path, row = skips[-1]
        earlier, later = np.datetime_as_string(recent[path, row : row + 2], "auto")
        warn(
            f"history goes from {earlier} to {later}, which are not one step apart but are taken "
            f"to be. Pass the rows from {later} on: a history may be shorter than the order.",
            FitWarning,
        )
