"""Placing rows in time, so that a missing date becomes a gap."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from covary.engine.arrays import brief
from covary.engine.dates.calendar import Calendar
from covary.engine.dates.changes import clock_changes
from covary.engine.dates.inference import calendar_of
from covary.engine.dates.values import DAY, Dates, fixed_zone, seconds
from covary.errors import CovaryError, DataError
from covary.numerics import Array

_MOST_STEPS = 10_000_000  # to which missing dates may stretch a run
# Rows that go back over their dates are taken to mean it if they rise for so many rows at a time,
# on average. Shuffled ones rise for two.
_SHORTEST_PASS = 5
_FEWEST_EVENTS = 50

LIKE_EVENTS = (
    "The rows look like a log of events, and this fit ignores when they came. To model that, with "
    "the columns as marks, use fit_arrivals, or on the command line `covary fit-arrivals`."
)


class Timing(NamedTuple):
    rows: Array  # in time order
    steps: Array  # of each of those, from 0
    calendar: Calendar | None = None
    notes: tuple[str, ...] = ()
    shifts: Array | None = None  # that put each row's time on the calendar's clock, if it changed

    def laid_out(self, values: Array) -> Array:
        """The rows' values with one row for every step, which is NaN if it is missing."""
        grid = np.full((self.steps.max(initial=-1) + 1, *values.shape[1:]), np.nan)
        grid[self.steps] = values[self.rows]
        return grid


def timings(times: Sequence[Dates | Array | None], counts: Sequence[int]) -> list[Timing]:
    """Each run's, from its dates or its years, if it has them."""
    for own in times:
        if isinstance(own, Dates) and (blank := np.flatnonzero(np.isnat(own.local))).size:
            raise DataError(f"Row {blank[0] + 1} has no date. Give it one, or remove it.")
    offsets = [own.offsets for own in times if isinstance(own, Dates) and own.offsets is not None]
    distinct = np.unique(np.concatenate(offsets)) if offsets else np.zeros(0)
    # Runs that each lie between two changes of the clocks are regular in local time.
    apart = len(distinct) > 1 and not any(np.any(own != own[:1]) for own in offsets)
    standard = None if apart or not len(distinct) else distinct[0]
    return [_timing(own, count, standard) for own, count in zip(times, counts, strict=True)]


def time_order(times: Array) -> tuple[Array, str | None]:
    """The rows from the oldest on, and a note if they came otherwise."""
    in_turn = np.arange(len(times))
    if not np.any(times[1:] < times[:-1]) or _goes_over_again(times):
        return in_turn, None
    if not np.any(times[1:] > times[:-1]) or _goes_over_again(times[::-1]):
        return in_turn[::-1], "The newest row came first, so the rows were reversed."
    note = "The rows were out of order, so they were sorted by date."
    return np.argsort(times, kind="stable"), note


def _goes_over_again(times: Array) -> bool:
    """Whether the rows go back only as a clock does, or as several series one below another do."""
    starts = np.flatnonzero(times[1:] < times[:-1]) + 1
    if len(times) < _SHORTEST_PASS * (len(starts) + 1):
        return False
    _, first, place = np.unique(times, return_index=True, return_inverse=True)
    passes = np.searchsorted(starts, np.arange(len(times)), "right")
    again = passes[first][place] < passes
    return bool(again[starts].all() or again.mean() > 0.25)


