"""Starting values from normal probability plots."""

from functools import cache
from statistics import NormalDist

import numpy as np

from covary.numerics import Array

#: How far an end of the support may lie beyond the data, in units of their range.
TRIAL_GAPS = 10.0 ** np.array([-6, -4.5, -3, -2.25, -1.5, -1, -0.5, 0, 0.75])

_POINTS = 48


@cache
def _positions(count: int) -> tuple[Array, Array]:
    """Ranks about evenly spaced on the normal scale, and their scores."""
    unit = NormalDist()
    reach = -unit.inv_cdf(0.5 / count)
    ranks = np.unique([int(count * unit.cdf(z)) for z in np.linspace(-reach, reach, _POINTS)])
    return ranks, np.array([unit.inv_cdf((rank + 0.5) / count) for rank in ranks])


def plot_points(ordered: Array) -> tuple[Array, Array]:
    """A few order statistics, the extremes among them, and their normal scores."""
    ranks, scores = _positions(len(ordered))
    return ordered[ranks], scores


def straightest(transformed: Array, scores: Array) -> tuple[int, float, float]:
    """Of many transformations, one to a row, the one nearest a line in the scores; and γ and δ."""
    weights = np.exp(-(scores**2) / 2)  # as many observations as each point stands for
    weights /= weights.sum()
    means = transformed @ weights
    centred = transformed - means[:, None]
    covariances, variances = centred @ (weights * scores), centred**2 @ weights
    best = int(np.argmax(covariances / np.sqrt(variances)))
    delta = covariances[best] / variances[best]
    return best, weights @ scores - delta * means[best], delta
