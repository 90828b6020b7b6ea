"""Fitting an ARTA process to one series."""

import dataclasses
import math

import numpy as np

from covary.engine.parameters.fields import assemble
from covary.fitting.column import Column
from covary.fitting.dependence.base import Base
from covary.fitting.likelihood import likelihood_of
from covary.fitting.marginals import column_of
from covary.fitting.problem import Family
from covary.fitting.result import Candidate, Fit, Observed, checked, order_candidates
from covary.fitting.screening.traits import Traits
from covary.fitting.selection import estimates_for, matched_model
from covary.fitting.stages import Stages
from covary.fitting.together import distortion, members, with_member
from covary.numerics import Array
from covary.processes.arta import ARTA
from covary.processes.stationarity import partials_on_host


def fit_single(stages: Stages) -> Fit:
    """Marginal and base together where that is possible and distorts neither; else in stages."""
    [choice], reason = stages.choices, None
    if choice.screened:
        found = members(stages) if stages.method != "matching" else None
        families: tuple[Family, ...] = tuple(map(type, found or ()))
    else:
        # Values that stand for intervals of the base are fitted in stages.
        interval = choice.has_atoms or (
            stages.method == "auto" and stages.order != 0 and stages.tied[0]
        )
        families = () if interval else choice.families
    if families:
        result = _together(stages, families)
        lags = np.array([1, *partials_on_host(result.model.coefficients), 0])[:2, None, None]
        if result.converged and (choice.screened or stages.order != 0):
            reason = distortion(stages, list(result.columns), lags)
        elif choice.screened and not result.converged:
            reason = f"Fitted with the base, it did not converge: {result.columns[0].trouble}."
        if reason is None:
            stages.warn_of_misfits(list(result.columns), None)
            return result
    result = _in_stages(stages)
    return dataclasses.replace(result, notes=(*filter(None, [reason]), *result.notes))


def _together(stages: Stages, families: tuple[Family, ...]) -> Fit:
    [series], [choice], order = stages.data.series, stages.choices, stages.order
    notes: tuple[str, ...] = ()
    if stages.method == "auto" and order is None:
        base = stages.evidence_from(stages.scores).base(None, [False])
        order, notes = (base.order, base.notes) if base.raised else (None, ())
    method = "mle" if stages.method == "auto" else stages.method
    limits = Traits.bounded(stages.samples[0][0], choice.bounds, series.name)
    estimates = estimates_for(series, families, order, method, stages.bounds_of(0))
    result = Fit.of(series, estimates, method)
    if choice.screened:
        column = dataclasses.replace(stages.columns[0], trouble=estimates[0].trouble)
        column = column if column.trouble else with_member(stages, 0, estimates[0].marginal)
        orders = (result.candidates or ())[1:]
        result = dataclasses.replace(result, candidates=_candidates(column, result, orders))
    else:
        checked(result, series)
        column = column_of([estimates[:1]], stages.samples[0], limits)
    model = _arta(column, estimates[0].coefficients)
    if not choice.screened and model.marginal is not estimates[0].marginal:
        likelihood = likelihood_of(model, series)
        bic = result.bic + 2 * (result.log_likelihood - likelihood)
        result = dataclasses.replace(result, log_likelihood=likelihood, bic=bic)
        notes = (*notes, "The marginal was truncated to the bounds after it was fitted.")
    return dataclasses.replace(
        result, model=model, columns=(column,), notes=notes, joint=method != "matching"
    )


def _arta(column: Column, coefficients: Array) -> ARTA:
    return assemble(ARTA, {"marginal": column.marginals[0], "coefficients": coefficients})


def _in_stages(stages: Stages) -> Fit:
    [series], [column], base = stages.data.series, stages.columns, stages.base
    model = _arta(column, base.autoregression()[0].ravel())
    if stages.method == "matching" and base.order:
        model = matched_model(series, model.marginal, base.order)
        partials = partials_on_host(model.coefficients).reshape(1, -1, 1, 1)
        base = Base(base.lag_zero, partials, base.previous, base.criteria)
    stages.warn_of_misfits([column], base.lags(2)[0])
    likelihood, bic = stages.criteria(base)
    result = Fit(
        model=model,
        method=stages.method if stages.method == "matching" else "mle",
        converged=column.trouble is None,
        log_likelihood=likelihood,
        bic=bic,
        objective=None,
        base_held=False,
        standard_errors=None,
        candidates=None,
        observed=Observed.of(series),
        joint=False,
        columns=(column,),
        notes=base.notes,
    )
    name = column.rivals[0].name if column.rivals else type(model.marginal).__name__
    orders = order_candidates(name, base, result, math.log(len(series)), stages.order)
    return dataclasses.replace(result, candidates=_candidates(column, result, orders[1:]))


def _candidates(
    column: Column, result: Fit, orders: tuple[Candidate, ...]
) -> tuple[Candidate, ...] | None:
    """Each rival, placed beside the chosen one by the difference in their criteria."""
    order, penalty = result.model.order, math.log(result.observed.size)
    found = []
    for rival in column.rivals:
        bic = (result.bic or 0) + (rival.criterion - column.rivals[0].criterion)
        likelihood = ((rival.size + order) * penalty - bic) / 2
        found.append(Candidate(rival.name, order, likelihood, bic, None, rival.rejection))
    if not found:
        name = type(result.model.marginal).__name__
        found.append(Candidate(name, order, result.log_likelihood, result.bic, None, None))
    return (*found, *orders) if len(found) + len(orders) > 1 else None
