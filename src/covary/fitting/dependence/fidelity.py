"""Whether a base gives the data's correlations, and the least change after which it does.

Data whose dependence is not a normal base's can have a likely base that misses them.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covary.data.observations import Observations
from covary.fitting.dependence.base import Base
from covary.fitting.dependence.scores import correlation, lagged_correlation
from covary.fitting.screening.histogram import Histogram, implied
from covary.numerics import Array, lattice
from covary.numerics.factors import is_semidefinite

_TOLERATED = np.array([0.1, 0.15])  # in Spearman's and in Pearson's measure
_DISTORTED, _RESTORED = 0.85, 0.7  # as shares of those
_MOST_COLUMNS = 50  # beyond this, pairs of columns are not compared


class Target(NamedTuple):
    """Spearman's and Pearson's correlation in the data, between column i and j `lag` steps back."""

    lag: int
    i: int
    j: int
    found: Array
    expansions: tuple[Array, Array]
    size: int

    def expected(self, base: Array) -> Array:
        """What a sample as long as the data would show, on average."""
        first, second = self.expansions
        true = implied(first[..., None], second[..., None], np.atleast_1d(base))
        return true - self.lag * (1 + 3 * true) / self.size  # Marriott and Pope (1954)

    def error(self, base: Array) -> Array:
        """The larger, as a share of what is tolerated."""
        return np.max(np.abs(self.expected(base).T - self.found) / _TOLERATED, axis=1)

    def restored(self, base: float) -> float:
        trials = np.tanh(np.linspace(-4, 4, 4001))
        errors = self.error(trials)
        good = trials[errors <= max(_RESTORED, errors.min())]
        return float(good[np.argmin(np.abs(good - base))])


class Targets:
    """Each column's correlation with its last value, and with each other column."""

    def __init__(self, data: Observations, *, lagged: bool) -> None:
        self.labels, self.targets = data.labels, list(_targets(data, lagged))

    def missed(self, lags: Array, share: float = _DISTORTED) -> list[Target]:
        """Those that a base with these matrices at lags 0 and 1 misses, the worst first."""
        errors = [target.error(lags[target[:3]])[0] for target in self.targets]
        return [self.targets[n] for n in np.argsort(errors)[::-1] if errors[n] > share]

    def complaint(self, target: Target, lags: Array) -> str:
        ours, theirs = target.expected(lags[target[:3]])[:, 0], target.found
        other = "its last value" if target.lag else self.labels[target.j]
        return (
            f"Spearman and Pearson correlations of {ours[0]:.2f} and {ours[1]:.2f} between "
            f"{self.labels[target.i]} and {other}, where the data have {theirs[0]:.2f} and "
            f"{theirs[1]:.2f}"
        )

    def restore(self, base: Base) -> Base:
        """The base, moved as little as will meet the targets. Its later partials stay."""
        before = base.lags(2)
        if not (missed := self.missed(before[0])):
            return base
        change = np.zeros_like(before)
        for target in missed:
            lag, i, j = target[:3]
            moved = target.restored(before[0, lag, i, j]) - before[0, lag, i, j]
            change[0, lag, i, j] = change[0, lag, j, i] = moved
        lagged = bool(base.order or change[0, 1].any())
        for share in np.linspace(1, 0.1, 10):
            lags = (before + share * change)[:, : 1 + lagged]
            if not is_semidefinite(lags[0, 0], 1e-6):
                continue
            first = lattice.partials_from(lags, base.previous)
            if lattice.largest_singular_value(first) < 0.9999:
                note = f"The most likely base gave {self.complaint(missed[0], before[0])}."
                return dataclasses.replace(
                    base,
                    lag_zero=lags[:, 0],
                    partials=np.concatenate([first, base.partials[:, 1:]], axis=1),
                    notes=(*base.notes, note + " It was moved toward the data's."),
                )
        return base


def _targets(data: Observations, lagged: bool) -> Iterator[Target]:
    measures, expansions = [], []
    for column, series in zip(data.values.T, data.series, strict=True):
        own = Histogram.of(series.values)
        ranks = np.full(len(column), np.nan)
        ranks[~np.isnan(column)] = np.add(*own.cdf(series.ordered))[
            np.argsort(np.argsort(series.values))
        ]
        measures.append((ranks, column))
        expansions.append(np.stack([own.expansion(ranked=r) for r in (True, False)], axis=1))
    for i, series in enumerate(data.series):
        if lagged and np.count_nonzero(series.position) > 2:
            found = [lagged_correlation(x, data.position, 1) for x in measures[i]]
            yield Target(1, i, i, np.array(found), (expansions[i],) * 2, len(series))
        for j in range(i + 1, len(measures) if len(measures) <= _MOST_COLUMNS else 0):
            found = list(map(correlation, measures[i], measures[j]))
            yield Target(0, i, j, np.array(found), (expansions[i], expansions[j]), len(series))
