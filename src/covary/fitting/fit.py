"""The functions that fit a model to data."""

import dataclasses
from typing import Any

from covary.errors import FitWarning, warn
from covary.fitting.choices import families_for, method_for, order_for
from covary.fitting.misfit import warn_of_misfit
from covary.fitting.result import Fit, checked
from covary.fitting.selection import estimates_for
from covary.fitting.series import Series
from covary.fitting.several.panel import Panel
from covary.fitting.several.stages import fit_panel


def fit(
    data: Any,
    *,
    marginal: Any = "auto",
    order: int | str = "auto",
    method: str = "auto",
    runs: bool = False,
) -> Fit:
    """Fit an ARTA process to one series, and to several a VARTA, or with ``order=0`` a NORTA.

    Args:
        data: Values in time order, of shape ``(n,)`` or ``(n, k)``, or a table.
        marginal: "auto" or "johnson" for the best Johnson family; a family, such as `Gamma` or
            "gamma"; or a marginal that is known, such as ``Gamma(2, 1)``. For several columns, also
            a list of those, or a dict by name.
        order: The order of the autoregressive base, or "auto" for the Schwarz criterion's choice.
        method: "mle" (and "auto") for exact maximum likelihood; "dwls" for ARTAFIT (Biller and
            Nelson 2005), or its variants "ols", "wls", "l1" and "linf"; "matching" to fit the
            marginal alone and then match the sample autocorrelations.
        runs: Whether `data` holds independent runs of one process, as an array of shape
            ``(runs, n[, k])`` or a list. They are pooled, and never joined end to end.

    Raises:
        DataError: If a series is empty, constant, too short, not finite, or a copy of another.

    Warns:
        FitWarning: If the search does not converge, or the marginal is far from the data.
    """
    if panel := Panel.of(data, runs=runs):
        return fit_panel(panel, marginal, order, method)
    return fit_series(Series.of(data, runs=runs), marginal, order, method)


def fit_marginal(data: Any, *, marginal: Any = "auto", method: str = "auto") -> Fit:
    """Fit a distribution to independent observations. The result's `model` is the marginal.

    The arguments are those of `fit`. With ``method="dwls"`` it is the least-squares fit of Swain,
    Venkatraman and Wilson (1988).
    """
    result = fit_series(Series.of(data), marginal, 0, method)
    errors = result.standard_errors
    if errors is not None:
        errors = {name: error for name, error in errors.items() if name != "coefficients"}
    return dataclasses.replace(result, model=result.model.marginal, standard_errors=errors)


def fit_series(series: Series, marginal: Any, order: Any, method: str) -> Fit:
    """`fit` for a checked series."""
    families, method = families_for(marginal), method_for(method)
    estimates = estimates_for(series, families, order_for(order, series), method)
    result = checked(Fit.of(series, estimates, method), series)
    if trouble := estimates[0].trouble:
        family = type(result.model.marginal).__name__
        advice = "Try another marginal" + (", or method='dwls'." if method == "mle" else ".")
        warn(f"The {family} fit to {series.name} did not converge: {trouble}. {advice}", FitWarning)
    else:
        warn_of_misfit(series, result.model.marginal)
    return result
