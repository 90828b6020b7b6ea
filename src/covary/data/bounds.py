"""The `bounds` argument."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from covary.engine.arrays import as_real, brief
from covary.engine.interop.names import per_column
from covary.errors import CovaryError

Bounds = tuple[float | None, float | None]
Ends: TypeAlias = Sequence[float | None] | None
AnyBounds: TypeAlias = Ends | Sequence[Ends] | Mapping[Any, Ends]  # for all columns, or for each


def bounds_for(bounds: Any, names: tuple[str, ...]) -> list[Bounds]:
    """Each column's, from one pair for all, or a list or dict of them."""
    if isinstance(bounds, list | tuple | np.ndarray) and not any(map(np.ndim, bounds)):
        return [as_bounds(bounds)] * len(names)
    return list(map(as_bounds, per_column(bounds, None, names, "bounds")))


def as_bounds(bounds: Any) -> Bounds:
    """One column's."""
    if bounds is None:
        return None, None
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2:
        ends = [None if end is None else as_real(end, "bounds") for end in bounds]
        if all(end is None or end.ndim == 0 for end in ends):
            low, high = (None if end is None else float(end) for end in ends)
            if (-math.inf if low is None else low) < (math.inf if high is None else high):
                return low, high
    raise CovaryError(
        f"bounds must be (low, high), with low below high and None for either; "
        f"found {brief(bounds)}."
    )
