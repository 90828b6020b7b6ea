"""Fitting a VARTA or a NORTA: each marginal, then the base, then both together where affordable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from covary.engine.arrays import as_count, brief, compute
from covary.engine.parameters import assemble
from covary.errors import CovaryError, FitWarning, warn
from covary.fitting.choices import families_for, method_for
from covary.fitting.misfit import warn_of_misfit
from covary.fitting.problem import Family, Problem
from covary.fitting.result import Candidate, Fit, Observed, checked
from covary.fitting.selection import estimates_for
from covary.fitting.several import joint
from covary.fitting.several.panel import Panel
from covary.fitting.several.regression import order_criteria, regress
from covary.fitting.several.result import PanelFit
from covary.marginals.base import Marginal
from covary.numerics.vector_autoregression import standardised
from covary.processes.varta import VARTA
from covary.vectors.norta import NORTA


def fit_panel(panel: Panel, marginal: Any, order: Any, method: str) -> PanelFit:
    """`fit` for several columns."""
    choices, method = _families(marginal, panel.names), method_for(method)
    wanted = (
        None
        if isinstance(order, str) and order == "auto"
        else as_count(order, "order, unless it is 'auto',")
    )
    # A column of a vector autoregression has a longer memory than its order, so each picks its own.
    alone = 0 if wanted == 0 or method == "matching" else None
    estimates = []
    for series, families in zip(panel.series, choices, strict=True):
        found = estimates_for(series, families, alone, method)
        checked(Fit.of(series, found, method), series)
        estimates.append(found[0])
    marginals = tuple(estimate.marginal for estimate in estimates)
    scores = np.stack(
        [m.to_normal(s.values) for m, s in zip(marginals, panel.series, strict=True)], 1
    )

    criteria = order_criteria(panel, scores) if wanted is None else None
    order = wanted if criteria is None else int(np.argmin(criteria))
    base, repair = regress(panel, scores, order), None
    if method == "matching":
        matched = VARTA(marginals, panel.correlations(order), names=panel.names)
        base, repair = (matched.coefficients, matched.noise_covariance), matched.repair
    scaled = compute(standardised, *base)
    staged = joint.Joint(marginals, scaled.coefficients, scaled.noise_covariance, None)

    starts = [
        estimate.free[: len(estimate.free) - len(estimate.coefficients)] for estimate in estimates
    ]
    size = len(marginals)
    count = sum(map(len, starts)) + order * size**2 + size * (size - 1) // 2
    converged, together = all(estimate.trouble is None for estimate in estimates), None
    if method == "mle" and converged and joint.is_affordable(panel, count):
        chosen = [
            c[0] if isinstance(c[0], Marginal) else type(m)
            for c, m in zip(choices, marginals, strict=True)
        ]
        together = joint.maximise(
            panel, list(map(Problem.of, panel.series, chosen)), starts, staged
        )
    best = together or staged

    for series, estimate, fitted in zip(panel.series, estimates, best.marginals, strict=True):
        if estimate.trouble:
            warn(
                f"The fit to {series.name} did not converge: {estimate.trouble}. Try another "
                "marginal.",
                FitWarning,
            )
        else:
            warn_of_misfit(series, fitted)
    likelihood = joint.likelihood_of(panel, best)
    bic = count * math.log(len(panel)) - 2 * likelihood
    model, errors = _model(panel, best, repair, vector=wanted == 0)
    return PanelFit(
        model=model,
        method=method,
        converged=converged,
        log_likelihood=likelihood,
        bic=bic,
        objective=None,
        base_held=False,
        standard_errors=errors,
        candidates=None if criteria is None else _candidates(criteria, likelihood, bic, panel),
        observed=tuple(map(Observed.of, panel.series)),
        joint=together is not None,
        correlations=panel.correlations(min(order, 1)),
    )


def _families(marginal: Any, names: tuple[str, ...]) -> list[tuple[Family, ...]]:
    if isinstance(marginal, Mapping):
        named = {str(name): choice for name, choice in marginal.items()}
        if unknown := named.keys() - set(names):
            raise CovaryError(
                f"marginal names no column {unknown.pop()!r}; they are {brief(names)}."
            )
        marginal = [named.get(name, "auto") for name in names]
    if not isinstance(marginal, list | tuple):
        return [families_for(marginal)] * len(names)
    if len(marginal) != len(names):
        raise CovaryError(
            f"marginal needs one choice for each of {len(names)} columns; found {len(marginal)}."
        )
    return list(map(families_for, marginal))


def _model(panel: Panel, best: joint.Joint, repair: Any, *, vector: bool) -> tuple[Any, Any]:
    """The model, and the standard errors under the names of its parameters."""
    fields = {"marginals": best.marginals, "names": panel.names, "repair": repair}
    errors = best.standard_errors
    if not vector:
        base = {"coefficients": best.coefficients, "noise_covariance": best.noise_covariance}
        return assemble(VARTA, fields | base), errors
    if errors:
        errors = {"marginals": errors["marginals"], "base_correlation": errors["noise_covariance"]}
    correlation = np.where(np.eye(len(panel.names), dtype=bool), 1, best.noise_covariance)
    return assemble(NORTA, fields | {"base_correlation": correlation}), errors


def _candidates(
    criteria: Any, likelihood: float, bic: float, panel: Panel
) -> tuple[Candidate, ...]:
    """Each order, placed beside the chosen one by the difference in the scores' criterion."""
    best, penalty = int(np.argmin(criteria)), len(panel.names) ** 2 * math.log(len(panel))
    extra = criteria - criteria[best]
    return tuple(
        Candidate(
            "VARTA",
            p,
            likelihood + ((p - best) * penalty - extra[p]) / 2,
            bic + extra[p],
            None,
            None,
        )
        for p in np.argsort(criteria).tolist()
    )
