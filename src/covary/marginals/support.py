"""What a formula gives at the ends of a support, and beyond them."""

from typing import Any

import numpy as np

from covary.numerics import Array, Function, xp


def within(x: Array, low: Array, high: Array, safe: Array, function: Function, ends: Any) -> Array:
    """`function` of x strictly between `low` and `high`, and the two `ends` beyond. NaN stays NaN.

    Outside, `function` sees `safe`, so that it puts no NaN in a gradient.
    """
    below, above = x <= low, x >= high
    inside = function(xp.where(below | above, safe, x))
    return xp.where(below, ends[0], xp.where(above, ends[1], inside))


#: `ends` for `_to_normal`, and for `_log_prob`.
SCORE_ENDS = (-np.inf, np.inf)
NO_DENSITY = (-np.inf, -np.inf)


def density_at_zero(x: Array, shape: Array, flat: Array) -> Array:
    """The log density for x ≤ 0 of a law that starts like x^(shape − 1): `flat` for shape 1."""
    limit = xp.where(shape == 1, flat, xp.where(shape < 1, xp.inf, -xp.inf))
    return xp.where(x == 0, limit, -xp.inf)
