"""Fitting TES and the gamma autoregression: the marginal alone, and then the autocorrelations."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy

from covary.correlation.matching import correlation_bounds
from covary.data.bounds import Ends
from covary.data.observations import Observations
from covary.engine.arrays import as_count
from covary.engine.limits import MOST_SMALLER_SHAPE
from covary.engine.parameters.fields import replace
from covary.errors import DataError, FitWarning, InfeasibleError, held_warnings, warn
from covary.fitting import thresholds
from covary.fitting.bare_marginals import listed, marginals_for
from covary.fitting.marginal.choice import MarginalChoice
from covary.fitting.patterns import warn_of_patterns_in
from covary.fitting.pipeline import placed
from covary.fitting.results.fit import Fit
from covary.numerics import Array
from covary.processes.lewis.gamma import GammaAR
from covary.processes.tes.process import TES
from covary.text import number, table
from covary.types import Data

_LAGS = 10


def fit_tes(
    data: Data,
    *,
    marginal: MarginalChoice = "auto",
    lags: int | None = None,
    bounds: Ends = None,
    runs: bool = False,
) -> Fit[TES]:
    """Fit a `TES` process to one series.

    Args:
        lags: How many sample autocorrelations to match. By default 10, or a fifth of the data.
        marginal: As for `fit`, or "step", "linear" or "smooth" for that kind of `Empirical`.
        data, bounds, runs: As for `fit`.

    Returns:
        A `Fit`, whose `objective` is the largest error left at any lag.

    Warns:
        FitWarning: If an autocorrelation is missed by more than its sampling error explains.

    Examples:
        >>> x = cv.ARTA(cv.Exponential(), [0.5]).sample(1000, seed=1)
        >>> cv.fit_tes(x, marginal="exponential", lags=1).objective < 0.01
        True
    """
    record = _one_series(data, runs, "TES")
    [series], notes = record.series, list(warn_of_patterns_in(record))
    longest = int(series.position.max())
    count = min(_LAGS, len(series) // 5, longest) if lags is None else as_count(lags, "lags", 1)
    if not 0 < count <= longest:
        raise DataError(
            f"{series.name} has no two values more than {longest} steps apart without a gap."
        )
    [own] = marginals_for(record, marginal, bounds, in_time=True)
    sample = series.autocorrelation(count)
    with held_warnings():
        # A target beyond the marginal's reach counts in full toward the error below.
        target = np.clip(sample, correlation_bounds(own, own)[0], 1)
        # A sample autocorrelation has a variance of about 1/n, so a smaller error is only noise.
        model = TES.from_autocorrelation(own, target, smoothing=0.1 / len(series))
    found = model.correlation(np.arange(1, count + 1))
    error = float(np.abs(found - sample).max())
    if error > max(thresholds.MISSED_CORRELATION, 2 / math.sqrt(len(series))):
        warn(f"TES misses an autocorrelation of {series.name} by {error:.2g}. Try fit.", FitWarning)
    title = (
        f"TES{'+' if model.sign > 0 else '-'} with stitching {model.stitching:.3f}, fitted to "
        f"{len(series):,} observations by matching {count} lags. The largest error left is "
        f"{error:.2g}."
    )
    cells = zip(model.edges, model.edges[1:], model.weights, strict=False)
    rows = [(f"{low:.4f} to {high:.4f}", f"{weight:.4f}") for low, high, weight in cells]
    innovations = table(("Innovation", "Weight"), rows)
    parts = title, listed(record, [own]), _lags(sample, found), innovations
    again = partial(fit_tes, marginal=marginal, lags=count, bounds=bounds)
    model = placed(replace(model, error=error), record)
    fields = {"model": model, "notes": notes, "objective": error}
    return Fit._described(record, "matching", parts, again, **fields)


def fit_gamma_ar(data: Data, *, runs: bool = False) -> Fit[GammaAR]:
    """Fit a `GammaAR`: the marginal by its own likelihood, and ρ by the sample's autocorrelation.

    Args:
        data, runs: As for `fit`, of one series.

    Returns:
        A `Fit`, whose summary sets the model's autocorrelations beside the data's.

    Raises:
        DataError: If a value is not positive.
        InfeasibleError: If lag 1 is negative by more than its sampling error explains.

    Examples:
        An exponential marginal is a gamma of shape 1.

        >>> x = cv.ARTA(cv.Exponential(), [0.5]).sample(1000, seed=1)
        >>> model = cv.fit_gamma_ar(x).model
        >>> round(float(model.shape)), round(float(model.rho), 1)
        (1, 0.5)
    """
    record = _one_series(data, runs, "GammaAR")
    [series] = record.series
    if series.ordered[0] <= 0:
        raise DataError(
            f"A gamma marginal is positive, and {series.name} holds {series.ordered[0]:g}. Use fit."
        )
    sample = series.autocorrelation(max(min(_LAGS // 2, int(series.position.max())), 1))
    if sample[0] < -2.5 / math.sqrt(len(series)):
        raise InfeasibleError(
            f"Lag 1 of {series.name} is {sample[0]:.3g}, and GammaAR reaches from 0 to below 1. "
            "Use ARTA, by fit with marginal='gamma'."
        )
    notes = list(warn_of_patterns_in(record))
    if sample[0] < 0:
        notes.append(f"Lag 1 is {sample[0]:.2g}, within its sampling error of 0, so rho is 0.")
    if (mean := series.values.mean()) > series.sd * math.sqrt(MOST_SMALLER_SHAPE):
        raise DataError(
            f"{series.name} varies by only {series.sd / mean:.1g} of its mean, so a gamma's shape "
            f"would pass the limit of {MOST_SMALLER_SHAPE:g}. Subtract a constant, or use fit."
        )
    model = GammaAR(scipy.stats.gamma.fit(series.values / mean, floc=0)[0], mean, max(sample[0], 0))
    found, sd = model.correlation(np.arange(1, len(sample) + 1)), mean / math.sqrt(model.shape)
    chance = thresholds.CHANCE * math.sqrt((0.5 + 1.5 / model.shape) / len(series))
    if abs(sd / series.sd - 1) > max(thresholds.MISSED_SD, chance):
        fault = f"A gamma marginal gives {series.name} a standard deviation of {sd:.4g}"
        warn(f"{fault}, and the data's is {series.sd:.4g}. Try fit.", FitWarning)
    title = (
        f"GammaAR with shape {number(model.shape)}, mean {number(mean)} and rho {model.rho:.4f}, "
        f"fitted to {len(series):,} observations. Its standard deviation is {sd:.4g}, and the "
        f"data's {series.sd:.4g}."
    )
    model, parts = placed(model, record), [title, _lags(sample, found)]
    return Fit._described(record, "matching", parts, fit_gamma_ar, model=model, notes=notes)


def _one_series(data: Any, runs: bool, model: str) -> Observations:
    if len((record := Observations.of(data, runs=runs)).names) > 1:
        raise DataError(
            f"{model} is fitted to one series; found the columns {record.names}. Choose one."
        )
    return record


def _lags(sample: Array, found: Array) -> str:
    rows = [(str(h + 1), f"{sample[h]:.3f}", f"{found[h]:.3f}") for h in range(len(sample))]
    return table(("Lag", "Data", "Model"), rows)
