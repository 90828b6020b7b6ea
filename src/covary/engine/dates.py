"""Dates as users give them."""

import re
from typing import Any

import numpy as np

from covary.numerics import Array

DAY = 86_400
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")


def time_of_day(dates: Array) -> Array:
    """In seconds from midnight."""
    return dates.astype("M8[s]").astype(int) % DAY


def weekday(dates: Array) -> Array:
    """0 for Monday."""
    return (dates.astype("M8[D]").astype(int) + 3) % 7


def as_dates(values: Any) -> Array | None:
    """Dates, periods or ISO text as `datetime64`, in local time; None if they are not dates."""
    values = getattr(values, "dt", values) if hasattr(values, "iloc") else values
    if hasattr(values, "to_timestamp") and hasattr(values, "start_time"):
        values = values.to_timestamp()
    elif hasattr(values, "tz"):
        values = values.tz_localize(None)
    array = np.asarray(values)
    if array.dtype.kind == "M" and array.ndim == 1:
        return array.astype(np.result_type(array.dtype, "M8[s]"))
    if array.dtype.kind not in "OU" or array.ndim != 1 or not array.size:
        return None
    if not all(ISO_DATE.fullmatch(_local(item)) for item in array):
        return None
    try:
        return np.array([_local(item) for item in array], "M8[us]")
    except ValueError:
        return None


def _local(item: Any) -> str:
    return str(item.replace(tzinfo=None) if getattr(item, "tzinfo", None) else item)
