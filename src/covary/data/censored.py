"""Values of which some are only lower bounds."""

from typing import Any, NamedTuple

import numpy as np

from covary.data.grid import Grid
from covary.data.series import as_column, require_moderate
from covary.engine.arrays import as_real, brief, in_memory
from covary.errors import DataError
from covary.numerics import Array


class Censored(NamedTuple):
    values: Array
    is_bound: Array
    step: float = 0.0  # to which they are rounded, if they are
    missing: int = 0

    @classmethod
    def of(cls, data: Any, censored: Any) -> "Censored":
        """Less any rows whose value is missing."""
        values, flags = (
            as_column(data := in_memory(data), "data", gaps=True),
            as_real(censored, "censored"),
        )
        seen = ~np.isnan(values)
        if flags.shape != values.shape or not np.isin(flags[seen], (0, 1)).all():
            raise DataError(
                f"censored must be true or false for each of the {len(values):,} values; found "
                f"{brief(censored)}."
            )
        if (
            hasattr(data, "iloc")
            and hasattr(censored, "iloc")
            and not data.index.equals(censored.index)
        ):
            raise DataError("censored has another index than the data. Take both from one table.")
        values, flags = values[seen], flags[seen] == 1
        require_moderate(values, "data")
        if len(exact := np.unique(values[~flags])) < 2:
            raise DataError(
                f"At least two different values must be uncensored; found {len(exact)}. censored "
                "is true where the value is only a lower bound."
            )
        grid = Grid.of(exact)
        return cls(
            values, flags, grid.step if grid and not grid.offset else 0.0, int(np.sum(~seen))
        )

    def as_counts(self) -> "Censored":
        """A censored count is at least its value, so its bound lies just below that."""
        values = np.where(self.is_bound, np.ceil(self.values) - 0.5, self.values)
        return self._replace(values=values, step=0.0)

    def survival(self, *, of_bounds: bool = False) -> tuple[Array, Array]:
        """Each distinct value, and the share above it (Kaplan and Meier 1958).

        `of_bounds` gives that of the censoring itself. At a tie, an exact value comes first.
        """
        times, place = np.unique(self.values, return_inverse=True)
        exact, bounds = (np.bincount(place, own) for own in (~self.is_bound, self.is_bound))
        at_risk = (exact + bounds)[::-1].cumsum()[::-1]
        ended, at_risk = (bounds, at_risk - exact) if of_bounds else (exact, at_risk)
        return times, np.cumprod(1 - ended / np.maximum(at_risk, 1))

    def survival_at(self, x: Array) -> Array:
        times, shares = self.survival()
        return np.append(1, shares)[np.searchsorted(times, x, "right")]
