"""Putting observations into bins by rank, and choosing how many."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from covary.engine.arrays import as_count
from covary.engine.limits import MOST_BINS
from covary.errors import CovaryError
from covary.numerics import Array

_MOST_PAIRS = 28
_MOST_CHOSEN = 1024


def mid_ranks(values: Array) -> Array:
    """Twice each column's, counted from ½: whole numbers below 2n. Tied values share one."""
    return np.rint(2 * scipy.stats.rankdata(values, axis=0) - 1).astype(np.int64)


def binned(ranks: Array, bins: int) -> Array:
    """The bin of each of `mid_ranks`."""
    return ranks * bins // (2 * len(ranks))


def as_bins(bins: Any, size: int) -> int:
    """The `bins` argument, for so many observations."""
    if (count := as_count(bins, "bins", 1)) > (most := min(size, MOST_BINS)):
        raise CovaryError(
            f"With {size:,} observations, bins can be at most {most:,}; found {count:,}."
        )
    return count


def chosen_bins(ranks: Array) -> int:
    """The count that least-squares cross-validation (Rudemo 1982) favours for pairs of columns.

    It is at least 2n^¼, since K bins weaken a rank correlation by about 1/K² of itself.
    """
    size, pairs = len(ranks), _pairs(ranks)
    fewest = min(math.ceil(2 * size**0.25), size)
    most = max(min(size // 4, _MOST_CHOSEN), fewest)
    choices = np.unique(np.rint(np.geomspace(fewest, most, 24)).astype(int))
    risks = [sum(_risk(binned(ranks[:, pair], bins), bins) for pair in pairs) for bins in choices]
    return int(choices[np.argmin(np.round(risks, 9))])


def _pairs(ranks: Array) -> Sequence[tuple[int, int]]:
    """All of them, or among many the most strongly correlated."""
    pairs = list(combinations(range(ranks.shape[1]), 2))
    if len(pairs) <= _MOST_PAIRS:
        return pairs
    strength = np.abs(np.corrcoef(ranks.T))[np.triu_indices(ranks.shape[1], 1)]
    return [pairs[i] for i in np.argsort(strength)[-_MOST_PAIRS:]]


def _risk(labels: Array, bins: int) -> float:
    """The integrated squared error of a pair's density, but for a constant."""
    size = len(labels)
    cells, counts = np.unique(labels[:, 0] * bins + labels[:, 1], return_counts=True)
    first, second = (np.bincount(column) / size for column in labels.T)
    shares, others = counts / size, (counts - 1) / (size - 1)
    return float(
        np.sum(shares * (shares - 2 * others) / (first[cells // bins] * second[cells % bins]))
    )
