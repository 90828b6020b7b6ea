"""Fitting one series."""

import dataclasses
from typing import Any

import jax
import numpy as np

from covary.engine.model import Model
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.fitting.choices import families_for, method_for, order_for
from covary.fitting.result import Fit
from covary.fitting.selection import estimates_for
from covary.fitting.series import Series


def fit(
    data: Any,
    *,
    marginal: Any = "auto",
    order: int | str = "auto",
    method: str = "auto",
    runs: bool = False,
) -> Fit:
    """Fit an ARTA process to a series.

    Args:
        data: Values in time order, of shape ``(n,)`` or ``(n, 1)``.
        marginal: "auto" or "johnson" for the best Johnson family; a family, such as `Gamma` or
            "gamma"; or a marginal that is known, such as ``Gamma(2, 1)``.
        order: The order of the autoregressive base, or "auto" for the Schwarz criterion's choice.
        method: "mle" (and "auto") for exact maximum likelihood; "dwls" for ARTAFIT (Biller and
            Nelson 2005), or its variants "ols", "wls", "l1" and "linf"; "matching" to fit the
            marginal alone and then match the sample autocorrelations.
        runs: Whether `data` holds independent runs of one process, as an array of shape
            ``(runs, n)`` or a list. They are pooled, and never joined end to end.

    Raises:
        DataError: If the series is empty, constant, too short or not finite.

    Warns:
        FitWarning: If the search does not converge.
    """
    return fit_series(Series.of(data, runs=runs), marginal, order, method)


def fit_marginal(data: Any, *, marginal: Any = "auto", method: str = "auto") -> Fit:
    """Fit a distribution to independent observations. The result's `model` is the marginal.

    The arguments are those of `fit`. With ``method="dwls"`` it is the least-squares fit of Swain,
    Venkatraman and Wilson (1988).
    """
    result = fit(data, marginal=marginal, order=0, method=method)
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
    return result


def checked(result: Fit, series: Series) -> Fit:
    """`result`, unless the search failed so badly that it holds no usable model."""
    numbers = np.hstack([*jax.tree.leaves(result.model), result.log_likelihood])
    if not (np.isfinite(numbers).all() and (result.converged or _is_valid(result.model))):
        raise DataError(
            f"No {type(result.model.marginal).__name__} could be fitted to {series.name}: the data "
            "lie beyond its numerical reach. Try another marginal, and check for outliers."
        )
    return result


def _is_valid(model: Model) -> bool:
    try:
        model._check()
    except CovaryError:
        return False
    return True
