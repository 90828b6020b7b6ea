"""Finding the calendar that a record's dates follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from covary.engine.dates.calendar import MONDAY, Calendar, Fine, Regular, within_nanoseconds
from covary.engine.dates.parts import MONTHS
from covary.engine.dates.schedule import WEEKDAYS, Schedule, offset_named
from covary.engine.dates.values import (
    DAY,
    WEEK,
    day_of_month,
    in_month,
    seconds,
    time_of_day,
    weekday,
)
from covary.numerics import Array

_BY_CHANCE = 1e-4  # below this probability, a time that never occurs is taken to be closed
_LEAST_REGULAR = 1 / 3  # the share of neighbours that must be one step apart
_LEAST_ON_RULE = 0.6  # the share of monthly dates on a rule, where holidays move the rest
_TRIED = 24  # dates, on which a rule is tried before its table is made


def calendar_of(dates: Array, frequency: Any = None) -> Calendar | None:
    """The calendar that starts with these rising dates and holds them all, if they are regular.

    A part of the week that never occurs has no steps, so it is not missing. pandas' `frequency`
    settles what the dates alone leave open.
    """
    if len(dates) < 3 or not np.all(dates[1:] > dates[:-1]):
        return None
    if np.any(np.diff(dates) % seconds(1)):
        return _if_regular(_fine(dates), dates)
    if np.any(dates != dates.astype("M8[us]")):  # nanoseconds cannot count the years to come
        return None
    dates = dates.astype("M8[s]" if dates[0] == dates[0].astype("M8[s]") else "M8[us]")
    plain = _if_regular(_monthly(dates) or _weekly(dates), dates)
    stated = None if frequency is None else Schedule.following(frequency, dates[0])
    if stated and stated.holds(dates):
        ahead = np.arange(min(stated.cycle, 5000) + 1)
        same = plain and not stated.holidays and np.all(plain.dates(ahead) == stated.dates(ahead))
        return plain if same else stated
    exact = [plain] if plain and plain.holds(dates) else []
    if not exact or _length(exact[0], dates) > len(dates):
        exact += (own for own in _schedules(dates) if own.holds(dates))
    if exact:
        return min(exact, key=lambda own: _length(own, dates))
    return _business_months(plain, dates) if plain and plain.by_month else plain


def _length(calendar: Calendar, dates: Array) -> int:
    """The steps that the dates span."""
    return int(calendar.steps(dates[-1:])[0]) + 1


def _if_regular(calendar: Calendar | None, dates: Array) -> Calendar | None:
    regular = calendar and np.mean(np.diff(calendar.steps(dates)) == 1) >= _LEAST_REGULAR
    return calendar if regular else None


def _fine(dates: Array) -> Fine | None:
    step = int(np.gcd.reduce(np.diff(dates).astype("m8[ns]").astype(int)))
    return Fine(str(dates[0]), step) if within_nanoseconds(dates) and step < 1 << 40 else None


def _gaps(dates: Array) -> Array:
    return seconds(np.diff(dates)).astype(int)


def _monthly(dates: Array) -> Regular | None:
    gaps, months, days = _gaps(dates), dates.astype("M8[M]"), day_of_month(dates)
    apart, step = np.diff(months).astype(int), int(np.gcd.reduce(gaps))
    at_end = in_month(months, 31) == dates.astype("M8[D]")
    even = np.ptp(gaps) == 0 or (step >= 4 * WEEK and step % WEEK == 0)
    if gaps.min() < 25 * DAY or apart.min() < 1 or (even and np.ptp(days) and not at_end.all()):
        return None
    day = 31 if at_end.mean() > 0.5 else int(np.bincount(days).argmax())
    start = in_month(months[0], day) + (dates[0] - dates[0].astype("M8[D]"))
    return Regular(str(start), int(np.gcd.reduce(apart)), day)


def _weekly(dates: Array) -> Regular:
    step = int(np.gcd.reduce(_gaps(dates)))
    stretches = () if DAY % step else _stretches(dates.astype("M8[s]"), step)
    return Regular(str(dates[0]), step, None, stretches)


def _stretches(dates: Array, step: int) -> tuple[tuple[int, int], ...]:
    """The parts of the week that are left by those absent too often for chance."""
    steps, phases = np.divmod((dates - MONDAY).astype(int), step)
    places = np.arange(count := WEEK // step)
    seen = np.bincount(steps % count, minlength=count).reshape(7, -1)
    chances = ((steps[-1] - places) // count - (steps[0] - 1 - places) // count).reshape(7, -1)
    closed = np.zeros(seen.shape, bool)
    # A weekday is closed if it is missed three times, and a Saturday or Sunday if once.
    closed[~seen.any(axis=1) & (chances.min(axis=1) >= [3] * 5 + [1] * 2)] = True
    if len(np.unique(dates.astype("M8[D]"))) > 2:
        used = np.flatnonzero(seen.any(axis=0))
        closed[:, : used[0]] = closed[:, used[-1] + 1 :] = True
    closed |= _absent(seen.sum(axis=0), np.sum(chances * ~closed, axis=0))
    closed |= _absent(seen, chances * ~closed)
    edges = np.flatnonzero(np.diff(closed.ravel(), prepend=True, append=True)).reshape(-1, 2)
    ends = (edges - [0, 1]) * step + phases[0]
    return tuple(map(tuple, ends.tolist())) if closed.any() else ()


def _absent(seen: Array, chances: Array) -> Array:
    """Which times are never seen, though the others seldom go missing."""
    others = seen > 0
    missing = (np.sum((chances - seen)[others]) + 1) / (np.sum(chances[others] - 1) + 1)
    return ~others & (chances >= 3) & (missing**chances < _BY_CHANCE)


def _rules(dates: Array) -> Iterator[str]:
    """pandas' names for those that may have given the dates."""
    least, days, day = _gaps(dates).min() / DAY, day_of_month(dates), WEEKDAYS[weekday(dates[0])]
    if np.ptp(time_of_day(dates)):
        yield from ["bh"] * bool(least > 1 / 24 and not np.any(_gaps(dates) % 3600))
        return
    if least > 1:
        yield "B"
    if np.mean(_gaps(dates)) > 10 * DAY:
        inner = np.unique(days[days < 28])
        for end, middles in (("S", inner[inner > 1]), ("E", inner)):
            yield from [f"SM{end}-{middle}" for middle in middles] * (len(middles) == 1)
    if least >= 25:
        yield from ("BME", "BMS", f"LWOM-{day}")
        yield from [f"WOM-{(days[0] + 6) // 7}{day}"] * int(days[0] <= 28)
    if least >= 13 * 7:  # fiscal years of 52 or 53 weeks, and their quarters
        for rule in (f"{kind}-{month[:3].upper()}-{day}" for kind in "NL" for month in MONTHS):
            yield from (f"RE-{rule}", *(f"REQ-{rule}-{long}" for long in (4, 1, 2, 3)))


def _schedules(dates: Array) -> Iterator[Calendar]:
    """Each rule that the first dates follow, with the longest step that reaches all."""
    for rule in _rules(dates):
        from pandas import Timestamp

        offset = offset_named(rule)
        if not all(offset.is_on_offset(Timestamp(date)) for date in dates[:_TRIED]):
            continue
        if every := Schedule.following(offset, dates[0]):
            stride = int(np.gcd.reduce(every.steps(dates)))
            if found := _if_regular(Schedule.following(stride * offset, dates[0]), dates):
                yield found


def _business_months(plain: Calendar, dates: Array) -> Calendar:
    """First or last business days, if the dates are those but for holidays; or else `plain`."""
    if np.all(weekday(dates) < 5):
        roll: Any
        for day, roll, rule in ((31, "backward", "BME"), (1, "forward", "BMS")):
            days = np.busday_offset(in_month(dates.astype("M8[M]"), day), 0, roll)
            if np.mean(days == dates.astype("M8[D]")) >= _LEAST_ON_RULE:
                time = time_of_day(dates[0])
                return Schedule(str(days[0] + seconds(time)), plain.step, rule, (int(time),))
    return plain
