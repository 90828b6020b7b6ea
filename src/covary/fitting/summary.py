"""A fit in words and tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from covary.engine.parameters.fields import constraints_of
from covary.errors import CovaryError
from covary.fitting.column import Rival
from covary.fitting.screening.histogram import implied
from covary.fitting.text import number, paragraph, table
from covary.marginals.base import Marginal
from covary.marginals.derived.zero_inflated import ZeroInflated
from covary.marginals.discrete.finite import Discrete
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.processes.arta import ARTA
from covary.processes.stationarity import partials_on_host

_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "dwls": "ARTAFIT (diagonally weighted least squares)",
    "ols": "ARTAFIT (ordinary least squares)",
    "wls": "ARTAFIT (weighted least squares)",
    "l1": "ARTAFIT (least absolute errors)",
    "linf": "ARTAFIT (least largest error)",
    "matching": "matching the sample autocorrelations",
}
_SHOWN = 3


def describe(fit: Any) -> str:
    """The summary that printing a `Fit` shows."""
    process = fit.model if isinstance(fit.model, ARTA) else None
    marginal = process.marginal if process else fit.model
    what = type(_layers(marginal)[-1]).__name__
    if process:
        what = f"ARTA({process.order}) with {'an' if what[0] == 'E' else 'a'} {what} marginal"
    title = heading(fit, what, [fit.observed])
    if fit.base_held:
        title += (
            "\nThe objective led to a base that contradicts the data, so the base is the normal "
            "scores' estimate."
        )
    notes = [note for column in fit.columns for note in column.notes]
    if len(_layers(marginal)) > 1 or isinstance(marginal, Discrete | EmpiricalSpline):
        notes.append(f"In full, it is {marginal!r}.")
    parts = [title, paragraph(notes), _parameters(fit, marginal, process)]
    parts += [_comparison(fit, marginal, process), _candidates(fit) if fit.candidates else ""]
    return "\n\n".join(filter(None, parts))


def heading(fit: Any, what: str, observed: Sequence[Any]) -> str:
    """What was fitted to what, how, and how well."""
    size, runs = max(own.size for own in observed), observed[0].runs
    lines = [
        f"{what}, fitted to {size:,} observations{f' in {runs:,} runs' * (runs > 1)} by "
        f"{_METHOD_NAMES[fit.method]}{', in stages' * (not fit.joint)}.",
        "Converged." if fit.converged else "NOT CONVERGED.",
    ]
    if fit.objective is not None:
        lines[1] += f" Objective {fit.objective:.4g}."
    if fit.bic is not None:
        lines[1] += f" Log-likelihood {fit.log_likelihood:.2f}, BIC {fit.bic:.2f}."
    if fit.missing:
        pairs = zip(getattr(fit.model, "names", ()), observed, strict=False)
        where = ", ".join(f"{own.missing:,} in {name!r}" for name, own in pairs if own.missing)
        count = f"{fit.missing:,} missing value{'s' * (fit.missing > 1)}"
        lines.append(
            paragraph([f"Treated as gaps in time: {count}{f' ({where})' * (len(observed) > 1)}."])
        )
    return "\n".join([*lines, *(paragraph([note]) for note in fit.notes)])


def _layers(marginal: Marginal) -> list[Marginal]:
    """The marginal, and each that it wraps."""
    inner = getattr(marginal, "marginal", None)
    return [marginal, *(_layers(inner) if isinstance(inner, Marginal) else ())]


def estimates_in(marginal: Marginal) -> Iterator[tuple[str, float]]:
    """The parameters that are single numbers, of the innermost marginal and then of any zeros."""
    layers = _layers(marginal)
    if not isinstance(inner := layers[-1], EmpiricalSpline):
        own = ((name, getattr(inner, name)) for name in constraints_of(inner))
        yield from ((name, float(value)) for name, value in own if np.ndim(value) == 0)
    if isinstance(marginal, ZeroInflated):
        yield "p_zero", float(marginal.p_zero)


def _parameters(fit: Any, marginal: Any, process: ARTA | None) -> str:
    errors = fit.standard_errors or {}
    rows = [(name, value, errors.get(name)) for name, value in estimates_in(marginal)]
    for lag, value in enumerate(process.coefficients if process else ()):
        rows.append((f"alpha {lag + 1}", value, errors["coefficients"][lag] if errors else None))
    if not rows:
        return ""
    if not errors:
        text = table(("Parameter", "Estimate"), [(name, number(v)) for name, v, _ in rows])
        if fit.method == "mle" and fit.converged and fit.joint:
            text += "\nNo standard errors: the likelihood is flat, at a limit of this family."
        return text
    cells = [(name, number(v, e), "fixed" if e is None else f"{e:.3g}") for name, v, e in rows]
    return table(("Parameter", "Estimate", "Std. error"), cells)


def _comparison(fit: Any, marginal: Any, process: ARTA | None) -> str:
    data, own = fit.observed, fit.columns[0].histograms[0] if fit.columns else None
    mean, sd = (own.mean, own.sd) if own else (marginal.mean(), math.sqrt(marginal.var()))
    rows = [
        ("Mean", number(data.mean, data.sd, 4), number(mean, data.sd, 4)),
        ("Standard deviation", number(data.sd, None, 4), number(sd, None, 4)),
    ]
    if process:
        try:
            if own:
                terms = own.expansion(ranked=False)
                lag_one = implied(terms, terms, partials_on_host(process.coefficients)[:1].sum())
            shown = f"{lag_one if own else process.correlation(1):.3f}"
        except CovaryError:  # the tails are too heavy for it
            shown = "undefined"
        rows.append(("Lag-1 autocorrelation", f"{data.lag_one:.3f}", shown))
    return table(("", "Data", "Model"), rows)


def _candidates(fit: Any) -> str:
    """The best order of each family, and the next best orders of the chosen one."""
    chosen = fit.candidates[0]
    best: dict[str, Any] = {}
    for candidate in fit.candidates:
        best.setdefault(candidate.family, candidate)
    orders = [c for c in fit.candidates[1:] if c.family == chosen.family and c.trouble is None]
    rows, reasons = [], ["Why not"]
    for c in [chosen, *orders[: _SHOWN - 1], *list(best.values())[1:]]:
        known = c.bic is not None and math.isfinite(c.bic)
        score = format(c.bic, "+.2f" if fit.bic is None else ".2f") if known else ""
        score = score if c.objective is None else f"{c.objective:.4g}"
        rows.append((c.family, str(c.order), score))
        reasons.append(c.trouble or ("(chosen)" if c is chosen else ""))
    measure = "BIC beside the chosen" if fit.bic is None else "BIC"
    lines = table(("Compared", "Order", measure if fit.objective is None else "Objective"), rows)
    if not any(c.trouble for c in best.values()):
        return lines
    return "\n".join(f"{a}  {b}".rstrip() for a, b in zip(lines.split("\n"), reasons, strict=True))


def rivals_in_brief(rivals: Sequence[Rival]) -> str:
    """The runners-up, and the likeliest family if it was rejected."""
    beaten = [rival for rival in rivals[1:] if not rival.rejection]
    rejected = [rival for rival in rivals[1:] if rival.rejection]
    listed = ", ".join(
        f"{r.name} ({r.criterion - rivals[0].criterion:+.1f})" for r in beaten[:_SHOWN]
    )
    text = f"Chosen by BIC over {listed}. " * bool(beaten)
    if rejected:
        text += f"Rejected: {rejected[0].name}, since {rejected[0].rejection}"
        text += f"; and {len(rejected) - 1} more." if len(rejected) > 1 else "."
    return text
