"""Telling a table's measurements from its dates, labels and counters."""

import re
from collections.abc import Collection, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from covary.engine.arrays import as_real, brief, is_tensor
from covary.engine.dates.values import Dates
from covary.errors import CovaryError, DataError
from covary.numerics import Array

_COUNTERS = re.compile(
    r"|year|yr|month|day|week|hour|minute|date|datetime|timestamp|index|id|row|rownames"
    r"|unnamed: \d+",
    re.IGNORECASE,
)
_LONGEST_CYCLE = 400


def as_numbers(column: Any, name: str) -> Array | None:
    """A column as floats, with NaN where missing; None if it holds text or dates."""
    try:
        return as_real(column, f"column {name!r}")
    except CovaryError as error:
        if is_tensor(column):
            raise DataError(str(error)) from None
        cells = np.asarray(column)
    if cells.dtype.kind not in "OUT" or cells.ndim != 1:
        return None
    values, words = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells.tolist()):
        try:
            values[row] = float(cell)
        except (TypeError, ValueError):
            if str(cell).strip() not in ("", "None", "<NA>", "NaT"):
                words.append(row)
    if words and len(words) < np.count_nonzero(~np.isnan(values)):
        raise DataError(
            f"Row {words[0] + 1} of column {name!r} holds {brief(cells[words[0]])} among numbers. "
            "Correct it, or make it NaN if the value is missing."
        )
    return None if words else values


def only_dates(subject: str) -> DataError:
    """The error for dates where measurements belong."""
    return DataError(
        f"{subject} holds dates, which say when each row was observed, and no measurements. Choose "
        "a column of numbers. To model the times of events, use fit_arrivals, or on the command "
        "line `covary fit-arrivals`."
    )


def why_not_measured(name: str, column: Any) -> str | None:
    """Why a column is left out unless it is asked for, if it is."""
    values = as_numbers(column, name)
    if values is None:
        return "text" if Dates.of(column) is None else "dates"
    seen = values[~np.isnan(values)]
    if not seen.size:
        return "empty"
    if not np.isfinite(seen).all():
        return None
    if len(seen) > 1 and not np.ptp(seen) and not _COUNTERS.fullmatch(name):
        return "constant"
    if is_counter(seen) or (np.all(seen == np.round(seen)) and _is_named_index(name, seen)):
        return "an index"
    return "repeats exactly" if _repeats(values) else None


def _is_named_index(name: str, whole: Array) -> bool:
    """A count of steps or of replications is a measurement, unless it goes as an index does."""
    if name.lower().lstrip("_") == "step":
        return bool(len(whole) > 1 and np.mean(np.isin(np.diff(whole), (0, 1))) > 0.8)
    if name.lower().lstrip("_") == "replication":
        return _labels_runs(whole)
    return bool(_COUNTERS.fullmatch(name))


def _labels_runs(column: Any) -> bool:
    """Whether a column's values are text, or come in blocks, in turn, or equally often."""
    labels = np.asarray(column)
    if labels.dtype.kind not in "iuf":
        return True
    _, codes, counts = np.unique(labels[labels == labels], return_inverse=True, return_counts=True)
    if not 0 < 2 * len(counts) <= len(codes):
        return False
    moves = np.diff(codes)
    in_blocks, in_turn = np.count_nonzero(moves) < len(counts), np.mean(moves == 1) > 0.4
    return bool(in_blocks or in_turn or np.ptp(counts) <= 1)


def run_column_in(columns: Mapping[str, Any], asked: Collection[str]) -> str | None:
    """The column that tells runs apart unasked: `replication`, or `run` if it labels blocks."""
    for name in ("_replication", "replication"):
        if len(columns) > 1 and name in columns and _labels_runs(columns[name]):
            return name
    for name in columns:
        if name.lower() == "run" and name not in asked and len(columns) > 1:
            labels = list(map(str, np.asarray(columns[name])))
            blocks = sum(1 for _ in groupby(labels))
            if 1 < blocks == len(set(labels)) <= len(labels) / 2:
                return name
    return None


def is_counter(values: Array) -> bool:
    """Whether the values rise or fall in even steps."""
    steps = np.diff(values)
    return bool(len(steps) > 1 and steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _repeats(values: Array) -> bool:
    """Whether the values are a function of the place in a cycle, as a seasonal regressor is."""
    close = 1e-9 * np.ptp(values)
    again = np.abs(values[1 : min(len(values) // 4, _LONGEST_CYCLE)] - values[0]) < close
    periods = np.flatnonzero(again) + 1
    repeats = any(np.all(np.abs(values[p:] - values[:-p]) < close) for p in periods)
    return repeats and bool(np.count_nonzero(values != np.median(values)) > 3)


def years_in(columns: Mapping[str, Any]) -> Array | None:
    """A column of years, if no two rows share one."""
    for name in (name for name in columns if name.lower() in ("year", "yr")):
        years = as_numbers(columns[name], name)
        if years is not None and np.all(np.abs(years) < 1e6) and np.all(years == np.round(years)):
            return years.astype(int) if len(np.unique(years)) == len(years) else None
    return None
