"""The correlations of a chain on a record."""

import numpy as np

from covary.engine.limits import require_at_most
from covary.numerics import Array
from covary.processes.empirical.trace import States

_MOST_LAG = 100_000


def exact(means: Array, states: States, following: Array, lags: Array) -> Array:
    """A matrix for each lag, from each place's standardised means, carried a step at a time."""
    require_at_most(most := int(np.abs(lags).max(initial=0)), _MOST_LAG, "The largest lag")
    starts, sizes = np.unique(states.first, return_counts=True)
    found = {0: np.where(np.eye(means.shape[1]), 1, means.T @ means / len(means))}
    wanted = {*abs(lags)}
    ahead = means.copy()
    for lag in range(1, most + 1):
        totals = np.add.reduceat(ahead[following[states.places]], starts)
        ahead[states.places] = np.repeat(totals / sizes[:, None], sizes, axis=0)
        if lag in wanted:
            found[lag] = ahead.T @ means / len(means)
    return np.array([found[lag] if lag >= 0 else found[-lag].T for lag in lags])
