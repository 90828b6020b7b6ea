"""The orders that data support, and Schwarz's (1978) criterion for each."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from covary.data.series import Series
from covary.engine.arrays import as_count
from covary.engine.limits import MOST_FITTED_LAGS, require_at_most
from covary.errors import DataError
from covary.fitting import thresholds
from covary.numerics import Array, lattice


def highest_order(series: Series) -> int:
    """The highest order that the data can support."""
    lags = np.arange(1, series.position.max() + 1)
    pairs = np.cumsum(np.bincount(series.position)[::-1])[::-1][1:]
    return int(np.count_nonzero(pairs >= thresholds.OBSERVATIONS_PER_LAG * lags + 4))


def highest_usual(count: int) -> int:
    """The highest order that an automatic choice considers for so many observations."""
    return min(int(10 * math.log10(count)), count // 8, thresholds.HIGHEST_ORDER)


def order_for(order: Any, series: Series) -> int | None:
    """The order, or None if it is to be chosen."""
    if isinstance(order, str) and order == "auto":
        return None
    order = as_count(order, "order, unless it is 'auto',")
    if order and order > (most := highest_order(series)):
        raise DataError(
            f"{series.name} is too short for order {order}: its {len(series)} observations support "
            f"an order of at most {most}."
        )
    require_at_most(order, MOST_FITTED_LAGS, "The order of a fit")
    return order


def criteria_of(stages: Iterable[tuple[Array, Array]]) -> Array:
    """That of each order from 0, less the first, from the stages that `lattice.burg` gives."""
    gains = [
        n @ np.linalg.slogdet(np.eye(p.shape[1]) - p @ p.mT)[1]
        # A partial is zero, and costs nothing, where a season is constant or has no pairs.
        + np.sum(np.abs(p) > 1e-12, axis=(1, 2)) @ np.log(np.maximum(n, 3))
        for p, n in stages
    ]
    return np.cumsum([0.0, *gains])


def partials_of(scores: Sequence[Array], since: Sequence[Array], most: int) -> tuple[Array, Array]:
    """A row of partial autocorrelations for each series, and the criteria of all together."""
    z, ends = np.hstack([own - own.mean() for own in scores]), np.cumsum([*map(len, scores)])
    groups = np.split(np.arange(len(z)), ends[:-1])
    stages = list(islice(lattice.burg(z[None], groups, np.hstack(since)), most))
    found = np.reshape([p for p, _ in stages], (most, len(scores))).T
    return found.clip(-0.9999, 0.9999), criteria_of(stages)  # only a start, so stationary
