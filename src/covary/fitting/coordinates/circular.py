"""The `circular` argument: an angle becomes a place on the opened circle, or its turns."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from covary.coordinates.maps import Cut, Turn
from covary.data.grid import Grid
from covary.data.observations import Observations
from covary.data.series import correlation
from covary.engine.arrays import as_number, brief
from covary.engine.interop.names import column_number
from covary.errors import CovaryError, DataError
from covary.fitting import thresholds
from covary.fitting.scores import SAMPLED, Scores, memory_of
from covary.numerics import Array

_SECTORS, _MOST_SECTORS = 36, 72
_SHARPNESS = 20.0  # of the von Mises kernel that finds the emptiest direction: 13 degrees wide


def periods_in(circular: Any, names: tuple[str, ...]) -> dict[int, float]:
    """The argument, by the number of each column."""
    if circular is None:
        return {}
    if not isinstance(circular, Mapping):
        if len(names) > 1 or isinstance(circular, bool | str | list | tuple):
            raise CovaryError(
                f"circular must give each angle its period, as in {{{names[-1]!r}: 360}}, or be "
                f"the period of a single series; found {brief(circular)}. On the command line, "
                f"it is --circular {names[-1]}=360."
            )
        circular = {0: circular}
    found = {}
    for key, period in circular.items():
        if isinstance(period, bool) or as_number(period, "A period in circular") <= 0:
            raise CovaryError(f"A period in circular must be above 0; found {brief(period)}.")
        found[column_number(key, names, "circular")] = float(period)
    return found


def angles_for(
    data: Observations, periods: Mapping[int, float], *, in_time: bool
) -> tuple[list[Cut | Turn], list[str]]:
    """The maps, and notes on them."""
    maps: list[Cut | Turn] = []
    notes = []
    for i, period in sorted(periods.items()):
        x, circle = data.values[:, i], _circle(data, i, period)
        if {circle["low"], circle["low"] + period} <= {*data.series[i].ordered[[0, -1]]}:
            notes.append(
                f"In {data.labels[i]}, {circle['low']:g} and {circle['low'] + period:g} are one "
                "direction. If one of them stands for a calm, make it NaN."
            )
        leaders = (own.column for own in maps if isinstance(own, Turn) and own.period == period)
        closeness = {j: _length(x - data.values[:, j], period) for j in leaders}
        leader = next((j for j in closeness if closeness[j] > thresholds.FOLLOWS), None)
        opened = _cut(circle, data, () if leader is None else (leader,))
        goes_round = in_time and leader is None and _goes_round(opened, data)
        maps.append(_turn(circle, data) if goes_round else opened)
    return maps, notes


def _circle(data: Observations, i: int, period: float) -> dict[str, Any]:
    """The range and the rounding that the data use."""
    values = np.unique(data.series[i].values)
    low = -period / 2 if values[0] < 0 else 0.0
    slack = 1e-3 * period  # π may be printed as 3.142
    for value in values[(values < low - slack) | (values > low + period + slack)][:1]:
        raise DataError(
            f"{data.labels[i]} holds {value:g}, and an angle of period {period:g} lies from 0 to "
            f"{period:g}, or from {-period / 2:g} to {period / 2:g}. Correct the value or the "
            "period, or make the value NaN if it is missing."
        )
    top = bool(values[0] > low and values[-1] == low + period)
    grid = (found := Grid.of(values)) and (found.step, found.offset)
    return {"column": i, "period": period, "low": low, "top": top, "grid": grid}


def _length(angles: Array, period: float) -> float:
    """That of their mean unit vector."""
    seen = angles[~np.isnan(angles)]
    return float(abs(np.exp(2j * np.pi * seen / period).mean())) if seen.size else 0.0


def _cut(circle: dict[str, Any], data: Observations, reads: tuple[int, ...]) -> Cut:
    """The circle, opened where the angle is least often."""
    period, low = circle["period"], circle["low"] if not reads else -circle["period"] / 2
    x = data.values[:, circle["column"]] - sum(data.values[:, j] for j in reads)
    counts = np.bincount((x[~np.isnan(x)] / period % 1 * 360).astype(int) % 360, minlength=360)
    apart = np.radians(np.subtract.outer(np.arange(360), np.arange(360)))
    cut = (np.argmin(np.exp(_SHARPNESS * (np.cos(apart) - 1)) @ counts) + 0.5) / 360 * period
    cut = (cut + period / 2 - low) % period + low - period / 2  # the middle is within the range
    if circle["grid"]:
        grid = Grid(*circle["grid"])
        cut = grid.nearest(cut) + grid.step / 2
    return Cut(**circle, reads=reads, cut=float(cut))


def _moves(x: Array, data: Observations) -> Array:
    """From each value to the next."""
    moves = np.diff(x)[data.position[1:] > 0]
    return moves[~np.isnan(moves)]


def _goes_round(opened: Cut, data: Observations) -> bool:
    """Whether the angle crosses any cut so often that its jumps would pass for large moves."""
    x, period = opened.coordinate(data.values), opened.period
    scores = Scores.of(x, np.zeros(len(x), int)).points
    crosses, squares = np.abs(_moves(x, data)) > period / 2, _moves(scores, data) ** 2
    if _length(_moves(scipy.special.ndtr(scores), data), 1) < thresholds.KEEPS_DIRECTION:
        return False
    return bool(squares @ crosses > thresholds.JUMPS * (squares @ ~crosses))


def _turn(circle: dict[str, Any], data: Observations) -> Turn:
    period, values = circle["period"], data.series[circle["column"]].values
    count, origin = _SECTORS, circle["low"]
    if circle["grid"]:  # a sector holds whole steps of the grid, if they fit
        step, offset = circle["grid"]
        steps, origin = round(period / step), offset - step / 2
        sizes = [n for n in range(12, _MOST_SECTORS + 1) if steps % n == 0]
        nearest = min(sizes or [count], key=lambda n: abs(n - count))
        count = steps if steps <= _MOST_SECTORS else nearest
    sectors = ((values - origin) / period % 1 * count).astype(int) % count
    shares = (np.bincount(sectors, minlength=count) + 0.5) / (len(values) + count / 2)
    turn = Turn(**circle, origin=origin, shares=tuple(shares.tolist()))
    return dataclasses.replace(turn, gain=_gain(turn, data))


def _gain(turn: Turn, data: Observations) -> float:
    """The one with which the angle turns as far in a step, on average, as the data's does."""

    def mean_size(moves: Array) -> float:
        return float(np.abs(moves / turn.period - np.round(moves / turn.period)).mean())

    def angle(place: Array) -> Array:
        x = np.interp(place % 1, *turn.edges[::-1])
        return Grid(*turn.grid).nearest(x) if turn.grid else x

    turns = turn.coordinate(data.values)[data.position > 0]
    turns = np.resize(turns[~np.isnan(turns)], max(SAMPLED, len(turns))) / turn.period
    places = np.arange(len(turns)) * (5**0.5 - 1) / 2  # evenly spread, whatever the turns' order
    wanted, before = mean_size(_moves(data.values[:, turn.column], data)), angle(places)

    def error(gain: float) -> float:
        return abs(mean_size(angle(places + gain * turns) - before) - wanted)

    return float(scipy.optimize.minimize_scalar(error, bounds=(0.2, 2), options={"xatol": 1e-3}).x)


