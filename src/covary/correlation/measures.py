"""The three measures of correlation, by name and in a sample."""

from itertools import combinations
from typing import Any

import numpy as np
import scipy

from covary.engine.arrays import brief
from covary.errors import CovaryError
from covary.numerics import Array


def correlation_of(columns: Any, measure: str) -> Array:
    """The matrix of a concrete sample, which has a row for each column."""
    if measure != "kendall":
        ranked = scipy.stats.rankdata(columns, axis=1) if measure == "spearman" else columns
        return np.atleast_2d(np.corrcoef(ranked))
    matrix = np.eye(len(columns))
    for i, j in combinations(range(len(columns)), 2):
        matrix[i, j] = matrix[j, i] = scipy.stats.kendalltau(columns[i], columns[j])[0]
    return matrix


MEASURES = ("pearson", "spearman", "kendall")


def require_measure(measure: Any) -> str:
    """`measure`, checked."""
    if not isinstance(measure, str) or measure not in MEASURES:
        raise CovaryError(
            f"measure must be 'pearson', 'spearman' or 'kendall'; found {brief(measure)}."
        )
    return measure
