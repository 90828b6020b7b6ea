"""Independent observations of several columns, whose order means nothing."""

from typing import Any

import numpy as np

from covary.data.roles import as_numbers
from covary.data.series import as_column, as_values
from covary.engine.arrays import in_memory, is_traced
from covary.engine.interop.names import check_names, default_names
from covary.errors import DataError
from covary.numerics import Array


def complete_rows(data: Any, fewest: int = 2) -> tuple[Array, tuple[str, ...]]:
    """Every column of an array or a table, and their names."""
    if is_traced(data):
        raise DataError("data cannot be traced: rank it outside jit, vmap and grad.")
    data = in_memory(data)
    if hasattr(data, "columns") or (hasattr(data, "keys") and not hasattr(data, "ndim")):
        keys = list(getattr(data, "columns", data))
        named = any(isinstance(key, str) for key in keys)
        names = tuple(map(str, keys)) if named else default_names(len(keys))
        check_names(names, len(keys))
        columns: list[Any] = [as_numbers(data[key], str(key)) for key in keys]
    else:
        values = as_values(data, "data")
        columns = list(np.atleast_2d(values.T)) if values.ndim in (1, 2) else []
        names = default_names(len(columns)) if len(columns) > 1 else ("value",)
    if len(columns) < fewest or len({np.shape(c) for c in columns if c is not None}) > 1:
        raise DataError(
            f"data must have shape (n, k), with at least {fewest} columns of one length."
        )
    for name, column in zip(names, columns, strict=True):
        if column is None:
            raise DataError(f"column {name!r} holds text or dates. Leave it out.")
        if np.isnan(own := as_column(column, f"column {name!r}", gaps=True)).any():
            raise DataError(
                f"column {name!r} has {np.isnan(own).sum():,} missing values. Drop those rows."
            )
        if len(np.unique(own)) < 2:
            raise DataError(f"column {name!r} must have at least 2 different values.")
    return np.stack(columns, axis=1), names
