"""A long table, whose rows take turns among several series."""

import numpy as np

from covary.data.labels import advice_on, may_be_label, tells_series_apart, times_repeat
from covary.data.roles import why_not_measured
from covary.engine.dates.changes import clock_changes
from covary.files.tables.cells import sample_of
from covary.files.tables.packed import distinct
from covary.files.tables.reading import Cells, Column, Reading, counted, listed, quoted
from covary.files.tables.table import Table
from covary.files.tables.words import YEAR, is_named


def label_of(table: Table, cells: dict[str, Cells], reading: Reading) -> str | None:
    """The column that tells apart the rows of one date, if there is one; with a note of it."""
    counter, times = _times(table)
    if times is None or (counter and not is_named(counter, YEAR)) or not times_repeat(times):
        return None
    times = times[np.argsort(table.lines)]  # as the cells are
    for name, own in cells.items():
        if name.lower().lstrip("_") in ("replication", "run"):  # a fit tells those apart itself
            return None
        sample = sample_of(own)
        few = len(set(sample)) < len(sample) and name not in (table.date_column, *table.times)
        if few and may_be_label(name) and tells_series_apart(distinct(own)[1], times):
            reading.note(advice_on(name))
            return name
    return None


def _times(table: Table) -> tuple[str | None, Column | None]:
    """The rows' dates, or else the name and the values of a column that counts years or steps."""
    if table.dates is not None:
        return None, table.dates
    for pattern in YEAR, "time|time period|period|step|t|day|week|month|hour":
        for name, own in table.columns.items():
            if is_named(name, pattern) and own.dtype == float and not np.isnan(own).any():
                return name, own
    return None, None


def widened(table: Table, by: str, reading: Reading) -> Table:
    """With a row for each time, and a column for each label and measurement."""
    if (blank := np.flatnonzero(_are_missing(table.columns[by]))).size:
        message = f"column {quoted(by)} is empty, so the row belongs to no series."
        raise reading.error(f"{message} Name one, or remove the row.", table.lines[blank[0]])
    labels, series = distinct([as_label(own) for own in table.columns[by]])
    counter, times = _times(table)
    rows = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
    names = _measurements(table, [by, counter or ""], series, reading)
    reading.check_width(len(labels) * len(names))
    keys = np.zeros(len(series), int) if times is None else times.copy()
    for own in rows:
        if times is None:
            keys[own] = np.arange(len(own))
        elif times.dtype.kind == "M" and (behind := clock_changes(times[own])) is not None:
            keys[own] += behind  # the hour that repeats has two rows
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    reading.check_spread(len(first) * len(labels) * len(names), len(series) * len(names))
    _require_one_each(place * len(labels) + series, table, by, reading)

    result = table.of_rows(first)
    columns = {counter: result.columns[counter]} if counter else {}
    for name in names:
        kind = table.columns[name].dtype
        for label, own in zip(labels, rows, strict=True):
            column = np.full(len(first), None if kind.kind == "O" else np.nan).astype(kind)
            column[place[own]] = table.columns[name][own]
            columns[label if len(names) == 1 and label != counter else f"{name} {label}"] = column
    matched = " The table has no dates, so their rows were matched in turn." * (times is None)
    made = f"{counted(len(labels), 'column')} of {'each of ' * (len(names) > 1)}{listed(names)}"
    reading.note(f"Made {made}, by {quoted(by)}.{matched}")
    return result.changed(columns=columns, times=(counter,) if counter else (), indexes=())


def as_label(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _are_missing(column: Column) -> Column:
    return np.array([own is None for own in column]) if column.dtype == object else column != column


def _measurements(table: Table, used: list[str], series: Column, reading: Reading) -> list[str]:
    """The columns that were asked for, or else those of numbers that vary within a series."""
    others = [name for name in table.columns if name not in used]
    if reading.columns is not None and (asked := [n for n in others if n in reading.columns]):
        return asked
    others = [name for name in others if name not in table.unmeasured]
    numeric = [name for name in others if table.columns[name].dtype == float]
    firsts = np.unique(series, return_index=True)[1][series]

    def varies(name: str) -> bool:
        own = table.columns[name]
        is_index = why_not_measured(name, own) == "an index" and len(numeric) > 1
        return not is_index and not np.array_equal(own, own[firsts], equal_nan=True)

    if not (names := list(filter(varies, numeric)) or numeric):
        raise reading.error(f"there is no column of numbers to share out by {quoted(used[0])}.")
    if left := [name for name in others if name not in names]:
        reading.note(f"Left out {listed(left)}, since only measurements are made into columns.")
    return names


def _require_one_each(slots: Column, table: Table, by: str, reading: Reading) -> None:
    order = np.argsort(slots, kind="stable")
    if (again := np.flatnonzero(np.diff(slots[order]) == 0)).size:
        first, second = order[again[0] : again[0] + 2]
        label = quoted(as_label(table.columns[by][second]))
        raise reading.error(
            f"{label} has a row for this time already, on {reading.unit} {table.lines[first]}. "
            "Remove one, or give --by (in Python, by=) the column that tells them apart.",
            table.lines[second],
        )
