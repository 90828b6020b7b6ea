"""The empirical copula of Strelen and Nassaj (2007)."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import numpy as np

from covary.copulas.arguments import names_of
from covary.copulas.cells.base import Cells
from covary.copulas.cells.binning import as_bins, binned, chosen_bins, mid_ranks
from covary.data.rows import complete_rows
from covary.engine.parameters.constraints import INDEX_ROWS, WEIGHTS
from covary.engine.parameters.fields import parameter
from covary.numerics import Array


@final
class EmpiricalCopula(Cells):
    """The dependence of `data`, whatever its form: a piecewise multilinear copula.

    Each column is cut by rank into bins, and each observation spreads its mass evenly over its
    cell. Tied values share a bin, and a bin is as wide as its share of the data, so the marginals
    are exactly uniform. Paths jump with the cells' weights, so their pathwise gradient is biased.

    Args:
        data: Independent observations, of shape ``(n, k)``, or a table.
        bins: How many to a column, from 1 to n. By default, the most at which under 5% of the
            observations are alone in their cell of a pair of columns.
        names: The columns' names. By default, a table's.
    """

    bins: int = eqx.field(static=True)
    observations: int = eqx.field(static=True, kw_only=True)
    names: tuple[str, ...] = eqx.field(static=True)
    boxes: Array = parameter(INDEX_ROWS)
    weights: Array = parameter(WEIGHTS)

    def __init__(
        self, data: Any, bins: int | None = None, *, names: Sequence[str] | None = None
    ) -> None:
        values, own = complete_rows(data)
        self.names = names_of(len(own), own if names is None else names)
        self.observations, ranks = len(values), mid_ranks(values)
        self.bins = chosen_bins(ranks) if bins is None else as_bins(bins, len(values))
        self.boxes, counts = np.unique(binned(ranks, self.bins), axis=0, return_counts=True)
        self.weights = counts / len(values)

    @property
    def repetition(self) -> float:
        """The share of draws that repeat one observation, moved within a cell that it has alone."""
        shares = self.weights / np.sum(self.weights)
        return float(shares[shares * self.observations < 1.5].sum())

    def __repr__(self) -> str:
        cells = f"{len(self.weights):,} cells from {self.observations:,} observations"
        return f"EmpiricalCopula({self.dimension} columns, bins={self.bins}, {cells})"
