"""The fields that the parts of a learned process have."""

from typing import Any

import numpy as np

from covary.engine.parameters.constraints import Set, soft_limit
from covary.engine.parameters.fields import parameter
from covary.numerics import Array, xp

_LARGEST = 1e30  # of a weight, whose products must not overflow


def _is_finite(x: Array) -> Array:
    return (abs(x) < np.inf).all()


def _is_moderate(x: Array) -> Array:
    return (abs(x) < _LARGEST).all()


def _within_reach(free: Array, anchor: Array) -> Array:
    most = 10 + xp.max(xp.abs(anchor), initial=0)
    return soft_limit(free, most, 2 * most)


def table(ndim: int, **default: Any) -> Any:
    """Finite numbers that an optimiser leaves alone."""
    return parameter(Set("finite numbers", _is_finite, ndim=ndim), **default)


def weights(ndim: int) -> Any:
    """Finite numbers that an optimiser may move."""
    return parameter(
        Set(f"numbers within ±{_LARGEST:g}", _is_moderate, lambda x: x, _within_reach, ndim)
    )
