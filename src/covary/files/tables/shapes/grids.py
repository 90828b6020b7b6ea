"""A grid of periods, such as a row for each year and a column for each month."""

from typing import NamedTuple

import numpy as np

from covary.engine.dates import parts
from covary.engine.dates.values import DAY, day_of_month
from covary.files.tables.periods import Periods, periods_in
from covary.files.tables.reading import Column, Reading, counted, flag, listed, quoted
from covary.files.tables.shapes.long import as_label
from covary.files.tables.table import Table
from covary.files.tables.times.dates import read_dates
from covary.files.tables.words import DAY as DAY_NAME
from covary.files.tables.words import YEAR, is_named

_STACK = "--stack (in Python, stack=True)"


class Grid(NamedTuple):
    periods: Periods
    dates: Column | None  # of each cell
    used: list[str]  # the columns that date the rows
    what: str  # a column stands for


def note_grid(table: Table, reading: Reading) -> None:
    periods = _periods(table, reading)
    if periods and periods.kind in ("year", "date") and table.dates is None:
        reading.note(f"The columns are times. To make each row a series, give {_STACK}.")
    elif periods and (grid := _dated(table, periods)).dates is not None:
        reading.note(f"The columns are {grid.what}. To read them as one series, give {_STACK}.")


def stacked(table: Table, reading: Reading) -> Table:
    """One series, along each row in turn. If the columns are whole dates, one for each row."""
    if (periods := _periods(table, reading)) is None:
        raise reading.error(
            f"{_STACK} needs columns of numbers that are named for periods, such as months, hours "
            f"or years. Its columns are {listed(table.columns)}."
        )
    values = np.stack([table.columns[name] for name in periods.names], axis=1)
    if periods.kind in ("year", "date"):
        return _transposed(table, periods, values, reading)
    grid = _dated(table, periods)
    rows, values = np.repeat(np.arange(len(values)), values.shape[1]), values.ravel()
    kept = np.ones(len(values), bool) if grid.dates is None else ~np.isnat(grid.dates.ravel())
    if (stray := np.flatnonzero(~kept & ~np.isnan(values))).size:
        name, value = periods.names[stray[0] % len(periods.names)], values[stray[0]]
        raise reading.error(
            f"column {quoted(name)} holds {value:g} for a day that the calendar lacks. If that "
            f"means missing, give {flag('missing', as_label(value))}.",
            table.lines[rows[stray[0]]],
        )
    order = np.flatnonzero(kept)
    if grid.dates is not None:
        order = order[np.argsort(grid.dates.ravel()[order], kind="stable")]
    seen = np.flatnonzero(~np.isnan(values[order]))
    inner = order[seen[0] : seen[-1] + 1] if seen.size else order
    labels = [name for name in table.columns if name == reading.by]
    used = {*periods.names, *grid.used, *labels, *table.times}
    told = f"Stacked the columns {quoted(periods.names[0])} to {quoted(periods.names[-1])}"
    told += f" as {grid.what}" if grid.dates is not None else ", row by row"
    if left := [name for name in table.columns if name not in used]:
        told += f", without {listed(left)}"
    if empty := len(order) - len(inner):
        told += f". Left out {counted(empty, 'empty cell')} at the ends"
    reading.note(f"{told}.")
    columns = {name: table.columns[name][rows[inner]] for name in labels}
    dates = None if grid.dates is None else grid.dates.ravel()[inner]
    columns["value"] = values[inner]
    return Table(table.source, columns, dates, None, table.lines[rows[inner]])


def _periods(table: Table, reading: Reading) -> Periods | None:
    names = [name for name, own in table.columns.items() if own.dtype == float]
    if not reading.headless:
        return periods_in(names)
    if _year_column(table) == "x0" and len(names) in (13, 14):  # and perhaps the year's total
        return Periods("month", names[1:13], np.arange(1, 13))
    names = [name for name in names if name not in table.times]
    return Periods("number", names, np.arange(1, len(names) + 1)) if len(names) > 2 else None


