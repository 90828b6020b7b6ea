"""From a user's timestamps, numbers or counts to a `Log`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from covary.data.events.log import Log
from covary.data.events.marks import MarkTable, columns_in
from covary.data.roles import as_numbers
from covary.engine.arrays import as_real, brief, in_memory, is_traced
from covary.engine.dates.values import DAY, Dates
from covary.errors import DataError
from covary.numerics import Array

_SECOND = np.timedelta64(1, "s")
_LONGEST_CHANGE = 7200  # seconds, by which clocks move


def log_of_times(given: Any, marks: Any = None, zone: str | None = None) -> Log:
    """Dates with a zone are put on the clock of `zone`, or else left on their own."""
    column, dates, notes = _times_in(given)
    if dates is not None:
        dates = _on_clock(dates, zone)
        _require_times(np.isnat(dates.local))
        times, origin, resolution = _in_seconds(dates.local)
    else:
        values = _numbers(column, "times")
        _require_times(~np.isfinite(values))
        origin = float(values.min())
        times, resolution = values - origin, _resolution(np.unique(values))
    table = None if marks is None else MarkTable.of(marks, len(times))
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times, kind="stable")
        times, table = times[order], table and table.of_rows(order)
        if dates is None or np.any(dates.instants[1:] < dates.instants[:-1]):
            notes.append("The rows were out of order, so they were sorted by time.")
    if times[0] == times[-1]:
        raise DataError(f"All {len(times):,} arrivals have the same time, so they have no rate.")
    # Between its first arrival and its last, a log has one gap too few.
    margin = (times[-1] - times[0]) / (len(times) - 1) / 2
    margin = resolution * math.floor(margin / resolution) if resolution else margin
    low, high = times[0] - margin, times[-1] + resolution + margin
    if dates is not None:
        low, high = max(low, 0), min(high, (times[-1] // DAY + 1) * DAY)
    elif origin >= 0:
        low = max(low, -origin)
    fields = resolution, np.array([[low, high]]), origin, dates is not None
    log = Log(
        times + resolution / 2, None, *fields, dates.zone if dates else None, table, tuple(notes)
    )
    return _across_changes(log, dates) if dates else log.measured_from(origin + low)


def _times_in(given: Any) -> tuple[Any, Dates | None, list[str]]:
    """The column of times, and its dates if it has them."""
    if isinstance(given, Dates):
        return None, given, []
    if is_traced(given):
        raise DataError("times cannot be traced: fit outside jit, vmap and grad.")
    given, notes = in_memory(given), []
    if hasattr(given, "columns") or isinstance(given, Mapping):
        notes = list(map(str, getattr(given, "attrs", {}).get("notes", ())))
        columns = columns_in(given) if len(getattr(given, "columns", given)) else {}
        require_one_log(columns)
        if dates := Dates.of_index(given):
            return None, dates, notes
        named = [name for name in columns if name.lower().lstrip("_") == "time"]
        found = named or [name for name, own in columns.items() if Dates.of(own)] or list(columns)
        if len(found) != 1:
            raise DataError(
                f"times must be one column, such as log['time']; found the columns {brief(found)}."
            )
        given = columns[found[0]]
    dates = Dates.of(given) if np.ndim(given) == 1 else None
    if dates is None and hasattr(given, "iloc") and Dates.of_index(given):
        raise DataError(
            "times has dates in its index, and numbers as its values. For a log, pass its .index; "
            "for counts in each interval, pass it as counts=."
        )
    return given, dates, notes


def require_one_log(columns: Mapping[str, Any]) -> None:
    """Refuse a table of several replications, whose arrivals would be taken as one crowd."""
    if "replication" in columns and len(set(np.asarray(columns["replication"]).tolist())) > 1:
        raise DataError("The log has several replications, which share their times. Choose one.")


def _numbers(given: Any, name: str) -> Array:
    cells = np.asarray(given) if np.ndim(given) == 1 and not hasattr(given, "detach") else given
    if getattr(getattr(cells, "dtype", None), "kind", "") == "m":
        return cells / _SECOND
    values = as_numbers(cells, name) if np.ndim(cells) == 1 else None
    if values is None:
        raise DataError(
            f"{name} must be one column of dates or numbers, with none missing; found "
            f"{brief(given)}. For dates in another form, use read_table or pandas.to_datetime."
        )
    return values


def _require_times(faulty: Array) -> None:
    if faulty.any():
        raise DataError(f"Row {faulty.argmax() + 1} has no time. Give it one, or remove it.")
    if len(faulty) < 2:
        raise DataError(f"A fit needs at least two arrivals; found {len(faulty)}.")


def _on_clock(dates: Dates, zone: str | None) -> Dates:
    if dates.offsets is None or zone in (None, dates.zone):
        return dates
    local = dates.on_clock(zone)
    return Dates(local, local - dates.instants, zone)


def _in_seconds(local: Array) -> tuple[Array, float, float]:
    """Those since the first midnight; that midnight; and what they were rounded to."""
    midnight = local.min().astype("M8[D]")
    since = local - midnight
    unit = np.ones((), since.dtype)
    tick = math.gcd(int(np.gcd.reduce(since.astype(np.int64))), int(DAY * _SECOND / unit))
    resolution = float(tick * unit / _SECOND)
    return since / _SECOND, float(midnight.astype(int) * DAY), resolution * (resolution > 1e-6)


def _resolution(distinct: Array) -> float:
    """The coarsest grid that holds every number, unless it is too fine to tell from rounding."""
    if len(distinct) < 3:
        return 0.0
    gaps, error = np.diff(distinct), 4 * np.spacing(np.abs(distinct).max())
    least = float(gaps.min())
    decimals = 10.0 ** (math.floor(math.log10(least * 1.001)) - np.arange(4))
    for tick in (float(f"{least:.6g}"), 1 / max(round(1 / least), 1), *decimals):
        if tick > 1e3 * error and np.abs(gaps - tick * np.round(gaps / tick)).max() <= error:
            return float(tick)
    return 0.0


def _across_changes(log: Log, dates: Dates) -> Log:
    """Less each hour that the clock skips or repeats, so that every other keeps its time of day."""
    if dates.offsets is None or np.all(dates.offsets == dates.offsets[0]):
        return log
    order = np.argsort(dates.instants, kind="stable")
    instants, offsets = dates.instants[order], dates.offsets[order]
    spans, origin = [], np.datetime64(int(log.origin), "s")
    for row in np.flatnonzero(offsets[1:] != offsets[:-1]):
        change = _change_between(instants[row], instants[row + 1], dates.zone)
        spans.append(np.sort((change + offsets[row : row + 2] - origin) / _SECOND))
    lengths, starts = np.ptp(spans, axis=1), np.array(spans)[:, 0]
    if lengths.max() > _LONGEST_CHANGE or np.any(np.diff(starts) < DAY):
        raise DataError(
            "The times are in several zones, so they have no one time of day. Convert them to one, "
            "as in pandas.to_datetime(times, utc=True).tz_convert(zone)."
        )
    kept = log.without(np.array(spans))
    lost = f", with {log.size - kept.size:,} arrivals" * (kept.size < log.size)
    return kept.noting(
        "The profile follows the local clock. Left out: the hour that it skips or repeats on "
        f"{', '.join(log.when(start, 'D') for start in starts)}{lost}."
    )


def _change_between(before: Array, after: Array, zone: str | None) -> Array:
    """When the offset changed. Without a zone's rules, the last whole hour stands in."""
    hours = np.arange(before.astype("M8[h]"), after.astype("M8[h]") + np.timedelta64(1, "h"))
    hours = hours.astype("M8[s]")
    ahead = Dates(hours, np.zeros(len(hours), "m8[s]")).on_clock(zone) - hours
    changed = np.flatnonzero(ahead != ahead[0])
    return hours[changed[0]] if changed.size else hours[-1]