def lost_links(data: Observations, turn: Turn, others: list[int], season: Array) -> list[str]:
    """What goes with the direction in the data, and in a model of its turns cannot."""
    angle = 2 * np.pi * turn.place(data.values[:, turn.column])
    parts, one = (np.cos(angle), np.sin(angle)), np.zeros(len(data), int)
    memory = max(memory_of(Scores.of(part, one), data.position)[0] for part in parts)
    links = {}
    for j in others:
        scores = Scores.of(data.values[:, j], season)
        worth = len(data) / min(memory, memory_of(scores, data.position)[0])
        links[data.labels[j]] = math.hypot(*(correlation(p, scores.points) for p in parts)), worth
    if season.any():
        seen = ~np.isnan(angle)
        counts = np.bincount(season[seen])
        means = [np.bincount(season[seen], part[seen]) / counts for part in parts]
        size = np.sqrt(counts @ np.square(means).sum(axis=0) / counts.sum())
        links["the season"] = size, len(data) / memory / len(counts) * thresholds.CHANCE
    return [
        f"The direction in {data.labels[turn.column]} goes with {name}, by a correlation of "
        f"{size:.2f}. It goes all the way round, so the model has its turns, and loses that link. "
        "Where the link matters more than the turns, fit the east and north components."
        for name, (size, worth) in links.items()
        if size > max(thresholds.LOST_LINK, thresholds.CHANCE / np.sqrt(worth))
    ]