def _year_column(table: Table) -> str | None:
    """The one that is named so, or else the first if it holds years."""
    for name in [*(n for n in table.columns if is_named(n, f"(.* )?({YEAR})")), *table.columns][:1]:
        own = table.columns[name]
        if own.dtype == float and np.all((own > 1000) & (own < 2300) & (own % 1 == 0)):
            return name
    return None


def _dated(table: Table, periods: Periods) -> Grid:
    """With the date of each cell, if the rows' dates and the columns' periods make one."""
    kind, steps, count = periods.kind, periods.values, len(periods.names)
    if table.dates is not None:
        starts = table.dates[:, None]
        if kind == "clock":  # 00:00 after 23:30 ends the day
            steps = steps + DAY * np.append(0, np.cumsum(np.diff(steps) < -DAY / 2))
            return Grid(periods, parts.later(starts, steps), [], "times of day")
        if kind == "number" and 28 <= count <= 31 and (day_of_month(table.dates) == 1).all():
            dates = parts.later(starts, DAY * (steps - steps[0]))
            dates[dates.astype("M8[M]") != starts.astype("M8[M]")] = np.datetime64("NaT", "s")
            return Grid(periods, dates, [], "the days of a month")
        if kind == "number" and count in (24, 48, 96, 144, 288):
            # An hour's number is its time, as in a column of hours. Shorter periods start at 0:00.
            steps = steps if count == 24 else steps - steps[0]
            return Grid(periods, parts.later(starts, steps * DAY / count), [], "times of day")
    elif (year := _year_column(table)) and (kind in ("month", "quarter") or count == 12):
        months = steps if kind == "month" else (steps - steps[0]) * 12 // count + 1
        # A year of October to September is named for the one in which it ends.
        turns = np.append(0, np.cumsum(np.diff(months) < 0))
        years = table.columns[year][:, None] + turns - turns[-1]
        day = next((name for name in table.columns if is_named(name, DAY_NAME)), None)
        days = table.columns[day][:, None] if day and table.columns[day].dtype == float else 1
        what = "quarters" if kind == "quarter" else "months"
        what += " of a year that is named for its end" * bool(turns[-1])
        if kind != "clock" and turns[-1] < 2:
            dates = parts.compose(*np.broadcast_arrays(years, months, days))
            return Grid(periods, dates, [year, day or ""], what)
    return Grid(periods, None, [], "periods")


def _transposed(table: Table, periods: Periods, values: Column, reading: Reading) -> Table:
    """Each row as a column, named by `by` or by the first column that tells the rows apart."""
    reading.check_width(len(values))
    others = [name for name in table.columns if name not in periods.names]
    options = sorted(others, key=lambda name: table.columns[name].dtype != object)
    for label in [reading.by] if reading.by in others else options:
        names = [as_label(own) for own in table.columns[str(label)]]
        if len(set(names)) == len(names) and not {"None", "nan", "year"} & set(names):
            break
    else:
        if len(values) > 1:
            raise reading.error(
                f"to name each row's series, {_STACK} needs a column in which all rows differ, "
                f"and {quoted(reading.by) + ' is not one' if reading.by else 'there is none'}."
            )
        label, names = None, ["value"]
    lines, dates = np.full(len(periods.names), table.lines[0] - 1), None
    if periods.kind == "date":
        dates = read_dates("the header", periods.names, lines, reading)
    order = np.argsort(periods.values if dates is None else dates, kind="stable")
    columns = {"year": periods.values[order].astype(float)} if periods.kind == "year" else {}
    columns |= dict(zip(names, values[:, order], strict=True))
    named = f", named by {quoted(label)}" if label else ""
    left = [name for name in others if name != label]
    without = f", without {listed(left)}" * bool(left)
    reading.note(f"Made each row a series{named}{without}.")
    return Table(table.source, columns, None if dates is None else dates[order], None, lines)
