"""The chessboard copula of Ghosh and Henderson (2002)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, final

import equinox as eqx

from covary.copulas.arguments import rank_target
from covary.copulas.cells.base import Cells
from covary.copulas.cells.programme import solve
from covary.engine.arrays import as_count
from covary.engine.parameters.constraints import INDEX_ROWS, WEIGHTS
from covary.engine.parameters.fields import parameter
from covary.errors import CovaryError, InfeasibleError
from covary.numerics import Array
from covary.numerics.factors import ROUNDING, least_eigenvalue

_MOST_CELLS = 10_000_000
_MOST_A_SIDE = 200
_MOST_COLUMNS = 14


@final
class Chessboard(Cells):
    """A copula with a given rank correlation matrix, which may be beyond any normal base.

    A linear programme puts mass on the cells of an even grid. Few cells get any. Paths jump with
    their weights, so the pathwise gradient is biased.

    Args:
        spearman: The target matrix.
        cells: How many to a side. By default the grid is refined until it gives the target.
        names: The columns' names.

    Raises:
        InfeasibleError: If no chessboard of any size has the matrix.
        CovaryError: If none was found at the sizes tried, or the grid is too large to solve.
    """

    bins: int = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    boxes: Array = parameter(INDEX_ROWS)
    weights: Array = parameter(WEIGHTS)

    def __init__(
        self, spearman: Any, cells: int | None = None, *, names: Sequence[str] | None = None
    ) -> None:
        target, self.names = rank_target(spearman, names)
        if (least := least_eigenvalue(target)) < ROUNDING:
            raise InfeasibleError(
                "spearman is singular, and a chessboard has a density, so none of any size has "
                "it. Use Vine.from_spearman."
            )
        # The spread within cells adds 1/K² to every eigenvalue.
        fewest, most = math.ceil(least**-0.5 - 1e-9), _most_a_side(len(target))
        cells = None if cells is None else as_count(cells, "cells", 1)
        if (size := cells or fewest) > most:
            raise CovaryError(
                f"{'That is' if cells else 'spearman needs at least'} {size:,} cells a side in "
                f"{len(target)} columns, which is too large to solve. The limits are "
                f"{_MOST_A_SIDE} a side, {_MOST_CELLS:,} in all and {_MOST_COLUMNS} columns. Use "
                "Vine.from_spearman."
            )
        for size in (cells,) if cells else _refined(fewest, most):
            boxes, weights, miss = solve(target, size)
            if not miss:
                self.boxes, self.weights, self.bins = boxes, weights, size
                return
        advice = f"Use more cells: it needs {max(fewest, size + 1)} or more" if cells else ""
        raise CovaryError(
            f"A chessboard for spearman was not found at this size, {size} cells a side: the "
            f"nearest misses by {miss:.3g} in all. A finer one may exist. "
            f"{advice or 'That is the limit, so use Vine.from_spearman'}."
        )

    @property
    def cells(self) -> int:
        """How many there are to a side."""
        return self.bins

    def __repr__(self) -> str:
        cells = f"cells={self.bins}, {len(self.weights):,} with mass"
        return f"Chessboard({self.dimension} columns, {cells})"


def _most_a_side(columns: int) -> int:
    return min(int(_MOST_CELLS ** (1 / columns) + 1e-9), _MOST_A_SIDE) * (columns <= _MOST_COLUMNS)


def _refined(size: int, most: int) -> Iterator[int]:
    while size < most:
        yield size
        size += 1 + size // 10
    yield most
