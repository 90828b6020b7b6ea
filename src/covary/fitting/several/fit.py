"""Fitting a VARTA, a NORTA or a SeasonalVARTA."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from covary.engine.arrays import compute
from covary.engine.parameters.fields import assemble
from covary.fitting.column import Column
from covary.fitting.dependence.base import Base
from covary.fitting.dependence.scores import correlation, rows_by_season
from covary.fitting.problem import Problem
from covary.fitting.result import Observed, order_candidates
from covary.fitting.several import joint
from covary.fitting.several.result import PanelFit
from covary.fitting.stages import Stages
from covary.fitting.together import distortion, members, with_member
from covary.marginals.base import Marginal
from covary.numerics import Array, lattice
from covary.numerics.vector_autoregression import standardised
from covary.processes.seasonal.matching import Layout
from covary.processes.seasonal.process import SeasonalVARTA
from covary.processes.varta import VARTA
from covary.vectors.norta import NORTA


def fit_several(stages: Stages) -> PanelFit:
    """Each marginal, then the base, and then all together where that is affordable and faithful."""
    columns, base, repair, together, reason = stages.columns, stages.base, None, None, None
    if stages.method == "matching":
        base, repair = _matched(stages)
    elif found := _searchable(stages):
        together = _joint(stages, found)
        if together is None:
            reason = "Fitted together, the marginals and the base did not converge."
    if together:
        refitted = [with_member(stages, i, m) for i, m in enumerate(together.marginals)]
        moved = _with_autoregression(base, together.coefficients, together.noise_covariance)
        if reason := distortion(stages, refitted, moved.lags(2)[0]):
            together = None
        else:
            columns, base = refitted, dataclasses.replace(moved, notes=base.notes * base.raised)
    stages.warn_of_misfits(columns, None if stages.seasons else base.lags(2)[0])

    penalty = math.log(len(stages.data))
    likelihood, bic = stages.criteria(base)
    if together:
        likelihood = together.log_likelihood
        bic = stages.size(base.order) * penalty - 2 * likelihood
    model = _model(stages, columns, base, repair)
    errors = together.standard_errors if together else None
    if errors and isinstance(model, NORTA):
        errors = {"marginals": errors["marginals"], "base_correlation": errors["noise_covariance"]}
    result = PanelFit(
        model=model,
        method="mle" if stages.method == "auto" else stages.method,
        converged=not any(column.trouble for column in columns),
        log_likelihood=likelihood,
        bic=bic,
        objective=None,
        base_held=False,
        standard_errors=errors,
        candidates=None,
        observed=tuple(map(Observed.of, stages.data.series)),
        joint=together is not None,
        columns=tuple(columns),
        notes=(*filter(None, [reason]), *base.notes),
        correlations=_correlations(stages.data.values, stages, min(base.order, 1)),
        base=base,
        samples=stages.samples,
    )
    per_order = penalty * (stages.size(1) - stages.size(0))
    orders = order_candidates(type(model).__name__, base, result, per_order, stages.order)
    return dataclasses.replace(result, candidates=orders if len(orders) > 1 else None)


def _searchable(stages: Stages) -> Sequence[Marginal] | None:
    """The marginals from which a joint search starts, if there is to be one."""
    if stages.method not in ("auto", "mle") or stages.seasons:
        return None
    affordable = joint.is_affordable(stages.data, stages.size(stages.base.order))
    return members(stages) if affordable and not np.isnan(stages.data.values).any() else None


def _joint(stages: Stages, found: Sequence[Marginal]) -> joint.Maximum | None:
    data, base = stages.data, stages.base
    families = (m if c.known else type(m) for c, m in zip(stages.columns, found, strict=True))
    problems = [
        Problem.of(data.series[i], family, bounds=stages.bounds_of(i))
        for i, family in enumerate(families)
    ]
    starts = list(map(Problem.coordinates_of, problems, found))
    return joint.maximise(data, problems, starts, *base.autoregression())


def _with_autoregression(base: Base, coefficients: Array, noise: Array) -> Base:
    lags = compute(standardised, coefficients, noise).lags
    if order := len(coefficients):
        lags = np.array([*lags, sum(a @ lags[order - h] for h, a in enumerate(coefficients, 1))])
    partials = lattice.partials_from(lags[None], base.previous)
    return dataclasses.replace(base, lag_zero=lags[:1], partials=partials, notes=())


def _correlations(values: Array, stages: Stages, order: int) -> Array:
    """Sample correlation matrices at lags 0 to `order`, as if there were no seasons."""
    x = values - np.nanmean(values, axis=0)
    x /= np.nanmax(np.abs(x), axis=0)
    x, seen = np.nan_to_num(x / np.nanstd(x, axis=0)), 1.0 - np.isnan(x)
    matrices = []
    for lag in range(order + 1):
        later = np.flatnonzero(stages.data.position >= lag)
        pairs = np.maximum(seen[later].T @ seen[later - lag], 1)
        matrices.append(x[later].T @ x[later - lag] / pairs * (1 - lag / len(x)))
    np.fill_diagonal(matrices[0], 1)
    return np.array(matrices)


def _matched(stages: Stages) -> tuple[Base, Any]:
    """The base that gives the sample correlations, and any repair."""
    data, base, marginals = stages.data, stages.base, _by_season(stages.columns)
    if not stages.seasons:
        model = VARTA(
            marginals[0], _correlations(data.values, stages, base.order), names=data.names
        )
        return _with_autoregression(base, model.coefficients, model.noise_covariance), model.repair
    x, seasons = data.values, rows_by_season(stages.season)
    targets = np.zeros((len(seasons), base.order + 1, *base.lag_zero.shape[1:]))
    for s, lag, i, j in np.ndindex(targets.shape):
        rows = seasons[s][data.position[seasons[s]] >= lag]
        targets[s, lag, i, j] = correlation(x[rows, i], x[rows - lag, j])
    lag_zero, partials = Layout(marginals, data.names, stages.seasons).base_for(targets, "pearson")
    base = dataclasses.replace(base, lag_zero=lag_zero, partials=partials, notes=(), shared=False)
    return base, None


def _by_season(columns: list[Column]) -> tuple[Any, ...]:
    return tuple(zip(*(column.marginals for column in columns), strict=True))


def _model(stages: Stages, columns: list[Column], base: Base, repair: Any) -> Any:
    marginals, names = _by_season(columns), stages.data.names
    if stages.seasons:
        own = {"lag_zero": base.lag_zero, "partials": base.partials, "seasons": stages.seasons}
        return assemble(SeasonalVARTA, {"marginals": marginals, "names": names, **own})
    fields = {"marginals": marginals[0], "names": names, "repair": repair}
    coefficients, noise = base.autoregression()
    if stages.order == 0:
        return assemble(NORTA, fields | {"base_correlation": noise})
    return assemble(VARTA, fields | {"coefficients": coefficients, "noise_covariance": noise})
