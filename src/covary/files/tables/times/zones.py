"""Times of day with their zones, and putting a column of times on one clock."""

from typing import NamedTuple

import numpy as np

from covary.engine.dates import parts
from covary.engine.dates.values import DAY
from covary.files.tables.reading import Column, Reading, quoted
from covary.files.tables.stamps import ZONES, clock_and_zone

_SEVERAL_ZONES = {"CST", "AST", "BST"}  # each is known only beside its partner, such as CDT


class Clocks(NamedTuple):
    """The different cells of a column of times of day, and the place of each row's among them."""

    seconds: Column  # since midnight, or NaN for what is no time
    offsets: Column  # from UTC, or NaN if unsaid
    zones: list[str]
    places: Column

    @classmethod
    def of(cls, cells: list[str], places: Column) -> "Clocks":
        clocks, zones = map(list, zip(*map(clock_and_zone, cells), strict=True))
        seconds, offsets = parts.clock_seconds(clocks)
        # In 05:00-06:00, what passes for an offset ends a range if it moves with the start.
        lengths = (-offsets - seconds)[~np.isnan(offsets)] % DAY
        if len(lengths) > 1 and np.ptp(lengths) <= 60 and np.nanmax(seconds) > np.nanmin(seconds):
            offsets = np.full(len(cells), np.nan)
        return cls(seconds, offsets, zones, places)

    def offsets_at(self, times: Column) -> Column:
        """Each row's, from its digits or the name of its zone."""
        names = set(self.zones) - {""}
        known = {} if len(names) == 1 and names <= _SEVERAL_ZONES else ZONES
        named = np.array([3600 * known.get(zone, np.nan) for zone in self.zones])
        offsets = np.where(np.isnan(self.offsets), named, self.offsets)[self.places]
        for name in (name for name in names if "/" in name and not name.isupper()):
            rows = np.isin(self.places, np.flatnonzero(np.array(self.zones) == name))
            if (rows := rows & np.isnan(offsets)).any():
                offsets[rows] = _offsets_in(name, times[rows])
        return offsets


def _offsets_in(zone: str, times: Column) -> Column:
    """By the rules of a zone such as Europe/Paris, or NaN if they cannot place every time."""
    import pandas

    try:
        placed = pandas.DatetimeIndex(times).tz_localize(zone, ambiguous="infer")
    except Exception:  # pandas has raised errors of pytz's, zoneinfo's and its own
        return np.full(len(times), np.nan)
    return (times - np.asarray(placed.tz_convert(None))) / np.timedelta64(1, "s")


def on_one_clock(name: str, times: Column, clocks: Clocks, reading: Reading) -> Column:
    """Times as written, unless a change of offset would break their spacing."""
    if not any(clocks.zones) and np.isnan(clocks.offsets).all():
        return times
    offsets = clocks.offsets_at(times)
    said, seen = offsets[~np.isnan(offsets)], times[~np.isnat(times)]
    if said.size and np.ptp(said) and np.ptp(seen - seen.astype("M8[D]")):
        reading.note(f"The times in {quoted(name)} have several offsets, and were put in UTC.")
        reading.offsets[name], reading.shifts[name] = 0, np.nan_to_num(offsets)
        return parts.later(times, -np.nan_to_num(offsets))
    if said.size and not np.ptp(said):
        reading.offsets[name] = int(said[0])
    if said.any():
        reading.note(f"The times in {quoted(name)} are local: their offset from UTC was left off.")
    elif not said.size:
        zone = quoted(max(clocks.zones))
        reading.note(f"The times in {quoted(name)} are as written: {zone} gives no one offset.")
    return times
