"""Dates as users give them."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from covary.errors import CovaryError
from covary.numerics import Array

DAY = 86_400
WEEK = 7 * DAY
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)")


def seconds(count: Array) -> Array:
    """A number of seconds, as a duration."""
    return np.asarray(count).astype("m8[s]")


def time_of_day(dates: Array) -> Array:
    """In seconds from midnight."""
    return dates.astype("M8[s]").astype(int) % DAY


def weekday(dates: Array) -> Array:
    """0 for Monday."""
    return (dates.astype("M8[D]").astype(int) + 3) % 7


def day_of_month(dates: Array) -> Array:
    """From 1."""
    return (dates.astype("M8[D]") - dates.astype("M8[M]")).astype(int) + 1


def in_month(months: Array, day: int) -> Array:
    """That day of each month, or its last."""
    following = (months + np.timedelta64(1, "M")).astype("M8[D]")
    wanted = months.astype("M8[D]") + np.timedelta64(day, "D")
    return np.minimum(wanted, following) - np.timedelta64(1, "D")


def fixed_zone(offset: Array) -> str:
    """The name of the clock that is always so far ahead of UTC."""
    hours, minutes = divmod(abs(ahead := int(seconds(offset).astype(int))) // 60, 60)
    return f"UTC{'-' if ahead < 0 else '+'}{hours:02}:{minutes:02}"


@dataclass(frozen=True)
class Dates:
    """Clock times, with what their source knew of their zone and their frequency."""

    local: Array
    offsets: Array | None = None  # from UTC
    zone: str | None = None  # such as "Europe/Berlin"
    frequency: Any = None  # pandas' own

    @classmethod
    def of(cls, values: Any) -> "Dates | None":
        """From dates, periods or ISO text, in any library's array; None if they are not dates."""
        if hasattr(values, "levels"):  # a MultiIndex
            levels = map(values.get_level_values, range(values.nlevels))
            return next(filter(None, map(cls.of, levels)), None)
        if hasattr(own := getattr(values, "array", values), "start_time"):  # periods
            return cls(_in_seconds_or_finer(np.asarray(own.to_timestamp())))
        if zone := _zone_of(values):
            return cls._zoned(values, zone)
        array = np.asarray(values)
        if array.ndim != 1:
            return None
        if array.dtype.kind == "M":
            return cls(_in_seconds_or_finer(array), frequency=getattr(values, "freq", None))
        return cls._parsed(array) if array.dtype.kind in "OU" and array.size else None

    @classmethod
    def of_index(cls, table: Any) -> "Dates | None":
        """Those of a pandas frame or series, with any offset that `read_table` noted for them."""
        dates = cls.of(table.index) if hasattr(table, "iloc") else None
        return dates and dates.ahead_by(table.attrs.get("utc_offset"))

    def ahead_by(self, offset: int | None) -> "Dates":
        """The same, so many seconds ahead of UTC, unless they have a zone already."""
        if offset is None or self.offsets is not None:
            return self
        return Dates(self.local, seconds(np.full(len(self), offset)), None, self.frequency)

    @classmethod
    def _zoned(cls, values: Any, zone: Any) -> "Dates":
        import pandas

        if hasattr(values, "array"):
            index = pandas.DatetimeIndex(values)
        else:  # Polars and Arrow hand over UTC
            index = pandas.DatetimeIndex(np.asarray(values), tz="UTC").tz_convert(zone)
        local = _in_seconds_or_finer(np.asarray(index.tz_localize(None)))
        offsets = seconds(local - np.asarray(index.tz_convert(None)))
        return cls(local, offsets, _name_of(index.tz), getattr(values, "freq", None))

    @classmethod
    def _parsed(cls, items: Array) -> "Dates | None":
        texts, zoned = [], []
        try:
            for item in items:
                if isinstance(item, str) and _WITH_OFFSET.fullmatch(item):
                    item = datetime.fromisoformat(item)
                if getattr(item, "tzinfo", None):
                    zoned.append(item)
                    item = item.replace(tzinfo=None)
                if not ISO_DATE.fullmatch(text := str(item)):
                    return None
                texts.append(text)
            local = np.array(texts, "M8[us]")
        except ValueError:
            return None
        if len(zoned) < len(items):
            return cls(local)
        offsets = seconds([item.utcoffset().total_seconds() for item in zoned])
        return cls(local, offsets, _name_of(zoned[0].tzinfo))

    def __len__(self) -> int:
        return len(self.local)

    def __getitem__(self, rows: Any) -> "Dates":
        offsets = None if self.offsets is None else self.offsets[rows]
        return Dates(self.local[rows], offsets, self.zone, self.frequency)

    @property
    def instants(self) -> Array:
        """Times that rise even while the clocks go back."""
        return self.local if self.offsets is None else self.local - self.offsets

    def on_clock(self, zone: str | None) -> Array:
        """What a clock in `zone` shows. Times without a zone are taken to be on it already."""
        if zone is None or self.offsets is None:
            return self.local
        import pandas

        try:
            moved = pandas.DatetimeIndex(self.instants, tz="UTC").tz_convert(zone)
        except (KeyError, ValueError):
            raise CovaryError(f"The time zone {zone!r} is not known on this machine.") from None
        return np.asarray(moved.tz_localize(None))


def _in_seconds_or_finer(dates: Array) -> Array:
    return dates.astype(np.result_type(dates.dtype, "M8[s]"))


def _zone_of(values: Any) -> Any:
    """pandas, Polars and Arrow each keep it in the array's type."""
    kind = getattr(values, "dtype", None) or getattr(values, "type", None)
    kind = getattr(kind, "pyarrow_dtype", kind)
    return getattr(kind, "tz", None) or getattr(kind, "time_zone", None)


def _name_of(zone: Any) -> str | None:
    return getattr(zone, "key", None) or getattr(zone, "zone", None)
