"""Checked observations of several series that share their times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covary.engine.arrays import as_real, is_traced
from covary.engine.names import check_names, default_names
from covary.errors import CovaryError, DataError
from covary.fitting.orders import rank_scores
from covary.fitting.series import Series
from covary.numerics import Array


@dataclass(frozen=True)
class Panel:
    """One `Series` for each name."""

    names: tuple[str, ...]
    series: tuple[Series, ...]

    @classmethod
    def of(cls, data: Any, *, runs: bool) -> "Panel | None":
        """The panel, or None if the data are not of several columns."""
        try:
            pieces = list(data) if runs and not hasattr(data, "columns") else [data]
            names = _names(pieces[0]) if pieces and not is_traced(data) else ()
        except (TypeError, ValueError):  # a single series' own checks will say what is wrong
            return None
        if len(names) < 2 or (runs and pieces[0] is data):
            return None
        check_names(names, len(names))
        labels = [f"data[{i}]" for i in range(len(pieces))] if runs else ["data"]
        tables = [_values(piece, names, label) for piece, label in zip(pieces, labels, strict=True)]
        if (rows := sum(map(len, tables))) < len(names):
            raise DataError(
                f"data has more columns ({len(names)}) than rows ({rows}). Time runs down the "
                "rows: transpose it, or pass runs=True if each row is a run."
            )
        columns = [[table[:, i] for table in tables] for i in range(len(names))]
        return cls.from_runs(names, columns)

    @classmethod
    def from_runs(cls, names: Sequence[str], columns: Sequence[Sequence[Array]]) -> "Panel":
        """From each column's list of runs."""
        every = tuple(
            Series.of(
                runs if len(runs) > 1 else runs[0], runs=len(runs) > 1, name=f"column {name!r}"
            )
            for name, runs in zip(names, columns, strict=True)
        )
        for series in every if len(every) > 1 else ():
            if len(np.unique(np.diff(series.values)[series.position[1:] > 0])) == 1:
                raise DataError(f"{series.name} is an index: it rises in even steps. Leave it out.")
        ranks = np.corrcoef([rank_scores(s) for s in every]) if len(every) > 1 else np.ones((1, 1))
        for i, j in np.argwhere(np.triu(np.abs(ranks) > 1 - 1e-12, 1))[:1]:
            raise DataError(
                f"Column {names[j]!r} duplicates column {names[i]!r}: their values are in the same "
                "or the opposite order. Leave one out."
            )
        return cls(tuple(names), every)

    def __len__(self) -> int:
        return len(self.series[0])

    @property
    def position(self) -> Array:
        return self.series[0].position

    def heads(self, order: int, missing: int) -> Array:
        """For each run, the indices of its first `order` steps, and `missing` for any it lacks."""
        starts = np.flatnonzero(self.position == 0)
        indices = starts[:, None] + np.arange(order)
        return np.where(indices < np.append(starts[1:], len(self))[:, None], indices, missing)

    def correlations(self, order: int) -> Array:
        """Sample correlation matrices at lags 0 to `order`, like `Series.autocorrelation`."""
        x = np.stack([series._deviations[0] for series in self.series], axis=1)
        x /= np.sqrt(np.sum(x * x, axis=0))
        matrices = []
        for lag in range(order + 1):
            later = np.flatnonzero(self.position >= lag)
            matrices.append(x[later].T @ x[later - lag] * (len(x) - lag) / len(later))
        return np.array(matrices)


def _names(table: Any) -> tuple[str, ...]:
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        return tuple(map(str, getattr(table, "columns", table)))
    shape = np.shape(table)
    return default_names(shape[1]) if len(shape) == 2 else ()


def _values(table: Any, names: tuple[str, ...], label: str) -> Array:
    try:
        if isinstance(table, Mapping) or hasattr(table, "columns"):
            keys = getattr(table, "columns", table)
            columns = {str(key): as_real(table[key], f"column {key!r}") for key in keys}
            if set(columns) != set(names) or len({c.shape for c in columns.values()}) > 1:
                raise DataError(f"{label} must have the columns {list(names)}, all of one length.")
            values = np.stack([columns[name] for name in names], axis=1)
        else:
            values = as_real(table, label)
    except CovaryError as error:
        raise DataError(str(error)) from None
    if values.shape[1:] != (len(names),):
        raise DataError(f"{label} must have shape (n, {len(names)}); found {values.shape}.")
    return values
