"""Comparing families and orders for one series."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from covary.data.bounds import Bounds
from covary.data.series import Series
from covary.engine.run.threads import map_on_cores
from covary.errors import DataError, InfeasibleError
from covary.fitting.artafit import fit_order_statistics
from covary.fitting.estimate import Estimate
from covary.fitting.likelihood import likelihood_of, maximise_likelihood
from covary.fitting.orders import burg, highest_tried, rank_scores, schwarz_order
from covary.fitting.problem import Family, Problem
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.processes.arta import ARTA
from covary.processes.stationarity import STATIONARY


def starting_base(series: Series, order: int | None) -> tuple[Array, int]:
    """Free coordinates for each lag that may be tried, and the order to begin with.

    They come from normal scores. ARTAFIT's objective barely identifies the base, so it needs them.
    """
    most = highest_tried(series) if order is None else order
    partials = burg(rank_scores(series), series.position, most) if most else np.zeros(0)
    return np.arctanh(partials), schwarz_order(
        partials, series.position
    ) if order is None else order


def check_support(series: Series, family: Family) -> None:
    """Refuse a known marginal that could not have given the data."""
    if isinstance(family, Marginal):
        ends = series.ordered[[0, -1]]
        if (outside := ends[~np.isfinite(family.to_normal(ends))]).size:
            raise DataError(
                f"{series.name} holds {outside[0]:g}, which is not inside the support of "
                f"{family!r}. Widen the marginal, or pass its class to have it fitted."
            )


def estimates_for(
    series: Series, families: Sequence[Family], order: int | None, method: str, bounds: Bounds
) -> list[Estimate]:
    """Every estimate tried, the best first."""
    lags, first = starting_base(series, order)
    for family in families:
        check_support(series, family)

    def fit_family(family: Family) -> list[Estimate]:
        problem = Problem.of(series, family, bounds=bounds)
        if method == "matching":
            return maximise_likelihood([problem], [problem.start()], 0)
        start = np.concatenate([problem.start(), lags[:first]])
        if method != "mle":
            return [fit_order_statistics(problem, start, method)]
        if order is not None:
            return maximise_likelihood([problem], [start], order)
        return _climb_orders(problem, start, lags, series.position)

    estimates = sorted(
        (e for found in map_on_cores(fit_family, families) for e in found), key=_rank
    )
    if method == "matching":
        estimates[0] = matched(series, estimates[0], first)
    return estimates


def _rank(estimate: Estimate) -> tuple[bool, float]:
    score = estimate.bic if estimate.objective is None else estimate.objective
    return estimate.trouble is not None, score if math.isfinite(score) else math.inf


def _climb_orders(problem: Problem, start: Array, lags: Array, position: Array) -> list[Estimate]:
    """Fit from the order of `start` outward, until the best has its neighbours fitted.

    The neighbours include the other orders at which the Schwarz criterion of the scores dips.
    """
    first = len(start) - problem.size
    dips = {schwarz_order(np.tanh(lags[:most]), position) for most in range(1, first + 1)}
    slots = min(-(-(first + 2) // 4) * 4, len(lags))
    fitted: dict[int, Estimate] = {}
    pending = [first]
    while pending:
        order = pending[0]
        slots = slots if order <= slots else len(lags)
        known = start[: problem.size + order]
        point = np.concatenate([known, lags[len(known) - problem.size : order]])
        [fitted[order]] = maximise_likelihood([problem], [point], slots)
        best = min(fitted, key=lambda p: _rank(fitted[p]))
        if fitted[best].trouble:
            break
        start = fitted[best].free
        near = sorted({best - 1, best + 1} | dips)
        pending = [p for p in near if 0 <= p <= len(lags) and p not in fitted]
    return list(fitted.values())


def matched_model(series: Series, marginal: Marginal, order: int) -> ARTA:
    """The process that has this marginal and the sample autocorrelations."""
    try:
        return ARTA(marginal, series.autocorrelation(order))
    except InfeasibleError as error:
        raise InfeasibleError(
            f"The sample autocorrelations of {series.name} cannot be matched; try a lower order, "
            f"or method='mle'. {error}"
        ) from None


def matched(series: Series, estimate: Estimate, order: int) -> Estimate:
    """An estimate of the marginal alone, with the base that gives the sample autocorrelations."""
    model = matched_model(series, estimate.marginal, order)
    return dataclasses.replace(
        estimate,
        compared_as=estimate,
        coefficients=model.coefficients,
        free=np.append(estimate.free, STATIONARY.to_free(model.coefficients)),
        log_likelihood=likelihood_of(model, series),
        standard_errors=estimate.standard_errors if order == 0 else None,
    )
