"""Which season each step is in."""

import calendar as names
import dataclasses
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from covary.engine.arrays import brief
from covary.engine.dates.calendar import GREGORIAN_MONTHS, Calendar
from covary.engine.dates.values import weekday
from covary.engine.limits import MOST_SEASONS, require_at_most
from covary.errors import CovaryError
from covary.numerics import Array

KINDS = ("month", "weekday", "hour")


class Runs(NamedTuple):
    """One whole cycle from step 0, as stretches of steps that share a season."""

    labels: Array
    lengths: Array


@dataclass(frozen=True)
class Seasons:
    """A rule that gives each step a season.

    A season's label is its month from 1, its weekday from Monday's 0, its hour, or its place in the
    period from 0. Its index is its place among the labels that occur.
    """

    kind: int | str  # a period, or one of KINDS
    calendar: Calendar | None = None
    first: int = 0  # for a period, the season of step 0

    def __post_init__(self) -> None:
        if isinstance(self.kind, str) and self.kind in KINDS:
            if self.calendar is None:
                raise CovaryError(
                    f"season={self.kind!r} needs regular dates, such as a date index. Without "
                    "them, give the period in steps, as in season=12."
                )
            if self.calendar.shortest_gap % 1:
                raise CovaryError(
                    f"season={self.kind!r} needs steps of whole seconds. Give the period in steps."
                )
            if len(self.labels) < 2:
                raise CovaryError(f"season={self.kind!r} is of no use: every date has the same.")
        elif type(self.kind) is not int or self.kind < 2:
            raise CovaryError(
                "season must be a period of at least 2 steps, or 'month', 'weekday' or 'hour'; "
                f"found {brief(self.kind)}."
            )
        else:
            require_at_most(self.kind, MOST_SEASONS, "The number of seasons")

    def label_at(self, steps: Array) -> Array:
        if isinstance(self.kind, int):
            return (self.first + steps) % self.kind
        assert self.calendar
        dates = self.calendar.dates(steps)
        if self.kind == "month":
            return dates.astype("M8[M]").astype(int) % 12 + 1
        return weekday(dates) if self.kind == "weekday" else dates.astype("M8[h]").astype(int) % 24

    def index_at(self, steps: Array) -> Array:
        return np.searchsorted(self.labels, self.label_at(steps))

    @property
    def runs(self) -> Runs:
        return _runs(self)

    @property
    def labels(self) -> Array:
        return np.unique(self.runs.labels)

    @property
    def previous(self) -> Array:
        """For each season, the index of the one a step earlier: its own, if it lasts for more."""
        (labels, lengths), own = self.runs, np.arange(len(self.labels))
        if isinstance(self.kind, int):
            return np.roll(own, 1)
        if lengths.mean() >= 1.5:
            return own
        index, pairs = np.searchsorted(self.labels, labels), np.zeros((len(own), len(own)))
        np.add.at(pairs, (index, np.roll(index, 1)), 1)  # a holiday changes it now and then
        return pairs.argmax(axis=1)

    @property
    def crowding(self) -> tuple[int, int]:
        """The most steps that one season has among so many in a row; and that many."""
        labels, lengths = (np.tile(part, 3) for part in self.runs)
        begins = np.append(True, labels[1:] != labels[:-1])  # a run may wrap around the cycle
        starts, labels = (np.cumsum(lengths) - lengths)[begins][1:], labels[begins][1:]
        returns = min(np.diff(starts[labels == label]).min() for label in self.labels)
        return int(np.diff(starts).max()), int(returns)

    def cycle(self, longest: int) -> tuple[Array, Array]:
        """The index of each step in one cycle, and how many steps it stands for.

        A run is cut to `longest` steps, of which the last stands for the rest. For months, four
        years stand for the cycle.
        """
        labels, lengths = self.runs
        if self.kind == "month" and len(set(labels[1:49])) == len(self.labels):
            labels, lengths = labels[1:49], lengths[1:49]
        kept = np.minimum(lengths, longest)
        weights = np.ones(kept.sum())
        weights[np.cumsum(kept) - 1] += lengths - kept
        return np.repeat(np.searchsorted(self.labels, labels), kept), weights

    def name(self, index: int) -> str:
        label = int(self.labels[index])
        if self.kind == "month":
            return names.month_name[label]
        if self.kind == "weekday":
            return names.day_name[label]
        return f"{'hour' if self.kind == 'hour' else 'season'} {label}"

    def index_of(self, label: Any, argument: str) -> int:
        if isinstance(label, bool) or label not in self.labels.tolist():
            raise CovaryError(
                f"{argument} must be one of the seasons {brief(self.labels)}; found {brief(label)}."
            )
        return int(np.searchsorted(self.labels, label))

    def steps_until(self, label: int) -> int:
        """How many steps pass before a season next begins."""
        self.index_of(label, "start, unless it is a date,")
        labels, lengths = (np.tile(part, 2) for part in self.runs)
        begins = labels != np.append(self.label_at(np.array([-1])), labels[:-1])
        return int(lengths[: np.argmax(begins & (labels == label))].sum())

    def moved(self, steps: int) -> Self:
        """The rule whose step 0 is this one's step `steps`."""
        first = (self.first + steps) % self.kind if isinstance(self.kind, int) else 0
        calendar = self.calendar.moved(steps) if self.calendar else None
        return dataclasses.replace(self, calendar=calendar, first=first)


@lru_cache(maxsize=32)
def _runs(seasons: Seasons) -> Runs:
    calendar = seasons.calendar
    if isinstance(seasons.kind, int) or calendar is None:
        edges = np.arange(int(seasons.kind) + 1)
    elif seasons.kind != "month" or calendar.by_month:
        edges = np.arange(calendar.cycle + 1)
    else:
        start = np.datetime64(calendar.start, "s")
        months = np.arange(1, GREGORIAN_MONTHS + 1).astype("m8[M]")
        ends = (start.astype("M8[M]") + months).astype("M8[s]")
        ends = np.append(ends, ends[-1] + (start - start.astype("M8[M]")))
        edges = np.unique(np.append(0, calendar.steps(ends)))
    labels = seasons.label_at(edges[:-1])
    begins = np.append(True, labels[1:] != labels[:-1])
    return Runs(labels[begins], np.diff(np.append(edges[:-1][begins], edges[-1])))
