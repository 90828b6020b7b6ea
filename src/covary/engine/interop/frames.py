"""Samples as tidy columns, and the replications of a table's rows."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from covary.engine.dates.calendar import Calendar
from covary.engine.dates.rows import dates_in, require_rising
from covary.engine.dates.values import Dates
from covary.errors import CovaryError
from covary.numerics import Array

#: The columns that place a row. Each takes a leading underscore if a model has its name.
PLACES = ("replication", "step", "date")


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


def time_ordered(table: Any, names: Collection[str], argument: str) -> Dates | None:
    """The dates of a table's rows, if it has any. Each replication's must be in order."""
    if dates := dates_in(table):
        paths = paths_in(replications_in(table, names), dates.instants, argument)
        require_rising(np.atleast_2d(paths), argument)
    return dates
