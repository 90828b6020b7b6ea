"""Noticing a long table, in which several series share their dates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from covary.numerics import Array

_ROWS_AT_A_TIME = 1.3  # on average, below which the dates only repeat now and then
_LEAST_FILLED = 0.6  # the share of the pairs of a date and a label that have a row
_PART_OF_TIME = re.compile(r"quarter|month|week|day|hour|minute|period|season|time", re.IGNORECASE)


def may_be_label(name: str) -> bool:
    """The weeks of a year also have one row each, and are no series."""
    return not _PART_OF_TIME.fullmatch(name)


def times_repeat(times: Array) -> bool:
    if np.all(times[1:] > times[:-1]):
        return False
    ordered = np.sort(times)
    different = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
    return 2 < different <= len(times) / _ROWS_AT_A_TIME


def tells_series_apart(codes: Array, times: Array) -> bool:
    """Whether labels, numbered from 0, each have one row at most times and seldom two."""
    different, places = np.unique(times, return_inverse=True)
    count = int(codes.max()) + 1
    if count < 2 or len(times) < _LEAST_FILLED * count * len(different):
        return False
    return len(np.unique(places * count + codes)) >= 0.98 * len(times)


def label_in(columns: Mapping[str, Any], times: Array, known: str | None) -> str | None:
    """The column of a long table that names its series. One that is `known` may have been cut."""
    if not times_repeat(times):
        return None
    for name, column in columns.items():
        labels = np.asarray(column)
        labels = labels.astype(str) if labels.dtype == object else labels
        usable = labels.shape == times.shape and may_be_label(name)
        if usable and tells_series_apart(np.unique(labels, return_inverse=True)[1], times):
            return name
    return None if known in columns else known


def advice_on(label: str) -> str:
    shell = f'"{label}"' if " " in label else label
    return (
        f"Each time has a row for each value of {label!r}, so several series are mixed in one. To "
        f'give each its own column, read the file with by="{label}", or on the command line '
        f"--by {shell}."
    )
