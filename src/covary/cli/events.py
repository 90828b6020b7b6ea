"""The log that a table holds, and lengths of time as flags give them."""

import re
from typing import Annotated, Any

import numpy as np
import typer

from covary.cli.table import ReadingFlags, names_in
from covary.data.events.log import Log
from covary.data.events.reading import log_of_counts, log_of_times, require_one_log
from covary.engine.arrays import brief
from covary.engine.dates import parts
from covary.engine.dates.values import DAY, WEEK, Dates, seconds
from covary.errors import CovaryError, DataError
from covary.files.tables import Table
from covary.processes.arrivals.process import Arrivals

Time = Annotated[
    str | None, typer.Option(help="For arrivals, the column of times. By default, the dates.")
]
Counts = Annotated[
    str | None, typer.Option(help="For arrivals, a column of counts, if a row is an interval.")
]

_UNITS = {"second": 1, "sec": 1, "minute": 60, "min": 60, "hour": 3600, "day": DAY, "week": WEEK}
_UNITS |= {name[0]: length for name, length in _UNITS.items()}


def length_in(text: str, flag: str, *, dated: bool) -> float:
    """From a number, or for dates from such as 90min and 7d."""
    found = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", text.lower())
    unit = found and (found[2].removesuffix("s") if len(found[2]) > 2 else found[2])
    if not found or not 0 < float(found[1]) < np.inf or (unit and not (dated and unit in _UNITS)):
        units = (
            "of seconds, or one with s, min, h, d or w" if dated else "in the data's unit of time"
        )
        raise CovaryError(f"{flag} must be a positive number {units}; found {text!r}.")
    return float(found[1]) * _UNITS.get(unit or "s", 1)


def log_in(
    path: str,
    reading: ReadingFlags,
    time: str | None,
    marks: str | None,
    counts: str | None,
    interval: str | None = None,
    model: Arrivals | None = None,
) -> tuple[Log, float | None]:
    """It, and the `interval`. Without `marks`, they are any `model`'s."""
    table = reading.load(path)
    require_one_log(table.columns)
    zone, names = model and model.clock.zone, names_in(marks) if marks else []
    if model and not marks and table.columns.keys() >= set(model.names[1:]):
        names = list(model.names[1:])
    for name in filter(None, [*names, time != table.date_column and time, counts]):
        if name not in table.columns:
            raise DataError(
                f"{table.source} has no column {name!r}; found {brief(list(table.columns))}."
            )
    times: Any
    if time in (None, table.date_column) and table.dates is not None:
        time, times = table.date_column, _dates(table)
    elif counts is None or time is not None:
        time = time or _only_time(table, names)
        times = Dates.of(own := table.columns[time]) or own
        if own.dtype == object and table.dates is not None and not isinstance(times, Dates):
            clock = parts.clock_seconds([cell or "?" for cell in own])[0]
            times = Dates(parts.later(table.dates.astype("M8[D]").astype("M8[s]"), clock))
    else:
        times = None
    dated = isinstance(times, Dates)
    width = length_in(interval, "--interval", dated=dated) if interval else None
    if counts is None:
        log = log_of_times(times, {name: table.columns[name] for name in names} or None, zone)
    elif names:
        raise CovaryError("--marks needs a row for each arrival, so it cannot go with --counts.")
    else:
        known = {"counts": table.columns[counts]} | ({"time": times} if dated else {})
        length = width or (None if dated or not model else float(model.interval))
        log, width = log_of_counts(known, length, zone)[0], None
    what = f"Counts from column {counts!r}" if counts else "A row for each arrival"
    told = f"{what} of {table.source}" + f", timed by {time!r}" * bool(time) + "."
    notes = (note for note in table.notes if table.offsets is None or "UTC" not in note)
    return log.noting(told, *notes), width


def _dates(table: Table) -> Dates:
    """On the clock that the file had."""
    assert table.dates is not None
    if table.offsets is None:
        return Dates(table.dates).ahead_by(table.utc_offset)
    return Dates(table.dates + seconds(table.offsets), seconds(table.offsets))


def _only_time(table: Table, marks: list[str]) -> str:
    others = [name for name in table.columns if name not in marks]
    found = [name for name in others if name.lower().lstrip("_") == "time"] or others
    if len(found) != 1:
        raise DataError(f"{table.source} has no dates. Give --time one of {brief(found)}.")
    return found[0]
