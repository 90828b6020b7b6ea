"""The functions that fit a model to data."""

import dataclasses
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from covary.coordinates.mapped import Mapped
from covary.data.bounds import AnyBounds, Ends
from covary.data.censored import Censored
from covary.data.observations import Observations
from covary.engine.dates.timing import LIKE_EVENTS
from covary.engine.interop.names import per_column
from covary.engine.progress import progress
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.fitting.censored import fit_censored
from covary.fitting.coordinates.change import Change, columns_in
from covary.fitting.coordinates.crossings import with_crossings
from covary.fitting.dependence.autoregression.methods import method_for
from covary.fitting.dependence.kinds import KINDS
from covary.fitting.learned.choice import Wanted
from covary.fitting.learned.covariates import covariates_of, with_covariates
from covary.fitting.marginal.choice import (
    MarginalChoice,
    MarginalChoices,
    columns_named,
)
from covary.fitting.patterns import warn_of_patterns
from covary.fitting.pipeline import fitted
from covary.fitting.request import Request
from covary.fitting.results.fit import Fit
from covary.marginals.base import Marginal
from covary.processes.arta import ARTA
from covary.processes.learned.series import LearnedSeries
from covary.processes.seasonal.process import SeasonalVARTA
from covary.processes.varta import VARTA
from covary.types import Data
from covary.vectors.norta import NORTA

#: What `fit` may return.
Fitted: TypeAlias = ARTA | VARTA | NORTA | SeasonalVARTA | LearnedSeries | Mapped


def fit(
    data: Data,
    *,
    marginal: MarginalChoices = "auto",
    order: int | str = "auto",
    method: str = "auto",
    season: int | str | None = None,
    bounds: AnyBounds = None,
    runs: bool = False,
    ordered: Sequence[str | int] | Sequence[Sequence[str | int]] | None = None,
    circular: Mapping[Any, float] | float | None = None,
    long_memory: bool | Literal["auto"] = "auto",
    dependence: Literal["normal", "learned", "best"] = "normal",
    cycles: Literal["auto"] | Sequence[float | str] | None = None,
    covariates: Data | Sequence[str] | None = None,
    seed: int = 0,
) -> Fit[Fitted]:
    """Fit a model to one series or several.

    A normal base gives an ARTA for one series, a VARTA or NORTA for several, or with seasons a
    SeasonalVARTA. A learned base gives a LearnedSeries.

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
        long_memory: Whether the base gets slow parts, which give it the data's variance of totals.
            "auto" adds them where the data need them, unless `order` or an ARTAFIT `method` is
            given.
        dependence: "normal", "learned", or "best" to fit both and keep the normal base unless the
            learned one gives the data's outcomes clearly better. `order`, `method`, `season` and
            `long_memory` are for the normal one.
        cycles: "auto" to find them from the dates and the data, as a learned base does unasked; or
            a list of periods in steps, whole or not, and of "day", "week" and "year"; or ``()`` for
            none. It implies a learned base, unless `dependence` is "best".
        covariates: Numbers, flags or categories that are known in advance: a table or array with a
            row for each of the data's, or names of the data's own columns. Rows go by any dates.
            It implies a learned base.
        seed: Of the training of a learned base. The same data and seed give the same model.

    Returns:
        A `Fit`, whose `model` samples. Print it for a summary.

    Raises:
        DataError: If a series is empty, constant, too short, infinite, or a copy of another.

    Warns:
        FitWarning: If a search does not converge, the model is far from the data or their totals,
            or the data have a season, a trend, a near unit root, sorted rows, or an order that the
            model breaks.

    Examples:
        >>> x = cv.ARTA(cv.Exponential(), [0.5]).sample(1000, seed=1)
        >>> fit = cv.fit(x)
        >>> type(fit.model.marginal).__name__, fit.model.order
        ('Exponential', 1)
        >>> round(float(fit.model.correlation(1)), 1)
        0.5
    """
    asked = [*columns_named(marginal), *columns_in(ordered, circular)]
    only_normal = {"order": order, "method": method, "season": season, "long_memory": long_memory}
    wanted = Wanted.of(dependence, cycles, covariates, seed, **only_normal)
    table = covariates_of(covariates, data, runs=runs)
    record = Observations.of(data, runs=runs, asked=asked, unwanted=table.columns if table else ())
    record = record.on_the_clock() if season == "hour" else record
    record = observations = with_covariates(record, table) if table else record
    if LIKE_EVENTS in record.notes:
        warn(LIKE_EVENTS, FitWarning)
    if change := Change.of(record, ordered, circular, bounds, in_time=order != 0):
        marginal = per_column(marginal, "auto", record.names, "marginal")
        observations, bounds = change.coordinates, change.bounds

    def request_for(season: Any) -> Request:
        request = Request.of(observations, marginal, order, method_for(method), season, bounds)
        return request.with_memory(long_memory)

    request = request_for(season)
    if wanted.dependence == "normal":
        result = _with_normal_base(request)
    else:
        plain = request_for(None)
        result = wanted.fitted(plain, lambda found: _with_normal_base(request_for(season or found)))
    seasons = getattr(result.model, "seasons", None)
    index = observations.seasons(seasons.kind)[1] if seasons else np.zeros(len(record), int)
    if change:
        result = change.undone(result, index)
    return with_crossings(result, record, index)


def _with_normal_base(request: Request) -> Fit[Any]:
    observations = request.data
    warnings: tuple[str, ...] = ()
    if request.order != 0:
        points = [scores.points for scores in request.scores]
        warnings = warn_of_patterns(observations, points, seasonal=request.seasons is not None)
    kinds = [kind for kind in KINDS if kind.supports(request)]
    with progress("Fitting", wanted=len(observations.names) == 1):
        result = fitted(request, kinds, warned=bool(warnings))
    return dataclasses.replace(result, notes=(*observations.notes, *result.notes, *warnings))


def fit_marginal(
    data: Data,
    *,
    marginal: MarginalChoice = "auto",
    method: str = "auto",
    bounds: Ends = None,
    censored: Data | None = None,
) -> Fit[Marginal]:
    """Fit a distribution to independent observations.

    Args:
        data, marginal, bounds: As for `fit`, of one series.
        method: As for `fit`. With "dwls" it is the least-squares fit of Swain, Venkatraman and
            Wilson (1988).
        censored: True where the value is only a lower bound, as for a part that has not failed
            yet. The fit is then by maximum likelihood, among families whose support is fixed.

    Returns:
        A `Fit`, whose `model` is the marginal.

    Examples:
        A Poisson law's likeliest rate is the mean.

        >>> fit = cv.fit_marginal([0, 1, 1, 2, 2, 2, 3, 3, 4, 7], marginal="poisson")
        >>> round(float(fit.model.rate), 3)
        2.5
    """
    if censored is not None:
        if method not in ("auto", "mle") or bounds is not None:
            raise CovaryError("With censored=, the method is maximum likelihood, with no bounds.")
        with progress("Fitting"):
            return fit_censored(Censored.of(data, censored), marginal)
    observations = Observations.of(data)
    if len(observations.names) > 1:
        raise DataError(f"data must be one series; found the columns {observations.names}.")
    checked = cast(Data, observations)
    result: Any = fit(checked, marginal=marginal, order=0, method=method, bounds=bounds)
    if errors := result.standard_errors:
        errors = {name: error for name, error in errors.items() if name != "coefficients"}
    refit = result.refit._replace(then=attrgetter("marginal"))
    own = {"model": result.model.marginal, "standard_errors": errors, "refit": refit}
    return dataclasses.replace(result, **own, _base=None)