def log_of_counts(given: Any, interval: float | None, zone: str | None = None) -> tuple[Log, int]:
    """It; and for a matrix, whose rows are taken one after another, the length of a row."""
    column, dates, notes = _counts_in(given)
    counts = as_real(column, "counts")
    row = counts.shape[1] * (min(counts.shape) > 1) if counts.ndim == 2 else 0
    seen = ~np.isnan(counts := counts.ravel() if counts.ndim == 2 else counts)
    if counts.ndim != 1:
        raise DataError(f"counts must be one series; found shape {counts.shape}.")
    if (wrong := seen & ~((counts >= 0) & (counts < 2**53) & (counts == counts.round()))).any():
        raise DataError(
            f"counts must be whole numbers from 0 up; found {counts[wrong][0]:g} in row "
            f"{wrong.argmax() + 1}." + " The limit is 2**53." * bool(counts[wrong][0] >= 2**53)
        )
    if (total := counts[seen].sum()) < 2:
        raise DataError(f"A fit needs at least two arrivals; found {total:.0f}.")
    origin, places = 0.0, np.arange(len(counts))
    if dates is not None:
        dates = _on_clock(dates, zone)
        origin, interval, places = _places(dates, interval)
    elif interval is None:
        interval = 1.0
        notes.append(
            "The counts have no dates and no interval=, so the unit of time is one interval."
        )
    shared = np.bincount(inverse := np.unique(places, return_inverse=True)[1])[inverse] > 1
    if shared.any():
        notes.append(f"Left out: {shared.sum():,} counts in hours that the clock repeats.")
    order = np.argsort(places[seen := seen & ~shared])
    places, counts = places[seen][order], counts[seen][order]
    breaks = np.flatnonzero(np.diff(places) > 1)
    windows = np.stack([places[np.append(0, breaks + 1)], places[np.append(breaks, -1)] + 1], 1)
    if dates is not None and breaks.size and counts.min() == 1:
        windows = windows[[0, -1], [0, 1]][None]
        notes.append("No count is 0 and some are 1, so an interval without a row is taken as 0.")
    times, weights = (places[counts > 0] + 0.5) * interval, counts[counts > 0]
    fields = (
        interval,
        windows * float(interval),
        origin,
        dates is not None,
        dates.zone if dates else None,
    )
    return Log(times, weights, *fields, None, tuple(notes)), row


