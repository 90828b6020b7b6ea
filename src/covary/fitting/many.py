"""Fitting many series of one family and order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covary.engine.threads import core_count, map_on_cores
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.fitting.artafit import fit_order_statistics
from covary.fitting.choices import families_for, method_for, order_for
from covary.fitting.estimate import Estimate
from covary.fitting.fit import checked
from covary.fitting.likelihood import maximise_likelihood
from covary.fitting.problem import Family, Problem
from covary.fitting.result import Fit, Fits
from covary.fitting.selection import check_support, matched, starting_base
from covary.fitting.series import Series
from covary.numerics import Array

_MOST_ROWS = 128
_MOST_VALUES = 1 << 21


def fit_many(rows: Any, *, marginal: Any, order: int, method: str = "auto") -> Fits:
    """Fit an ARTA process to each row, on all cores.

    Args:
        rows: An array of shape ``(count, n)``, or a list of series.
        marginal: One family, or a marginal that is known.
        order: The order of every fit.
        method: As for `fit`.

    Warns:
        FitWarning: Once, if some fits do not converge.
    """
    families, method = families_for(marginal), method_for(method)
    if len(families) > 1 or isinstance(order, str):
        raise CovaryError(
            "fit_many needs one family and one order, as in marginal=JohnsonSU, order=1; found "
            f"marginal={marginal!r}, order={order!r}. Use fit on one row to choose them."
        )
    if hasattr(rows, "columns") or not hasattr(rows, "__len__") or not len(rows):
        raise DataError(
            "rows must be an array of shape (count, n), or a list of series, not empty."
        )
    every = [Series.of(row, name=f"rows[{i}]") for i, row in enumerate(rows)]
    for series in every:
        order_for(order, series)
        check_support(series, families[0])

    longest = max(map(len, every))
    share = 1 << (-(-len(every) // core_count()) - 1).bit_length()
    size = max(min(share, _MOST_ROWS, _MOST_VALUES // longest), 1)
    groups = np.array_split(np.arange(len(every)), -(-len(every) // size))

    def work(group: Array) -> list[Fit]:
        members = [every[i] for i in group]
        estimates = _estimates(members, families[0], int(order), method, longest, size)
        pairs = zip(members, estimates, strict=True)
        return [checked(Fit.of(series, [estimate], method), series) for series, estimate in pairs]

    fits = Fits.stack([fit for found in map_on_cores(work, groups) for fit in found])
    if (failed := np.flatnonzero(~fits.converged)).size:
        warn(
            f"{failed.size} of {len(fits)} fits did not converge, the first in row {failed[0]}. "
            "The result's `converged` marks them.",
            FitWarning,
        )
    return fits


def _estimates(
    members: Sequence[Series], family: Family, order: int, method: str, length: int, rows: int
) -> list[Estimate]:
    problems = [Problem.of(series, family, length) for series in members]
    if method == "matching":
        marginals = maximise_likelihood(problems, [p.start() for p in problems], 0, rows)
        return [matched(s, found, order) for s, found in zip(members, marginals, strict=True)]
    starts = [
        np.concatenate([problem.start(), starting_base(series, order)[0]])
        for series, problem in zip(members, problems, strict=True)
    ]
    if method == "mle":
        return maximise_likelihood(problems, starts, order, rows)
    return [fit_order_statistics(p, x, method) for p, x in zip(problems, starts, strict=True)]
