"""The likelihood of one base correlation, from pairs of scores that may be intervals."""

import numpy as np
import scipy

from covary.data.series import correlation
from covary.fitting.scores import Scores
from covary.numerics import Array
from covary.numerics.bivariate import bivariate_cdf

_FAR = 8.5
_RESOLUTION = 0.005  # of a point that is paired with an interval, so that equal pairs are merged
_LEAST = 1e-13  # a smaller probability is lost in the differences that give it


def pairwise_correlation(a: Scores, rows_a: Array, b: Scores, rows_b: Array) -> float:
    """The base correlation that makes these pairs of rows most likely."""
    both = ~(np.isnan(a.points[rows_a]) | np.isnan(b.points[rows_b]))
    x, i = a.points[rows_a[both]], a.interval[rows_a[both]]
    y, j = b.points[rows_b[both]], b.interval[rows_b[both]]
    if not (plain := correlation(x, y)) or (np.all(i < 0) and np.all(j < 0)):
        return plain
    ends_a, ends_b = np.clip(a.ends, -_FAR, _FAR), np.clip(b.ends, -_FAR, _FAR)

    points, boxed = (i < 0) & (j < 0), (i >= 0) & (j >= 0)
    count, squares = points.sum(), x[points] @ x[points] + y[points] @ y[points]
    products = x[points] @ y[points]
    first, second, box_counts = _merged(i[boxed], j[boxed])
    h, k = ends_a[first].T[:, None], ends_b[second].T[None]
    strips = [_strips(x, i, j, ends_b), _strips(y, j, i, ends_a)]
    z, low, high, strip_counts = np.concatenate(strips, axis=1)

    def loss(angle: float) -> float:
        rho, s = np.tanh(angle), 1 / np.cosh(angle)
        corners = bivariate_cdf(h, k, rho)
        boxes = corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0]
        side = np.where(low + high > 2 * rho * z, -1, 1) / s
        upper, lower = (scipy.special.ndtr(side * (end - rho * z)) for end in (high, low))
        lengths = np.abs(upper - lower)
        total = box_counts @ np.log(np.maximum(boxes, _LEAST))
        total += strip_counts @ np.log(np.maximum(lengths, _LEAST))
        total += 2 * np.log(s)  # a weak prior, or rare events that never coincide would give −1
        return float(count * np.log(s) + (squares - 2 * rho * products) / (2 * s * s) - total)

    # Ties only weaken a correlation, so the maximum is near the plain one or beyond it.
    centre = np.arctanh(np.clip(plain, -0.9999, 0.9999))
    reach = np.sort([centre - 0.3 * np.sign(plain), np.sign(plain) * min(abs(centre) + 2, 5)])
    best = scipy.optimize.minimize_scalar(loss, bounds=reach, options={"xatol": 1e-4})
    return float(np.tanh(best.x))


def _merged(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs of integers, the second never negative, and how often each occurs."""
    width = second.max(initial=0) + 1
    keys, counts = np.unique(first * width + second, return_counts=True)
    return *np.divmod(keys, width), counts


def _strips(points: Array, own: Array, other: Array, ends: Array) -> Array:
    """Rows of a point, the ends of the interval that it is paired with, and a count."""
    chosen = (own < 0) & (other >= 0)
    rounded = np.round(points[chosen] / _RESOLUTION).astype(int)
    levels, which, counts = _merged(rounded, other[chosen])
    return np.array([levels * _RESOLUTION, *ends[which].T, counts])
