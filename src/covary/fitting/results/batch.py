"""The result of `fit_many`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covary.fitting.results.fit import Fit
from covary.numerics import Array, stacked
from covary.processes.arta import ARTA

_STACKED = "model", "converged", "log_likelihood", "bic", "objective", "base_held", "observed"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fits(Fit[ARTA]):
    """One fit for each row of the data. Index it or iterate over it for each `Fit`.

    Every number gains a leading axis, so `model` suits `jax.vmap`. A row without standard errors
    has NaN in their place.
    """

    rows: tuple[Fit[ARTA], ...]
    converged: Array
    log_likelihood: Array
    bic: Array

    @classmethod
    def stack(cls, rows: Sequence[Fit[ARTA]]) -> "Fits":
        fields = {name: stacked([getattr(row, name) for row in rows]) for name in _STACKED}
        if known := [row.standard_errors for row in rows if row.standard_errors is not None]:
            missing = {name: np.full_like(error, np.nan) for name, error in known[0].items()}
            fields["standard_errors"] = stacked([row.standard_errors or missing for row in rows])
        return cls(**fields, method=rows[0].method, joint=rows[0].joint, rows=(*rows,))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Fit[ARTA]]:
        return iter(self.rows)

    def __getitem__(self, index: Any) -> Fit[ARTA]:
        """One row's fit; for a slice, a mask or an array of rows, a smaller batch."""
        chosen = np.arange(len(self))[index]
        if chosen.ndim == 0:
            return self.rows[chosen]
        if not chosen.size:
            raise IndexError("The selection holds no fits.")
        return Fits.stack([self.rows[i] for i in chosen])

    def __str__(self) -> str:
        model = self.rows[0].model
        return (
            f"{len(self)} fits of ARTA({model.order}) with a {type(model.marginal).__name__} "
            f"marginal, by {self.method}; {np.count_nonzero(self.converged)} converged. "
            "Index it for one fit."
        )

    def __repr__(self) -> str:
        return f"<{self}>"
