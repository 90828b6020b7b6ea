"""Checking the arguments of a copula's constructor."""

from typing import Any

from covary.correlation.matrices import as_matrix, as_square, require_symmetric
from covary.engine.arrays import as_count, brief, is_traced
from covary.engine.interop.names import names_for
from covary.engine.limits import require_size
from covary.errors import CovaryError, InfeasibleError
from covary.numerics import Array
from covary.numerics.factors import ROUNDING, least_eigenvalue


def names_of(dimension: Any, names: Any, table: Any = None) -> tuple[str, ...]:
    """The names given, or else a table's columns, or the default."""
    require_size(count := as_count(dimension, "dimension", 2), 0)
    if isinstance(names, list | tuple) and len(names) != count:
        raise CovaryError(f"The dimension is {count}, and the names are {brief(names)}.")
    return names_for(range(count), names, table)


def rank_target(
    matrix: Any, names: Any, argument: str = "spearman"
) -> tuple[Array, tuple[str, ...]]:
    """A concrete matrix of rank correlations that a distribution may have, and its names."""
    if is_traced(matrix):
        raise CovaryError(f"{argument} cannot be traced; match it outside jit and grad.")
    found = names_of(len(as_square(matrix, argument)), names, matrix)
    require_symmetric(target := as_matrix(matrix, found, argument), argument, unit_diagonal=True)
    if (least := least_eigenvalue(target)) < -ROUNDING:
        raise InfeasibleError(
            f"{argument} is infeasible: it has an eigenvalue of {least:.3g}, so no distribution "
            "has it. nearest_correlation gives the nearest matrix without one below 0."
        )
    return target, found
