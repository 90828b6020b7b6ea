"""The order of the base, and starting values for its coefficients."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from covary.data.series import Series
from covary.numerics import Array

_HIGHEST_TRIED = 30
OBSERVATIONS_PER_LAG = 3


def highest_order(series: Series) -> int:
    """The highest order that the data can support."""
    lags = np.arange(1, series.position.max() + 1)
    pairs = np.cumsum(np.bincount(series.position)[::-1])[::-1][1:]
    return int(np.count_nonzero(pairs >= OBSERVATIONS_PER_LAG * lags + 4))


def highest_usual(count: int) -> int:
    """The highest order that an automatic choice considers for so many observations."""
    return min(int(10 * math.log10(count)), count // 8, _HIGHEST_TRIED)


def highest_tried(series: Series) -> int:
    """The same, as far as the series' runs allow."""
    return min(highest_usual(len(series)), highest_order(series))


def rank_scores(series: Series) -> Array:
    """Normal scores of the mid-ranks, which need no marginal."""
    ordered, scores = series.ordered, np.empty(len(series))
    edges = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1, [len(ordered)]])
    of_ties = _half_rank_scores(len(series))[edges[1:] + edges[:-1] - 1]
    scores[np.argsort(series.values)] = np.repeat(of_ties, edges[1:] - edges[:-1])
    return scores


@lru_cache(maxsize=2)
def _half_rank_scores(count: int) -> Array:
    """Φ⁻¹(i / 2n) for i = 1 to 2n − 1, without a compile or SciPy's import."""
    lower = np.fromiter(map(NormalDist().inv_cdf, np.arange(1, count) / (2 * count)), float)
    return np.concatenate([lower, [0], -lower[::-1]])


def burg(scores: Array, position: Array, order: int) -> Array:
    """Burg's estimates of the partial autocorrelations, from pairs within a run."""
    forward = backward = scores - scores.mean()
    partials = np.zeros(order)
    for lag in range(1, order + 1):
        paired = position[lag:] >= lag
        forward, backward = forward[1:] * paired, backward[:-1] * paired
        energy = np.sum(forward * forward + backward * backward)
        if energy <= 1e-20 * len(scores):  # already predicted exactly
            break
        partial = partials[lag - 1] = 2 * np.sum(forward * backward) / energy
        forward, backward = forward - partial * backward, backward - partial * forward
    return np.clip(partials, -0.9999, 0.9999)  # only a start, which must be stationary


def schwarz_order(partials: Array, position: Array) -> int:
    """The p that minimises log σ²(p) + p log(n) / n (Schwarz 1978).

    Each lag's gain counts only for the share of its pairs that gaps and runs leave.
    """
    count, lags = len(position), np.arange(1, len(partials) + 1)
    left = np.array([np.count_nonzero(position >= lag) for lag in lags]) / (count - lags)
    criterion = np.cumsum(left * np.log1p(-(partials**2)) + math.log(count) / count)
    return int(np.argmin(np.append(0.0, criterion)))
