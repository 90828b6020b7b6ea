"""One family and order, fitted to each of many series."""

import dataclasses
from functools import partial
from typing import Any, Literal, cast

import jax
import numpy as np

from covary.data.series import Series, as_column
from covary.engine.arrays import as_real, brief, in_memory, is_tensor
from covary.engine.dates.timing import timings
from covary.engine.dates.values import Dates
from covary.engine.progress import progress
from covary.errors import CovaryError, DataError, FitWarning, held_warnings, warn
from covary.fitting.api import fit
from covary.fitting.dependence.autoregression.base import Lattice
from covary.fitting.dependence.autoregression.methods import method_for
from covary.fitting.marginal.choice import MarginalChoice, families_for, require_density
from covary.fitting.marginal.families import COUNTS
from covary.fitting.orders import order_for
from covary.fitting.protocols import Estimate
from covary.fitting.results.batch import Fits
from covary.fitting.results.fit import Fit
from covary.fitting.results.summary import describe
from covary.marginals.discrete.finite import Bernoulli
from covary.processes.arta import ARTA
from covary.types import Data

Found = dict[int, Any]  # by row: what has been made of it so far, or the error that ended that


def fit_many(
    rows: Data,
    *,
    marginal: MarginalChoice,
    order: int,
    method: str = "auto",
    errors: Literal["raise", "skip"] = "raise",
) -> Fits:
    """Fit an ARTA process to each row.

    Args:
        rows: An array of shape ``(count, n)``, or a list of series of any lengths. NaN is a gap.
        marginal: One family, or a marginal that is known. Continuous ones are fitted together on
            all cores, and counts in turn, as by `fit`.
        order: The order of every fit.
        method: As for `fit`, except that for a continuous family "auto" is always "mle".
        errors: With "skip", a row that cannot be fitted is marked, and the rest go on.

    Returns:
        A `Fit` whose numbers and `model` have a leading axis of rows. Index it for one row's.
        `fitted` marks the rows that have one, and `errors` says why the others do not.

    Warns:
        FitWarning: Once if some rows are skipped, and once if some fits do not converge.

    Examples:
        >>> rows = cv.ARTA(cv.Exponential(), [0.5]).sample(1000, seed=1, replications=2)
        >>> fits = cv.fit_many(rows, marginal=cv.Exponential, order=1)
        >>> fits.model.coefficients.shape, fits.converged.tolist()
        ((2, 1), [True, True])
    """
    families, search = families_for(marginal), method_for(method)
    if not (isinstance(errors, str) and errors in ("raise", "skip")):
        raise CovaryError(f"errors must be 'raise' or 'skip'; found {brief(errors)}.")
    if len(families) != 1 or isinstance(order, str):
        raise CovaryError(
            "fit_many needs one family and one order, as in marginal=JohnsonSU, order=1; found "
            f"marginal={marginal!r}, order={order!r}. Use fit on one row to choose them."
        )
    [family], given = families, _listed(rows)
    is_count = (family if isinstance(family, type) else type(family)) in (*COUNTS, Bernoulli)
    if not is_count:
        require_density(families, "fit_many, unless it is of counts,")

    def tried(function: Any, found: Found) -> Found:
        return {i: _attempt(partial(function, i), own, errors) for i, own in found.items()}

    found = tried(lambda i, row: _series(row, f"rows[{i}]", order), dict(enumerate(given)))
    if is_count:
        found = _counts(tried, found, given, marginal=family, order=order, method=method)
    else:
        found = _together(tried, found, search, family, order)
    fits = Fits.stack(list(found.values()))
    if fits.errors:
        first, reason = next(iter(fits.errors.items()))
        fault = f"{len(fits.errors)} of {len(fits)} rows were skipped, the first in row {first}."
        warn(f"{fault} {reason} The result's `fitted` and `errors` mark them.", FitWarning)
    if (failed := np.flatnonzero(fits.fitted & ~fits.converged)).size:
        fault = f"{failed.size} of {len(fits)} fits did not converge, the first in row {failed[0]}."
        warn(f"{fault} The result's `converged` marks them.", FitWarning)
    return fits


def _listed(rows: Any) -> list[Any]:
    if hasattr(in_memory(rows), "columns"):
        raise DataError("rows cannot be a table. To fit each column, pass table.to_numpy().T.")
    if not hasattr(rows, "__len__") or not len(rows):
        raise DataError(
            "rows must be an array of shape (count, n), or a list of series, not empty."
        )
    on_device = isinstance(rows, jax.Array) or is_tensor(rows)
    return list(as_real(rows, "rows") if on_device else rows)  # one transfer for all


def _attempt(function: Any, given: Any, errors: str) -> Any:
    try:
        return given if isinstance(given, CovaryError) else function(given)
    except DataError as error:
        if errors == "raise":
            raise
        return error


def _series(row: Any, name: str, order: int) -> Series:
    """A row with dates is placed in time by them, as for `fit`."""
    if dates := Dates.of_index(row):
        [timing] = timings([dates], [len(row)])
        row = timing.laid_out(as_column(row, name, gaps=True))
    order_for(order, series := Series.of(row, name=name))
    return series


def _together(tried: Any, found: Found, search: Any, family: Any, order: int) -> Found:
    longest = max((len(own) for own in found.values() if isinstance(own, Series)), default=0)
    problems = tried(lambda _, series: search.posed(series, family, longest), found)
    usable = [i for i, own in problems.items() if not isinstance(own, CovaryError)]
    every, posed = ([own[i] for i in usable] for own in (found, problems))
    estimates = dict(
        zip(usable, search.each(every, posed, int(order)) if usable else (), strict=True)
    )

    def result(i: int, estimate: Estimate) -> Fit[ARTA]:
        estimate = search.accepted(estimate, found[i], int(order))
        model = cast(Lattice, estimate.base).arta(*estimate.marginals[0])
        summary = partial(describe, search.title)
        return Fit.of(found[i], [estimate], search.name, model=model, _summary=summary)

    return tried(result, problems | estimates)


def _counts(tried: Any, found: Found, given: list[Any], **choices: Any) -> Found:
    doubts: dict[int, str] = {}

    def result(i: int, series: Series) -> Fit[ARTA]:
        row = given[i]
        try:
            with held_warnings() as held:
                own = cast(Fit[ARTA], fit(row, long_memory=False, **choices))
        except DataError as error:
            raise DataError(f"{series.name}: {error}") from None
        finally:
            advance(1)
        if texts := [warning.message for warning in held]:
            doubts[i] = texts[0]
        model = ARTA.from_coefficients(own.model.marginal, own.model.coefficients)  # with no dates
        return dataclasses.replace(
            own, model=model, notes=tuple(dict.fromkeys((*own.notes, *texts)))
        )

    with progress("Fitting", len(found)) as advance:
        found = tried(result, found)
    for first, text in list(doubts.items())[:1]:
        fault = f"{len(doubts)} of {len(found)} fits have a warning in their notes"
        warn(f"{fault}, the first in row {first}. {text}", FitWarning)
    return found
