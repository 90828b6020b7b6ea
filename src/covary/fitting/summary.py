"""A fit in words and tables."""

import math
from collections.abc import Sequence
from typing import Any

from covary.engine.parameters import constraints_of
from covary.errors import CovaryError
from covary.processes.arta import ARTA

_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "dwls": "ARTAFIT (diagonally weighted least squares)",
    "ols": "ARTAFIT (ordinary least squares)",
    "wls": "ARTAFIT (weighted least squares)",
    "l1": "ARTAFIT (least absolute errors)",
    "linf": "ARTAFIT (least largest error)",
    "matching": "matching the sample autocorrelations",
}


def describe(fit: Any) -> str:
    """The summary that printing a `Fit` shows."""
    process = fit.model if isinstance(fit.model, ARTA) else None
    marginal = process.marginal if process else fit.model
    what = type(marginal).__name__
    if process:
        what = f"ARTA({process.order}) with {'an' if what[0] == 'E' else 'a'} {what} marginal"
    title = heading(fit, what, fit.observed)
    if fit.base_held:
        title += (
            "\nThe objective led to a base that contradicts the data, so the base is the normal "
            "scores' estimate."
        )
    parts = [title, _parameters(fit, marginal, process), _comparison(fit, marginal, process)]
    if fit.candidates:
        parts.append(_candidates(fit))
    return "\n\n".join(parts)


def heading(fit: Any, what: str, observed: Any) -> str:
    """What was fitted to what, how, and how well."""
    runs = f" in {observed.runs:,} runs" if observed.runs > 1 else ""
    status = "Converged." if fit.converged else "NOT CONVERGED."
    objective = "" if fit.objective is None else f" Objective {fit.objective:.4g}."
    return (
        f"{what}, fitted to {observed.size:,} observations{runs} by "
        f"{_METHOD_NAMES[fit.method]}.\n"
        f"{status}{objective} Log-likelihood {fit.log_likelihood:.2f}, BIC {fit.bic:.2f}."
    )


def _parameters(fit: Any, marginal: Any, process: ARTA | None) -> str:
    errors = fit.standard_errors or {}
    rows = [(name, getattr(marginal, name), errors.get(name)) for name in constraints_of(marginal)]
    for lag, value in enumerate(process.coefficients if process else ()):
        rows.append((f"alpha {lag + 1}", value, errors["coefficients"][lag] if errors else None))
    if not errors:
        text = table(("Parameter", "Estimate"), [(name, number(v)) for name, v, _ in rows])
        if fit.method == "mle" and fit.converged:
            text += "\nNo standard errors: the likelihood is flat, at a limit of this family."
        return text
    cells = [(name, number(v, e), "fixed" if e is None else f"{e:.3g}") for name, v, e in rows]
    return table(("Parameter", "Estimate", "Std. error"), cells)


def _comparison(fit: Any, marginal: Any, process: ARTA | None) -> str:
    data = fit.observed
    rows = [
        ("Mean", number(data.mean, data.sd), number(marginal.mean(), data.sd)),
        ("Standard deviation", number(data.sd), number(math.sqrt(marginal.var()))),
    ]
    if process:
        try:
            lag_one = f"{process.correlation(1):.3f}"
        except CovaryError:  # the tails are too heavy for it
            lag_one = "undefined"
        rows.append(("Lag-1 autocorrelation", f"{data.lag_one:.3f}", lag_one))
    return table(("", "Data", "Model"), rows)


def _candidates(fit: Any) -> str:
    """The best order of each family."""
    best: dict[str, Any] = {}
    for candidate in fit.candidates:
        best.setdefault(candidate.family, candidate)
    by_bic = fit.objective is None
    shown = list(best.values()) if len(best) > 1 else fit.candidates
    rows = [
        (c.family, str(c.order), f"{c.bic:.2f}" if by_bic else f"{c.objective:.4g}") for c in shown
    ]
    text = table(("Compared", "Order", "BIC" if by_bic else "Objective"), rows)
    notes = [f"{c.family} did not converge: {c.trouble}." for c in best.values() if c.trouble]
    return "\n".join([text, *notes])


def number(value: Any, spread: float | None = None) -> str:
    """Five digits, or as many more as show a `spread` that is small beside the value."""
    value = float(value) + 0.0
    ratio = abs(value) / spread if spread else 0
    return f"{value:.{int(math.log10(ratio)) + 3 if 1e3 <= ratio < 1e15 else 5}g}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in (header, *rows)
    )
