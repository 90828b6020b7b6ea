"""Normal scores of observations. A tied value stands for an interval of them."""

import math
from dataclasses import dataclass

import numpy as np

from covary.data.histogram import Histogram
from covary.data.series import lagged_correlation, rows_by_season
from covary.fitting import thresholds
from covary.numerics import Array
from covary.numerics.normal import density_on_host

SAMPLED = 50_000  # rows, which are enough for a rough figure
_MOST_INTERVALS = 64  # to a season; narrower ties count as points


@dataclass(frozen=True)
class Scores:
    """One column's, with a row for every step."""

    points: Array  # the mean score of each value; NaN where it is missing
    interval: Array  # its row of `ends`, or −1 if it counts as a point
    ends: Array
    lost: float  # the variance within ties

    @classmethod
    def of(cls, values: Array, season: Array) -> "Scores":
        """From the ranks within each season."""
        points, interval = np.full(len(values), np.nan), np.full(len(values), -1)
        ends, lost, varying, seen = np.zeros((0, 2)), 0.0, 0, ~np.isnan(values)
        for rows in rows_by_season(np.where(seen, season, -1)):
            data, place = Histogram.placing(values[rows])
            edge = np.nan_to_num(data.cuts, posinf=0, neginf=0)
            edge = edge * density_on_host(edge)
            within = (data.shares * (1 - data.scores**2) - np.diff(edge)) * (data.weights > 1)
            wide = np.flatnonzero(data.weights > 1)
            wide = wide[np.argsort(-within[wide])[:_MOST_INTERVALS]]
            number = np.full(len(data), -1)
            number[wide] = len(ends) + np.arange(len(wide))
            points[rows], interval[rows] = data.scores[place], number[place]
            ends = np.vstack([ends, np.stack([data.cuts[wide], data.cuts[wide + 1]], axis=1)])
            if len(data) > 1:  # a constant season has no dependence to weaken
                lost, varying = lost + within.sum() * len(rows), varying + len(rows)
        return cls(points, interval, ends, float(lost / max(varying, 1)))

    def ties_matter(self, position: Array) -> bool:
        """Whether treating ties as points would weaken the dependence."""
        unexplained = 1 - lagged_correlation(self.points, position, 1) ** 2
        return self.lost > thresholds.NEGLIGIBLE_TIES * max(unexplained, 0.1)


def memory_of(scores: Scores, position: Array) -> tuple[float, float]:
    """How many observations are worth one independent one: for the level, and for the shape."""
    totals = np.ones(2)
    for lag in range(1, min(len(position) // 8, 50) + 1):
        found = lagged_correlation(scores.points[:SAMPLED], position[:SAMPLED], lag)
        if abs(found) < thresholds.CHANCE / math.sqrt(min(len(position), SAMPLED)):
            break
        totals += 2 * found ** np.array([1, 3])
    return max(totals[0], 1.0), max(totals[1], 1.0)
