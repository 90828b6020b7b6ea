"""Rank correlations of a process that has no formula for them."""

from itertools import product

import numpy as np
import scipy

from covary.correlation.measures import require_measure
from covary.engine.arrays import is_traced
from covary.engine.limits import require_at_most
from covary.engine.model import Model
from covary.errors import CovaryError
from covary.numerics import Array

_MOST_LAG = 2000
_REPLICATIONS, _STEPS = 4096, 64


def sampled_correlation(model: Model, lags: Array, measure: str) -> Array:
    """An estimate for each lag, from replications with a fixed seed."""
    require_measure(measure)
    if is_traced(model):
        raise CovaryError(
            f"The {measure.title()} correlation of {type(model).__name__} cannot be traced."
        )
    require_at_most(most := int(np.abs(lags).max(initial=0)), _MOST_LAG, f"A lag for {measure!r}")
    paths = model.sample(_STEPS + most, seed=0, source="correlation", replications=_REPLICATIONS)
    paths = np.moveaxis(np.atleast_3d(paths), -1, 0)
    statistic = scipy.stats.kendalltau if measure == "kendall" else scipy.stats.spearmanr
    found = []
    for lag, later, earlier in product(lags.ravel(), paths, paths):
        pair = later[:, max(lag, 0) :], earlier[:, max(-lag, 0) :]
        found.append(statistic(*(own[:, :_STEPS].ravel() for own in pair))[0])
    return np.reshape(found, lags.shape + model._value_shape * 2)[()]
