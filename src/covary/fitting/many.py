"""Fitting many series of one family and order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covary.data.series import Series, as_column
from covary.engine.arrays import in_memory
from covary.engine.dates.timing import timings
from covary.engine.dates.values import Dates
from covary.engine.run.threads import map_on_cores
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.fitting.artafit import fit_order_statistics
from covary.fitting.choices import families_for, method_for, order_for, require_density
from covary.fitting.estimate import Estimate
from covary.fitting.likelihood import maximise_likelihood
from covary.fitting.many_results import Fits
from covary.fitting.problem import Family, Problem
from covary.fitting.result import Fit, checked
from covary.fitting.selection import check_support, matched, starting_base


def fit_many(rows: Any, *, marginal: Any, order: int, method: str = "auto") -> Fits:
    """Fit an ARTA process to each row, on all cores.

    Args:
        rows: An array of shape ``(count, n)``, or a list of series.
        marginal: One family, or a marginal that is known.
        order: The order of every fit.
        method: As for `fit`, except that "auto" is always "mle".

    Warns:
        FitWarning: Once, if some fits do not converge.
    """
    families, method = families_for(marginal), method_for(method)
    method = "mle" if method == "auto" else method
    require_density(families, "fit_many")
    if len(families) != 1 or isinstance(order, str):
        raise CovaryError(
            "fit_many needs one family and one order, as in marginal=JohnsonSU, order=1; found "
            f"marginal={marginal!r}, order={order!r}. Use fit on one row to choose them."
        )
    if hasattr(in_memory(rows), "columns"):
        raise DataError("rows cannot be a table. To fit each column, pass table.to_numpy().T.")
    if not hasattr(rows, "__len__") or not len(rows):
        raise DataError(
            "rows must be an array of shape (count, n), or a list of series, not empty."
        )
    every = [_series(row, f"rows[{i}]") for i, row in enumerate(rows)]
    for series in every:
        order_for(order, series)
        check_support(series, families[0])

    pairs = zip(every, _estimates(every, families[0], int(order), method), strict=True)
    fits = Fits.stack([checked(Fit.of(series, [found], method), series) for series, found in pairs])
    if (failed := np.flatnonzero(~fits.converged)).size:
        warn(
            f"{failed.size} of {len(fits)} fits did not converge, the first in row {failed[0]}. "
            "The result's `converged` marks them.",
            FitWarning,
        )
    return fits


def _series(row: Any, name: str) -> Series:
    """A row with dates is placed in time by them, as for `fit`."""
    if not (dates := Dates.of_index(row)):
        return Series.of(row, name=name)
    [timing] = timings([dates], [len(row)])
    return Series.of(timing.laid_out(as_column(row, name, gaps=True)), name=name)


def _estimates(every: Sequence[Series], family: Family, order: int, method: str) -> list[Estimate]:
    longest = max(map(len, every))
    problems = [Problem.of(series, family, longest) for series in every]
    if method == "matching":
        marginals = maximise_likelihood(problems, [p.start() for p in problems], 0)
        return [matched(s, found, order) for s, found in zip(every, marginals, strict=True)]
    starts = [
        np.concatenate([problem.start(), starting_base(series, order)[0]])
        for series, problem in zip(every, problems, strict=True)
    ]
    if method == "mle":
        return maximise_likelihood(problems, starts, order)
    return map_on_cores(
        lambda i: fit_order_statistics(problems[i], starts[i], method), range(len(every))
    )
