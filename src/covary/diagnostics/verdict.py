"""The verdict's two questions: do the data differ from the replications, and does it matter?

A fit matches the data's moments and first correlations better than chance would, so those reject
too seldom. Half of the level therefore goes to the shape of the dependence, whose statistics are of
a base fitted anew to each path, and behave alike whether or not the model came from the data.
"""

import math
from collections.abc import Callable, Mapping
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from covary.diagnostics.measures import SHAPE, Key
from covary.diagnostics.significance import Bootstrap
from covary.diagnostics.tolerances import CLOSE, WIDE, within
from covary.engine.limits import as_resamples
from covary.errors import CovaryError
from covary.numerics import Array

_SHAPE_SHARE, _OUTCOME_SHARE = 0.5, 0.3  # of the level; the other statistics have what is left


class Statistic(NamedTuple):
    """A statistic of the data, beside its values over the replications."""

    group: str
    name: str
    column: str
    data: float
    low: float  # the band holds 95% of the replications
    median: float
    high: float
    p_value: float  # by itself, and not as one of many
    rejects: bool  # whether it differs as one of many, and the model fails


class Outcome(Statistic):
    """A simulation's result on the data, beside its results on the replications."""

    __slots__ = ()

    @property
    def ratio(self) -> float:
        """The model's over the data's."""
        if self.median == self.data:
            return 1.0
        return self.median / self.data if self.data else math.copysign(math.inf, self.median)

    @property
    def is_close(self) -> bool:
        return bool(within(CLOSE, self.median, self.data))

    @property
    def is_wide(self) -> bool:
        """Whether it is twofold off. A result that may have either sign has no such ratio."""
        one_sign = self.low >= 0 or self.high <= 0
        return bool(one_sign and not within(WIDE, self.median, self.data))

    @property
    def on_target(self) -> bool:
        """Whether it is close, or else within chance and not wide."""
        return self.is_close or (self.low <= self.data <= self.high and not self.is_wide)


Row = TypeVar("Row", bound=Statistic)


class Findings(NamedTuple):
    p_value: float
    statistics: tuple[Statistic, ...]
    outcomes: tuple[Outcome, ...]
    differences: tuple[Statistic, ...]  # those that chance does not explain
    large: tuple[Statistic, ...]  # those of them that matter whatever the outcomes
    doubts: tuple[Outcome, ...]  # too far off to show that the differences are harmless

    @property
    def fails(self) -> bool:
        return any(own.rejects for own in (*self.statistics, *self.outcomes))


def replications_for(level: float, asked: int | None, usual: int) -> int:
    """Those `asked` for, or else the `usual`. With too few, the least p-value could not reject."""
    if not 0 < level < 1:
        raise CovaryError(f"level must be between 0 and 1, such as 0.05; found {level:g}.")
    fewest = round(5 / level) - 1
    count = max(usual, fewest) if asked is None else asked
    return as_resamples(count, f"replications, for a level of {level:g},", max(fewest, 19))


def judge(
    statistics: Mapping[Key, Array],
    outcomes: Mapping[Key, Array],
    unordered: Mapping[Key, Array],
    level: float,
    is_large: Callable[[Key, float, float], bool],
    short: bool,
) -> Findings:
    """Each array has the data's value first. A `short` record's outcomes clear no difference.

    `is_large` takes a statistic of the data and the model's, and says if no outcome can excuse it.

    A model of independent rows claims nothing of their order, so an outcome counts against it only
    if it also misses that of the shuffled data, in `unordered`.
    """
    rest, level = 1 - _OUTCOME_SHARE * bool(outcomes), level + 1e-12
    shape = np.array([key.group == SHAPE for key in statistics])
    shares = np.where(shape, _SHAPE_SHARE, rest - _SHAPE_SHARE * shape.any())
    joint = _bootstrap(statistics).among(shape) / shares
    excused = {key: _nearer(own, unordered.get(key, own)[0]) for key, own in outcomes.items()}
    missed = _chances_of_misses(excused)
    p_value = round(float(min(joint.min(), missed.min(initial=1) / _OUTCOME_SHARE, 1)), 12)
    # Only a first difference can be a false alarm, so after one the outcomes get the whole level.
    misses, differs = (missed <= level) & (p_value <= level), joint <= level

    judged = _rows(Outcome, excused)
    doubts = [not own.is_close if short else own.is_wide for own in judged]
    rows = _rows(Statistic, statistics)
    each = zip(statistics, rows, differs, strict=True)
    large = [own and is_large(key, row.data, row.median) for key, row, own in each]
    fails = bool(misses.any() or any(large) or any(doubts) or not outcomes)

    found, results = _marked(rows, differs & fails), _marked(_rows(Outcome, outcomes), misses)
    picked = tuple(compress(found, differs)), tuple(compress(found, large))
    return Findings(p_value, found, results, *picked, tuple(compress(results, doubts)))


def _bootstrap(values: Mapping[Key, Array]) -> Bootstrap:
    return Bootstrap(list(values.values()), [key.one_sided for key in values])


def _rows(kind: type[Row], values: Mapping[Key, Array]) -> list[Row]:
    """None of which rejects yet."""
    if not values:
        return []
    own = _bootstrap(values)
    rows = np.vstack([own.table[:, 0], own.bands(), own.alone()]).T.tolist()
    return [kind._make((*key[:3], *row, False)) for key, row in zip(values, rows, strict=True)]


def _marked(rows: list[Row], rejects: Array) -> tuple[Row, ...]:
    return tuple(row._replace(rejects=own) for row, own in zip(rows, rejects.tolist(), strict=True))


def _nearer(values: Array, other: float) -> Array:
    """With `other` for the data's value, if the replications are nearer to that."""
    median = np.median(values[1:])
    return np.append(min(values[0], other, key=lambda own: abs(own - median)), values[1:])


def _chances_of_misses(outcomes: Mapping[Key, Array]) -> Array:
    """For each, how often a replication has an outcome as unlikely, among those not close."""
    if not outcomes:
        return np.ones(0)
    own = _bootstrap(outcomes)
    return own.among(np.zeros(len(outcomes)), ~within(CLOSE, own.table, own.bands()[1][:, None]))
