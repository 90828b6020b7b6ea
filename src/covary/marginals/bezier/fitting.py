"""Control points whose curve passes near given points of a cdf.

The steps between them are softmaxes of free numbers, so every trial is monotone. A small penalty on
their roughness chooses among curves that fit alike.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from covary.data.bounds import as_bounds
from covary.data.series import Series
from covary.engine.arrays import as_count, as_real, brief, compute, is_traced
from covary.engine.limits import require_at_most
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.marginals.bezier import curve
from covary.numerics import Array

_MOST_DEGREE = 40
_POINTS = 256
_NOTICED = 1e-3


def through_quantiles(x: Any, p: Any, degree: int | None) -> tuple[Array, Array]:
    """See `Bezier.from_quantiles`."""
    x, p = as_real(x, "x"), as_real(p, "p")
    listed = not is_traced(x, p) and x.ndim == 1 and x.shape == p.shape and 1 < len(x) <= _POINTS
    rising = listed and np.isfinite(x).all() and (np.diff([x, p]) > 0).all()
    if not (rising and (p[0], p[-1]) == (0, 1)):
        raise CovaryError(
            "x and p must both rise, from the least possible value with a p of 0 to the greatest "
            f"with a p of 1; found {brief(x)} and {brief(p)}."
        )
    first = min(len(x) + 1, _MOST_DEGREE)
    degrees = sorted({first, min(2 * first, _MOST_DEGREE), _MOST_DEGREE})
    for own in degrees if degree is None else [degree]:
        found, errors = _nearest(x, p, np.ones(len(x) - 2), own, 1e-4)
        if (miss := np.abs(errors).max(initial=0)) <= _NOTICED / 10:
            break
    if miss > _NOTICED:
        warn(f"At degree {own}, the cdf misses a p by {miss:.2g}.", FitWarning)
    return found


def near_data(data: Any, degree: int, bounds: Any) -> tuple[Array, Array]:
    """See `Bezier.from_data`."""
    series, (low, high) = Series.of(data), as_bounds(bounds)
    if series.missing:
        warn(f"{series.missing:,} missing values are left out.", FitWarning)
    values, counts = np.unique(series.values, return_counts=True)
    margin = np.ptp(values) / max(len(values) - 1, 2) + np.ptp(values) / 100
    if low is None or low == -np.inf:
        low = max(values[0] - margin, 0 if values[0] >= 0 else -np.inf)
    high = values[-1] + margin if high is None or high == np.inf else high
    if values[0] < low or values[-1] > high:
        raise DataError(f"data runs from {values[0]:g} to {values[-1]:g}, beyond bounds={bounds}.")
    p, inside = (np.cumsum(counts) - counts / 2) / len(series), (values > low) & (values < high)
    # Each point stands for the values since the last, as in the Anderson–Darling statistic.
    chosen = np.flatnonzero(inside)[:: -(-len(values) // _POINTS)]
    weights = (
        np.sqrt(np.add.reduceat(counts, chosen) / (p * (1 - p))[chosen]) if chosen.size else chosen
    )
    x, p = np.hstack([low, values[chosen], high]), np.hstack([0, p[chosen], 1])
    found, errors = _nearest(x, p, weights, degree, 0.03)
    if (miss := np.abs(errors).max(initial=0)) > max(0.05, 1.36 / math.sqrt(len(series))):
        tied = counts.max() > miss * len(series)
        advice = "No smooth cdf follows their tied values" if tied else "Raise it"
        warn(f"At degree {degree}, the cdf misses the data's by {miss:.2g}. {advice}.", FitWarning)
    return found


def _nearest(
    x: Array, p: Array, weights: Array, degree: int, penalty: float
) -> tuple[tuple[Array, Array], Array]:
    """Control points from the first of (`x`, `p`) to the last, and the errors at the others."""
    require_at_most(degree := as_count(degree, "degree", 1), _MOST_DEGREE, "The degree of a fit")
    share = (x - x[0]) / (x[-1] - x[0])
    along = np.interp(np.linspace(0, 2, degree + 1), share + p, np.arange(len(x)))
    start = np.log([np.diff(np.interp(along, np.arange(len(x)), own)) for own in (share, p)])
    spare = 0, _POINTS - len(weights)  # one length, so that a degree compiles once
    points = scipy.special.logit(share[1:-1]), p[1:-1], weights
    arguments = *(np.pad(a, spare) for a in points), np.float64(penalty)
    residuals, jacobian = partial(compute, _residuals), partial(compute, _jacobian)
    search = {"args": arguments, "max_nfev": 400}
    found = scipy.optimize.least_squares(residuals, start.ravel(), jacobian, **search)
    totals = np.cumsum(scipy.special.softmax(found.x.reshape(2, -1), axis=1), axis=1)
    across, up = np.pad(totals / totals[:, -1:], [(0, 0), (1, 0)])
    controls = np.append(np.minimum(x[0] + (x[-1] - x[0]) * across[:-1], x[-1]), x[-1])
    return (controls, up), found.fun[: len(weights)] / weights


@jax.jit
def _residuals(free: Array, logits: Array, p: Array, weights: Array, penalty: Array) -> Array:
    run, rise = jax.nn.softmax(free := free.reshape(2, -1), axis=1)
    errors = jax.nn.sigmoid(curve.logit_at(rise, curve.inverse(run, logits))) - p
    return jnp.hstack([weights * errors, penalty * jnp.diff(free, axis=1).ravel()])


_jacobian = jax.jit(jax.jacfwd(_residuals))
