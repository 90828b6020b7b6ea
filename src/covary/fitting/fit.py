"""The functions that fit a model to data."""

import dataclasses
from functools import partial
from typing import Any

from covary.data.observations import Observations
from covary.engine.interop.names import per_column
from covary.engine.progress import progress
from covary.errors import DataError
from covary.fitting.bootstrap import bootstrap
from covary.fitting.choices import columns_named
from covary.fitting.coordinates.change import Change, columns_in
from covary.fitting.coordinates.crossings import with_crossings
from covary.fitting.dispatch import fit_stages
from covary.fitting.patterns import warn_of_patterns
from covary.fitting.result import Fit
from covary.fitting.stages import Stages


def fit(
    data: Any,
    *,
    marginal: Any = "auto",
    order: int | str = "auto",
    method: str = "auto",
    season: int | str | None = None,
    bounds: Any = None,
    runs: bool = False,
    ordered: Any = None,
    circular: Any = None,
) -> Fit:
    """Fit an ARTA process to one series, and to several a VARTA, or with ``order=0`` a NORTA.

    Args:
        data: Values in time order, of shape ``(n,)`` or ``(n, k)``, or a table. A NaN or a missing
            date is a gap. A table's dates, counters and text are left out.
        marginal: "auto" for whatever represents the data best; "johnson" for the best Johnson
            family; a family, such as `Gamma` or "poisson"; or a marginal that is known, such as
            ``Gamma(2, 1)``. For several columns, also a list of those, or a dict by name.
        order: The order of the autoregressive base, or "auto" to choose it.
        method: "mle" for maximum likelihood; "auto" for that, unless it distorts the marginal or
            the correlations; "dwls" for ARTAFIT (Biller and Nelson 2005), or its variants "ols",
            "wls", "l1" and "linf"; "matching" to fit the marginal alone and then match the sample
            autocorrelations.
        season: For a `SeasonalVARTA`: a period in steps, or with dates "month", "weekday" or
            "hour".
        bounds: ``(low, high)``, which no value may pass; or a list or dict of those. An end that is
            None is left to the fit, which takes data without negative values never to have any.
        runs: Whether `data` holds independent runs of one process, as an array of shape
            ``(runs, n[, k])`` or a list. They are pooled, and never joined end to end.
        ordered: Columns that are to keep their order in every row, from the lowest up, as in
            ``["low", "high"]``; or several such lists. The model is then a `Mapped` one.
        circular: The period of each column that wraps around, as in ``{"direction": 360}``, or of a
            single series. The model is then a `Mapped` one.

    Raises:
        DataError: If a series is empty, constant, too short, infinite, or a copy of another.

    Warns:
        FitWarning: If a search does not converge, the model is far from the data, or the data have
            a season, a trend, a near unit root, sorted rows, or an order that the model breaks.
    """
    asked = [*columns_named(marginal), *columns_in(ordered, circular)]
    record = observations = Observations.of(data, runs=runs, asked=asked)
    if change := Change.of(record, ordered, circular, bounds, in_time=order != 0):
        marginal = per_column(marginal, "auto", record.names, "marginal")
        observations, bounds = change.coordinates, change.bounds
    stages = Stages.of(observations, marginal, order, method, season, bounds)
    warnings: tuple[str, ...] = ()
    if stages.order != 0:
        points = [scores.points for scores in stages.scores]
        warnings = warn_of_patterns(observations, points, seasonal=season is not None)
    with progress("Fitting", None, wanted=len(observations.names) == 1):
        result = fit_stages(stages)
    notes = (*observations.notes, *result.notes, *warnings)
    refit = partial(bootstrap, dataclasses.replace(stages), result.model)  # without its workings
    result = dataclasses.replace(result, notes=notes, refit=refit)
    if change:
        result = change.undone(result, stages.season)
    return with_crossings(result, record, stages.season)


def fit_marginal(
    data: Any, *, marginal: Any = "auto", method: str = "auto", bounds: Any = None
) -> Fit:
    """Fit a distribution to independent observations. The result's `model` is the marginal.

    The arguments are those of `fit`. With ``method="dwls"`` it is the least-squares fit of Swain,
    Venkatraman and Wilson (1988).
    """
    observations = Observations.of(data)
    if len(observations.names) > 1:
        raise DataError(f"data must be one series; found the columns {observations.names}.")
    result = fit(observations, marginal=marginal, order=0, method=method, bounds=bounds)
    errors = result.standard_errors
    if errors is not None:
        errors = {name: error for name, error in errors.items() if name != "coefficients"}
    return dataclasses.replace(result, model=result.model.marginal, standard_errors=errors)
