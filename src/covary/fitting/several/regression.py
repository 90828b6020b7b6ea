"""The base of several series, by least squares on their normal scores."""

import math

import numpy as np

from covary.engine.arrays import compute
from covary.errors import DataError
from covary.fitting.orders import OBSERVATIONS_PER_LAG, highest_tried
from covary.fitting.several.panel import Panel
from covary.numerics import Array
from covary.numerics.vector_autoregression import spectral_radius, yule_walker

_MOST_REGRESSORS = 600


def _triangle(panel: Panel, scores: Array, order: int) -> tuple[Array, int]:
    """R of the QR factors of the lagged scores and then the current ones; and how many rows."""
    rows = np.flatnonzero(panel.position >= order)
    size = scores.shape[1]
    if len(rows) <= size * (order + 1):
        raise DataError(
            f"data is too short for order {order}: {size} columns need more than "
            f"{size * (order + 1) + order} rows; found {len(panel)}."
        )
    lagged = np.hstack([scores[rows - lag] for lag in (*range(1, order + 1), 0)])
    triangle = np.linalg.qr(lagged, mode="r")
    for index in np.flatnonzero(np.abs(np.diagonal(triangle)) < 1e-6 * math.sqrt(len(rows)))[:1]:
        raise DataError(
            f"Column {panel.names[index % size]!r} is determined by the other columns, or by "
            "earlier rows, so it has no variation of its own to fit. Leave it out."
        )
    return triangle, len(rows)


def order_criteria(panel: Panel, scores: Array) -> Array:
    """Schwarz's criterion for each order from 0, up to a constant, from the same rows for all."""
    size = scores.shape[1]
    most = min(highest_tried(panel.series[0]), _MOST_REGRESSORS // size)
    while most and np.count_nonzero(panel.position >= most) < max(
        OBSERVATIONS_PER_LAG * size * (most + 1), len(panel) / 2
    ):
        most -= 1
    triangle, rows = _triangle(panel, scores, most)
    errors = (triangle[order * size :, -size:] for order in range(most + 1))
    spreads = np.array([np.linalg.slogdet(e.T @ e)[1] for e in errors])
    return rows * spreads + size**2 * np.arange(most + 1) * math.log(rows)


def regress(panel: Panel, scores: Array, order: int) -> tuple[Array, Array]:
    """Coefficients and a noise covariance that are stationary."""
    triangle, rows = _triangle(panel, scores, order)
    size, known = scores.shape[1], order * scores.shape[1]
    solved = np.linalg.solve(triangle[:known, :known], triangle[:known, known:])
    coefficients = solved.reshape(order, size, size).swapaxes(1, 2)
    if spectral_radius(coefficients) < 1 - 0.1 / len(panel):
        errors = triangle[known:, known:]
        return coefficients, errors.T @ errors / rows
    # Yule–Walker's estimate is more biased, and always stationary.
    later = [np.flatnonzero(panel.position >= lag) for lag in range(order + 1)]
    lags = np.array([scores[t].T @ scores[t - lag] for lag, t in enumerate(later)])
    return compute(yule_walker, lags / len(panel))
