"""The model's interval: short enough to hold a few arrivals, and a whole part of the cycle."""

import math
from collections.abc import Sequence

import numpy as np

from covary.data.events.log import Log
from covary.engine.limits import require_at_most
from covary.errors import DataError
from covary.fitting import thresholds
from covary.fitting.arrivals.cycles import is_multiple

_CELLS = (288, 1440, 2880, 8640, 17_280)  # of a cycle: for a day, from 5 minutes to 5 seconds
_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 86_400)


def interval_for(log: Log, cycles: Sequence[float], given: float | None) -> float:
    """The longest that a typical arrival shares with only a few others, within the limits."""
    if given:
        return _checked(given, log, cycles)
    options = _of_cycle(log, cycles) if cycles else _of_no_cycle(log)
    for width in options:
        counts = log.counts(width)
        if (
            np.median(np.repeat(counts, np.ceil(counts * 1e5 / log.size).astype(int)))
            <= thresholds.IN_INTERVAL
        ):
            return width
    return options[-1]


def _checked(width: float, log: Log, cycles: Sequence[float]) -> float:
    if cycles and not is_multiple(cycles[0], width):
        raise DataError(f"interval must divide the cycle of {cycles[0]:g}; found {width:g}.")
    tick = log.resolution
    if tick and width < 10 * tick and not is_multiple(width, tick):
        raise DataError(
            f"interval must be a multiple of {tick:g}, to which the times are rounded; found "
            f"{width:g}."
        )
    _require_few(width, log, cycles)
    return width


def _require_few(width: float, log: Log, cycles: Sequence[float]) -> None:
    rates, intervals = (round(min(own / width, 1e18)) for own in (max(cycles, default=0), log.end))
    require_at_most(rates, thresholds.MOST_RATES, "The number of intervals in a cycle")
    require_at_most(intervals, thresholds.MOST_INTERVALS, "The number of intervals in the log")


def _of_cycle(log: Log, cycles: Sequence[float]) -> list[float]:
    tick, day = log.resolution, cycles[0]
    cells: Sequence[int] = _CELLS
    if tick and is_multiple(day, tick):
        ticks = round(day / tick)
        cells = [n for n in _CELLS if ticks % n == 0]
        cells = cells or [n for n in range(1, min(ticks, 1440) + 1) if ticks % n == 0][-1:]
    elif tick:
        cells = [n for n in _CELLS if day / n >= 10 * tick] or [int(day / (10 * tick))]
    most = min(thresholds.MOST_RATES * day / cycles[-1], thresholds.MOST_INTERVALS * day / log.end)
    coarser = [n for n in range(2, cells[0]) if cells[0] % n == 0]
    allowed = [n for n in cells if n <= most] or [n for n in coarser if n <= most][-1:]
    allowed = allowed or [(*coarser, cells[0])[0]]
    _require_few(day / allowed[0], log, cycles)
    return [day / n for n in allowed]


def _of_no_cycle(log: Log) -> list[float]:
    tick, span = log.resolution, log.end - log.windows[0, 0]
    longest = min(span / 16, 4 * thresholds.IN_INTERVAL * log.recorded / log.size)
    shortest = max(log.end / thresholds.MOST_INTERVALS, tick, longest / 1000)
    powers = range(first := math.floor(math.log10(shortest / (tick or 1))), max(first + 5, 20))
    ladder = [(tick or 1) * digit * 10.0**power for power in powers for digit in (1, 2, 5)]
    if log.is_dated and (not tick or is_multiple(86_400, tick)):
        clock = [own for own in _SECONDS if not tick or is_multiple(own, tick)]
        days = [86_400 * 2.0**power for power in range(1, 20)]
        ladder = sorted({tick, *(own for own in ladder if own < 1), *clock, *days})
    ladder = [float(f"{own:.15g}") for own in ladder if own >= shortest]
    return [own for own in ladder[::-1] if own <= longest] or ladder[:1]