def _timing(times: Dates | Array | None, count: int, standard: Array | None) -> Timing:
    in_turn = np.arange(count)
    if times is None or count < 3:
        return Timing(in_turn, in_turn)
    instants = times.instants if isinstance(times, Dates) else times
    rows, note = time_order(instants)
    notes, ordered = tuple(filter(None, [note])), instants[rows]
    if not np.all(ordered[1:] > ordered[:-1]):
        if isinstance(times, Dates) and (found := _across_changes(ordered, rows, notes)):
            return found
        return Timing(rows, in_turn, None, (*notes, *_taken_in_turn("Some dates repeat", ordered)))
    calendar, steps = None, ordered - ordered[0]
    if isinstance(times, Dates):
        calendar, on_clock = _calendar(times[rows], standard)
        if calendar is None:
            notes += _taken_in_turn("The dates are not regular", ordered)
            return Timing(rows, in_turn, None, notes)
        steps = calendar.steps(on_clock)
        notes += _clock_notes(times[rows], on_clock, calendar)
    steps //= np.gcd.reduce(steps)
    if steps[-1] > max(_MOST_STEPS, 4 * count):
        raise DataError(
            f"The {count:,} dates span {steps[-1]:,} steps, from {ordered[0]} to {ordered[-1]}. "
            "Check the first and the last."
        )
    return Timing(rows, steps, calendar, notes)


def _across_changes(local: Array, rows: Array, notes: tuple[str, ...]) -> Timing | None:
    """That of times that are regular, but for the changes of a clock whose zone is not known."""
    if (shifts := clock_changes(local)) is None or not calendar_of(local + shifts):
        return None
    steady = _timing(Dates(local + shifts), len(local), None)
    day = local[np.argmax(local[1:] <= local[:-1])].astype("M8[D]")
    note = (
        f"The clocks go back on {day}, so the hour that repeats counts twice. The model's dates "
        "are on the clock of the last row."
    )
    return steady._replace(rows=rows, notes=(*notes, note), shifts=shifts)


def _calendar(dates: Dates, standard: Array | None) -> tuple[Calendar | None, Array]:
    """That of rising dates, and the dates on its clock: the local one, or `standard` from UTC.

    Days and opening hours follow the local clock. A record that runs round the clock does not.
    """
    local = calendar_of(dates.local, dates.frequency)
    if dates.offsets is None:
        return local, dates.local
    if standard is not None:
        steady = dates.instants + standard
        same = np.array_equal(steady, dates.local)
        if (found := local if same else calendar_of(steady)) and (
            local is None
            or (found.is_round_the_clock and found.shortest_gap >= local.shortest_gap)
            or found.steps(steady[-1:]) < local.steps(dates.local[-1:])
        ):
            return dataclasses.replace(found, zone=fixed_zone(standard)), steady
    if local and local.shortest_gap < DAY:
        local = dataclasses.replace(local, zone=dates.zone)
    return local, dates.local


def _clock_notes(dates: Dates, on_clock: Array, calendar: Calendar) -> tuple[str, ...]:
    if not np.array_equal(on_clock, dates.local):
        times = f"its times and the model's are all in standard time, {calendar.zone}"
        return (f"The clocks change within the record, so {times}.",)
    fixed = dates.zone not in (None, "UTC") and calendar.zone not in (None, dates.zone)
    return (f"The times are at {calendar.zone}, which a fit keeps when the clocks change.",) * fixed


def _taken_in_turn(reason: str, times: Array) -> tuple[str, ...]:
    """The note; and `LIKE_EVENTS` if they are times of day, whose gaps vary as arrivals' do."""
    notes, gaps = (f"{reason}, so each row counts as one step.",), np.diff(np.unique(times))
    if (
        times.dtype.kind != "M"
        or len(gaps) < _FEWEST_EVENTS
        or np.median(gaps := gaps / seconds(1)) >= DAY
    ):
        return notes
    is_steady = np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.2) > 0.8
    return notes if is_steady else (*notes, LIKE_EVENTS)


def calendar_after(dates: Any) -> Calendar:
    """The calendar whose step 0 follows the last of a user's regular dates."""
    if (found := Dates.of(dates)) and not np.isnat(found.local).any():
        [timing] = timings([found], [len(found)])
        if timing.calendar:
            return timing.calendar.moved(int(timing.steps[-1]) + 1)
    raise CovaryError(f"dates must be three or more regular dates; found {brief(dates)}.")
