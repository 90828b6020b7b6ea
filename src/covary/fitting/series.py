"""Checked observations of one series, in one run or several."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covary.engine.arrays import as_real, brief, is_traced
from covary.errors import CovaryError, DataError
from covary.numerics import Array

FEWEST_OBSERVATIONS = 10


@dataclass(frozen=True)
class Series:
    """Runs laid end to end. `position` counts from the start of each, which keeps them apart."""

    values: Array
    position: Array
    name: str = "data"

    @classmethod
    def of(cls, data: Any, *, runs: bool = False, name: str = "data") -> "Series":
        if not runs:
            pieces = [as_column(data, name)]
        elif hasattr(data, "columns") or not hasattr(data, "__len__") or isinstance(data, str):
            raise DataError(
                f"With runs=True, {name} must be an array of shape (runs, n) or a list of runs; "
                f"found {type(data).__name__}."
            )
        else:
            pieces = [as_column(run, f"{name}[{i}]") for i, run in enumerate(data)]
        pieces = pieces or [np.zeros(0)]
        position = np.concatenate([np.arange(len(run), dtype=np.int32) for run in pieces])
        series = cls(np.concatenate(pieces), position, name)
        series._check()
        return series

    def _check(self) -> None:
        if not len(self):
            raise DataError(f"{self.name} is empty.")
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

    @property
    def runs(self) -> int:
        return int(np.count_nonzero(self.position == 0))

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
            estimates[lag - 1] = share * np.sum(x[lag:] * x[:-lag], where=paired)
        return estimates / np.sum(x * x)


def as_column(data: Any, name: str) -> Array:
    """One run as a float64 vector of finite values."""
    try:
        values = as_real(data, name)
    except CovaryError as error:
        nested = isinstance(data, list | tuple) and any(np.ndim(item) for item in data[:1])
        hint = " For runs of different lengths, pass runs=True." if nested else ""
        raise DataError(f"{error}{hint}") from None
    if is_traced(values):
        raise DataError(f"{name} cannot be traced: fit outside jit, vmap and grad.")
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
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        kind = "missing (NaN)" if np.isnan(values[bad[0]]) else "infinite"
        raise DataError(
            f"{name}[{bad[0]}] is {kind}; {bad.size} of {len(values)} values are not finite. "
            "Correct them, or split the series there and pass the pieces with runs=True."
        )
    return values
