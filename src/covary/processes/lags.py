"""Arguments that list lags, or something for each lag."""

from typing import Any

import numpy as np

from covary.correlation.matrices import as_matrix
from covary.engine.arrays import as_real, brief, in_memory, is_traced
from covary.errors import CovaryError
from covary.numerics import Array


def as_lags(lags: Any) -> Array:
    """`lags` as an integer array."""
    if is_traced(lags):
        raise CovaryError("lags cannot be traced; pass Python integers or a NumPy array.")
    try:
        array = np.asarray(lags)
    except ValueError:
        array = np.asarray(None)
    if array.size and array.dtype.kind not in "iu":
        raise CovaryError(f"lags must be integers, such as range(1, 11); found {brief(lags)}.")
    return array.astype(np.int64)


def binary_digits(lags: Array) -> Array:
    """Booleans whose entry [b, i] is bit b of the size of the i-th lag."""
    sizes = np.abs(lags).ravel()
    count = -(-max(int(sizes.max(initial=1)).bit_length(), 1) // 8) * 8  # few shapes to compile
    return (sizes >> np.arange(count)[:, None]) & 1 == 1


def matrices_by_lag(matrices: Any, names: tuple[str, ...], argument: str) -> Array:
    """A matrix for each lag, in the order of `names` where one is labelled."""
    size = len(names)
    listed = matrices if isinstance(matrices, list | tuple) else ()
    if any(hasattr(in_memory(m), "columns") for m in listed):
        matrices = [as_matrix(m, names, f"{argument}[{h}]") for h, m in enumerate(matrices)]
    values = as_real(matrices, argument)
    if values.size and values.shape[1:] != (size, size):
        raise CovaryError(
            f"{argument} must be a list of {size} by {size} matrices, one for each lag; found "
            f"shape {values.shape}."
        )
    return values.reshape(len(values), size, size)
