"""The `ordered` argument: each column becomes its gap above the one before."""

import graphlib
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from covary.coordinates.maps import Gap
from covary.data.bounds import Bounds
from covary.data.grid import Grid
from covary.data.observations import Observations
from covary.engine.arrays import brief
from covary.engine.interop.names import column_number
from covary.errors import CovaryError, DataError


def chains_in(ordered: Any) -> list[list[Any]]:
    """The argument as lists of columns, each from the lowest up."""
    if ordered is None or (isinstance(ordered, list | tuple) and not ordered):
        return []
    if np.iterable(ordered) and not isinstance(ordered, str | set | dict):
        nested = all(isinstance(item, list | tuple) for item in ordered)
        chains = [list(chain) for chain in (ordered if nested else [ordered])]
        if all(len(chain) > 1 and not any(map(np.ndim, chain)) for chain in chains):
            return chains
    raise CovaryError(
        "ordered must list two or more columns from the lowest up, as in ['low', 'high'], or hold "
        f"several such lists; found {brief(ordered)}."
    )


def gaps_for(
    data: Observations, chains: Sequence[Sequence[Any]], bounds: list[Bounds]
) -> tuple[list[Gap], list[Bounds]]:
    """The maps, and each column's bounds once it may not pass those of a column above it."""
    below: dict[int, list[int]] = {}
    for chain in chains:
        for i, j in pairwise(column_number(key, data.names, "ordered") for key in chain):
            below[j] = sorted({i, *below.get(j, ())})
    try:
        rising = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError as error:
        name = data.names[error.args[1][0]]
        raise CovaryError(f"ordered puts column {name!r} above itself.") from None
    bounds = list(bounds)
    for j in reversed(rising):
        for i in below.get(j, ()):
            _require_order(data, i, j)
            highs = [high for _, high in (bounds[i], bounds[j]) if high is not None]
            bounds[i] = bounds[i][0], min(highs, default=None)

    gaps = []
    lowest: dict[int, float] = {}
    for j in rising:
        (low, high), values = bounds[j], np.unique(data.series[j].values)
        own = low if low is not None else 0.0 if values[0] >= 0 else -math.inf
        floor = max((lowest[i] for i in below.get(j, ())), default=-math.inf)
        lowest[j] = max(own, floor)
        if j in below:
            low, high = own if own > floor else None, None if high == math.inf else high
            grid = (found := Grid.of(values)) and (found.step, found.offset)
            gaps.append(Gap(column=j, reads=tuple(below[j]), grid=grid, low=low, high=high))
    return gaps, bounds


def _require_order(data: Observations, i: int, j: int) -> None:
    lower, upper = data.values[:, i], data.values[:, j]
    if (rows := np.flatnonzero(lower > upper)).size:
        advice = "List the lowest first" if 2 * rows.size > len(data) else "Correct those rows"
        raise DataError(
            f"ordered puts {data.labels[i]} below {data.labels[j]}, but it is above in "
            f"{rows.size:,} of {len(data):,} rows: first at step {rows[0]}, with "
            f"{lower[rows[0]]:g} against {upper[rows[0]]:g}. {advice}."
        )