def _counts_in(given: Any) -> tuple[Any, Dates | None, list[str]]:
    if is_traced(given):
        raise DataError("counts cannot be traced: fit outside jit, vmap and grad.")
    given = in_memory(given)
    dates = Dates.of_index(given)
    notes = list(map(str, getattr(given, "attrs", {}).get("notes", ())))
    if not (hasattr(given, "columns") or isinstance(given, Mapping)):
        return given, dates, notes
    columns = columns_in(given)
    found = {name: c if isinstance(c, Dates) else Dates.of(c) for name, c in columns.items()}
    if len(rest := [name for name, own in found.items() if own is None]) != 1:
        raise DataError(
            f"counts must have one column of numbers; found {brief(rest)}. "
            "If each row is a day, pass its .to_numpy(), with interval=."
        )
    return columns[rest[0]], dates or next(filter(None, found.values()), None), notes


def _places(dates: Dates, interval: float | None) -> tuple[float, float, Array]:
    """The first midnight, the interval, and the number of each row's."""
    if (blank := np.isnat(dates.local)).any():
        raise DataError(f"Row {blank.argmax() + 1} has no date. Give it one, or remove it.")
    times, origin, _ = _in_seconds(dates.local)
    gaps, often = np.unique(np.diff(np.unique(times)).round(6), return_counts=True)
    usual = float(gaps[often.argmax()]) if gaps.size else interval or 0
    if interval and gaps.size and not np.isclose(interval, gaps[0]):
        raise DataError(
            f"The rows of counts are {gaps[0]:g} seconds apart, so interval cannot be "
            f"{interval:g}. Leave it out; for longer intervals, sum the counts first."
        )
    interval = interval or usual
    phase = times.min() % interval if interval else 0
    places = (times - phase) / (interval or np.nan)
    if not np.abs(places - places.round()).max() < 1e-4:
        raise DataError(
            f"The dates of counts must be a whole number of intervals apart, of {interval:g} "
            "seconds, which months are not. If each row is one arrival, pass the dates as times."
        )
    places = places.round().astype(np.int64)
    if len(places) - len(np.unique(places)) > (times.max() // (300 * DAY) + 1) * 3600 // interval:
        raise DataError("counts has several rows for one date. Sum them, or choose one series.")
    return origin + phase, interval, places


def marks_among(table: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """The columns of a log that have these names, if it has them all."""
    table = in_memory(table)
    if not names or not (hasattr(table, "columns") or isinstance(table, Mapping)):
        return None
    columns = columns_in(table)
    return {name: columns[name] for name in names} if columns.keys() >= set(names) else None
