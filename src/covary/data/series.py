"""Checked observations of one series, in one run or several."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covary.data.roles import as_numbers, only_dates
from covary.engine.arrays import as_real, brief, is_traced
from covary.engine.dates.values import Dates
from covary.engine.limits import MOST_MAGNITUDE
from covary.errors import CovaryError, DataError
from covary.numerics import Array

FEWEST_OBSERVATIONS = 10


@dataclass(frozen=True)
class Series:
    """The observed values in turn. `position` restarts at each run or gap, to keep them apart."""

    values: Array
    position: Array
    name: str = "data"
    runs: int = 1
    missing: int = 0

    @classmethod
    def of(cls, data: Any, *, name: str = "data") -> "Series":
        values = as_column(data, name, gaps=True)
        return cls.with_gaps(values, np.arange(len(values), dtype=np.int32), name)

    @classmethod
    def with_gaps(cls, values: Array, position: Array, name: str) -> "Series":
        """From values that may be NaN, and their positions in their runs."""
        seen = ~np.isnan(values)
        runs, missing = int(np.count_nonzero(position == 0)), int(np.count_nonzero(~seen))
        series = cls(values[seen], unbroken(seen, position)[seen], name, runs, missing)
        series._check()
        return series

    def _check(self) -> None:
        if not len(self):
            raise DataError(f"{self.name} is empty{': all is missing' * bool(self.missing)}.")
        if len(self) < FEWEST_OBSERVATIONS:
            raise DataError(
                f"{self.name} is too short: a fit needs at least {FEWEST_OBSERVATIONS} "
                f"observations; found {len(self)}."
            )
        low, high = float(self.ordered[0]), float(self.ordered[-1])
        if low == high:
            raise DataError(f"{self.name} is constant: every value is {low:g}. Nothing varies.")
        if not 1e-290 < high - low < 1e300:
            raise DataError(
                f"{self.name} runs from {low:g} to {high:g}, which is too near the limits of "
                "float64. Rescale it."
            )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.values)

    @cached_property
    def _deviations(self) -> tuple[Array, float]:
        """Deviations from the mean, in a unit whose square cannot overflow; and that unit."""
        unit = self.ordered[-1] - self.ordered[0]
        scaled = (self.values - self.ordered[0]) / unit
        return scaled - scaled.mean(), unit

    @property
    def sd(self) -> float:
        deviations, unit = self._deviations
        return float(np.sqrt(np.square(deviations).sum() / (len(self) - 1)) * unit)

    def autocorrelation(self, order: int) -> Array:
        """Sample autocorrelations at lags 1 to `order`, from pairs within a run."""
        x, _ = self._deviations
        estimates = np.zeros(order)
        for lag in range(1, order + 1):
            paired = self.position[lag:] >= lag
            # Each run loses `lag` pairs. Scale the sum to the count that one long run would give.
            share = (len(x) - lag) / max(int(np.count_nonzero(paired)), 1)
            estimates[lag - 1] = share * (x[lag:] * x[:-lag] * paired).sum()
        return estimates / np.sum(x * x)


def unbroken(seen: Array, position: Array) -> Array:
    """How many steps in a row were seen just before each one, in its run."""
    steps = np.arange(len(seen), dtype=np.int32)
    return np.minimum(position, steps - np.maximum.accumulate(np.where(seen, 0, steps + 1)))


def runs_of(data: Any, name: str) -> list[Any]:
    """The runs that are not empty."""
    if hasattr(data, "columns") or not hasattr(data, "__len__") or isinstance(data, str | dict):
        raise DataError(
            f"With runs=True, {name} must be an array of shape (runs, n) or a list of runs; "
            f"found {type(data).__name__}."
        )
    return [run for run in data if not hasattr(run, "__len__") or len(run)] or [np.zeros(0)]


def as_values(data: Any, name: str) -> Array:
    """Data as a concrete float64 array."""
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"{name} must be real numbers; found {brief(data)}. To read a file, use read_table."
        )
    try:
        values = as_real(data, name)
    except CovaryError as error:
        nested = isinstance(data, list | tuple) and any(np.ndim(item) for item in data[:1])
        mixed = None if nested else as_numbers(data, getattr(data, "name", None) or name)
        if mixed is not None:
            return mixed
        if not nested and Dates.of(data):
            raise only_dates(name) from None
        hint = " For runs of different lengths, pass runs=True." if nested else ""
        raise DataError(f"{error}{hint}") from None
    if is_traced(values):
        raise DataError(f"{name} cannot be traced: fit outside jit, vmap and grad.")
    return values


def as_column(data: Any, name: str, *, gaps: bool = False) -> Array:
    """One run as a float64 vector of finite values, and with `gaps` NaN."""
    values = as_values(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim == 2 and values.shape[1] > values.shape[0]:
        raise DataError(
            f"{name} has more columns ({values.shape[1]}) than rows ({values.shape[0]}). Time runs "
            "down the rows: transpose it, or pass runs=True if each row is a run."
        )
    if values.ndim != 1:
        found = f"shape {values.shape}" if values.ndim else brief(data)
        raise DataError(f"{name} must be one series, of shape (n,) or (n, 1); found {found}.")
    if (bad := np.flatnonzero(np.isinf(values) if gaps else ~np.isfinite(values))).size:
        kind = "missing (NaN)" if np.isnan(values[bad[0]]) else "infinite"
        raise DataError(
            f"{name}[{bad[0]}] is {kind}; {bad.size} of {len(values)} values are not finite. "
            f"Correct them{', or make them NaN if they are missing' * gaps}."
        )
    return values


def require_moderate(values: Array, name: str) -> None:
    """Refuse data whose squares would overflow or vanish."""
    size = np.abs(values[~np.isnan(values)]).max(initial=0)
    if size and not 1 / MOST_MAGNITUDE <= size <= MOST_MAGNITUDE:
        raise DataError(
            f"{name} reaches {size:g}, and here its size must be from {1 / MOST_MAGNITUDE:g} to "
            f"{MOST_MAGNITUDE:g}. Rescale it."
        )


def rows_by_season(season: Array) -> list[Array]:
    """The rows of each season that occurs. A negative season is none."""
    order = np.argsort(season, kind="stable")
    order = order[season[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(season[order])) + 1)


def correlation(x: Array, y: Array) -> float:
    """Pearson's, over the rows that have both; 0 if there is none."""
    both = ~(np.isnan(x) | np.isnan(y))
    if np.count_nonzero(both) < 3:
        return 0.0
    x, y = (v[both] - v[both].mean() for v in (x, y))
    x, y = (v / (np.abs(v).max() or 1) for v in (x, y))
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) or 1))


def lagged_correlation(x: Array, position: Array, lag: int) -> float:
    """Over the pairs so many steps apart in one run."""
    return correlation(np.where(position >= lag, x, np.nan)[lag:], x[: max(len(x) - lag, 0)])
