"""The data's correlations, which a base is to give.

Data whose dependence is not a normal base's can have a likely base that misses them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covary.data.histogram import Histogram, implied
from covary.data.observations import Observations
from covary.data.series import correlation, lagged_correlation
from covary.fitting import thresholds
from covary.numerics import Array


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
        errors = np.abs(self.expected(base).T - self.found)
        return np.max(errors / thresholds.CORRELATION_ERRORS, axis=1)

    def restored(self, base: float) -> float:
        trials = np.tanh(np.linspace(-4, 4, 4001))
        errors = self.error(trials)
        good = trials[errors <= max(thresholds.RESTORED, errors.min())]
        return float(good[np.argmin(np.abs(good - base))])


class Targets:
    """Each column's correlation with its last value, and with each other column."""

    def __init__(self, data: Observations, *, lagged: bool) -> None:
        self.labels, self.targets = data.labels, list(_targets(data, lagged))

    def missed(self, lags: Array, share: float = thresholds.DISTORTED) -> list[Target]:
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


def _targets(data: Observations, lagged: bool) -> Iterator[Target]:
    measures, expansions = [], []
    for column, series in zip(data.values.T, data.series, strict=True):
        (own, place), ranks = Histogram.placing(series.values), column.copy()
        ranks[~np.isnan(column)] = own.ranks[place]
        measures.append((ranks, column))
        expansions.append(np.stack([own.expansion(ranked=r) for r in (True, False)], axis=1))
    for i, series in enumerate(data.series):
        if lagged and np.count_nonzero(series.position) > 2:
            found = [lagged_correlation(x, data.position, 1) for x in measures[i]]
            yield Target(1, i, i, np.array(found), (expansions[i],) * 2, len(series))
        for j in range(i + 1, len(measures) if len(measures) <= thresholds.MOST_PAIRED else 0):
            found = list(map(correlation, measures[i], measures[j]))
            yield Target(0, i, j, np.array(found), (expansions[i], expansions[j]), len(series))
