"""The member of a family that gives marginals a target correlation."""

import inspect
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from covary.copulas.correlated import Correlated
from covary.copulas.elliptical import EllipticalCopula
from covary.copulas.family import Family
from covary.copulas.gaussian import GaussianCopula
from covary.correlation.bases import matched_base
from covary.correlation.matrices import as_matrix, require_symmetric
from covary.engine.arrays import as_real, brief, is_traced
from covary.errors import CovaryError, InfeasibleError
from covary.marginals.base import Marginal
from covary.numerics.factors import is_semidefinite

_WEAKEST, _STRONGEST = 1e-12, 1 - 1e-6  # Kendall's τ
_ROUNDING = 1e-7


def matched_copula(
    family: Any,
    marginals: Sequence[Marginal],
    names: tuple[str, ...],
    correlation: Any,
    measure: str,
    options: dict[str, Any],
) -> Family:
    """See `Joint.from_correlation`."""
    if not (isinstance(family, type) and issubclass(family, Family)) or inspect.isabstract(family):
        raise CovaryError(f"family must be a class such as GumbelCopula; found {brief(family)}.")
    size, target = len(names), as_real(correlation, "correlation")
    try:
        inspect.signature(family.__init__).bind(None, 0.5, **options)
    except TypeError as error:
        raise CovaryError(f"The options do not suit {family.__name__}: {error}.") from None
    if size < 2:
        raise CovaryError(f"A copula needs at least 2 marginals; found {size}.")
    if family is EllipticalCopula and size > 2:
        raise CovaryError(
            f"EllipticalCopula has 2 columns; found {size} marginals. Use Vine.from_spearman."
        )
    every = np.eye(size) + (1 - np.eye(size)) * target if target.ndim == 0 else correlation
    target = as_matrix(every, names, "correlation")
    require_symmetric(target, "correlation", unit_diagonal=True)
    if family is GaussianCopula:
        base = matched_base(marginals, names, target[None], measure, False, _place)[0]
        return family(base[0], names=names)
    if is_traced(target, marginals, options):
        raise CovaryError(
            f"Matching {family.__name__} cannot be traced. Match it outside jit and grad, and "
            "differentiate with respect to its parameter."
        )

    @cache
    def solved(a: Marginal, b: Marginal, wanted: float) -> float:
        return _tau_for(family, a, b, wanted, measure, options)

    pairs = combinations(range(size), 2)
    taus = [solved(marginals[i], marginals[j], float(target[i, j])) for i, j in pairs]
    if issubclass(family, Correlated):
        matrix = scipy.spatial.distance.squareform(taus) + np.eye(size)
        if not is_semidefinite(np.sin(np.pi / 2 * matrix)):
            raise InfeasibleError(
                f"{family.__name__} gives each of the targets, and not all of them together. For "
                "rank correlations, use Chessboard or Vine.from_spearman."
            )
        return family.from_kendall(matrix, names=names, **options)
    if np.ptp(taus) > _ROUNDING:
        raise InfeasibleError(
            f"{family.__name__} has one parameter, and the pairs need a Kendall's τ from "
            f"{min(taus):.4g} to {max(taus):.4g}. Use StudentCopula, or a Vine."
        )
    dimension = {"dimension": size} if size > 2 else {}
    return family.from_kendall(taus[0], names=names, **options, **dimension)


def _place(lag: int, i: int, j: int) -> str:
    return f"correlation[{i}][{j}]"


def _tau_for(
    family: type[Family],
    a: Marginal,
    b: Marginal,
    wanted: float,
    measure: str,
    options: dict[str, Any],
) -> float:
    @cache
    def delivered(tau: float) -> float:
        return family.from_kendall(tau or _WEAKEST, **options)._correlation((a, b), measure)[0, 1]

    def end(side: float) -> float:
        try:
            family.from_kendall(side / 2, **options)
        except InfeasibleError:
            return -side * _WEAKEST
        return side * _STRONGEST

    low, high = end(-1), end(1)
    if not delivered(low) - _ROUNDING <= wanted <= delivered(high) + _ROUNDING:
        other_sign = wanted * (low + high) < 0
        raise InfeasibleError(
            f"correlation is {wanted:g}, and the {measure.title()} correlation of {a!r} with {b!r} "
            f"under {family.__name__} ranges from {round(delivered(low), 6) + 0:.4g} to "
            f"{round(delivered(high), 6) + 0:.4g}. Choose a value in that range"
            f"{', or another rotation' * other_sign}."
        )
    if not delivered(low) < wanted < delivered(high):
        return low if wanted <= delivered(low) else high
    return scipy.optimize.brentq(lambda t: delivered(t) - wanted, low, high, xtol=1e-9) or _WEAKEST
