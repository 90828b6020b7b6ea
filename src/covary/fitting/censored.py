"""Maximum likelihood for values of which some are only lower bounds."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from covary.data.censored import Censored
from covary.engine.arrays import brief, in_float64
from covary.engine.limits import as_resamples
from covary.engine.noise.seeds import Seed
from covary.errors import CovaryError, DataError, FitWarning, warn
from covary.fitting import thresholds
from covary.fitting.candidates import Candidate
from covary.fitting.marginal.choice import families_for
from covary.fitting.results.fit import Fit, Observed
from covary.fitting.results.summary import in_parts
from covary.marginals.base import Marginal
from covary.marginals.discrete.binomial import NegativeBinomial
from covary.marginals.discrete.poisson import Poisson
from covary.marginals.exponential import Exponential
from covary.marginals.gamma import Gamma
from covary.marginals.inverse_gamma import InverseGamma
from covary.marginals.johnson.su import JohnsonSU
from covary.marginals.log_logistic import LogLogistic
from covary.marginals.lognormal import Lognormal
from covary.marginals.normal import Normal
from covary.marginals.student_t import StudentT
from covary.marginals.weibull import Weibull
from covary.numerics import Array, normal, on_host
from covary.numerics.intervals import log_mass
from covary.outcomes.censoring import censored_like
from covary.text import number, table

# Bounds say little of where a support ends, so these are the families whose support is fixed.
_LIFETIMES = Exponential, Weibull, Gamma, Lognormal, LogLogistic, InverseGamma
_COUNTS = Poisson, NegativeBinomial
_FAMILIES = *_LIFETIMES, Normal, StudentT, JohnsonSU, *_COUNTS
_STEP = 1e-4  # in the free parameters, for their curvature


class _Found(NamedTuple):
    model: Marginal
    log_likelihood: float
    errors: dict[str, float] | None

    def bic(self, count: int) -> float:
        return len(self.model._parameter_names()) * np.log(count) - 2 * self.log_likelihood


class Refit(NamedTuple):
    data: Censored
    model: Marginal

    def models(self, count: int, seed: Seed) -> list[Marginal]:
        """A replication with too few exact values to fit is drawn again."""
        count, found, unfit = as_resamples(count, "count"), list[_Found](), 0
        for own in censored_like(self.data, self.model, 100 * count, seed, "bootstrap"):
            if len(np.unique(own.values[~own.is_bound])) < 2:
                unfit += 1
                continue
            found.append(_likeliest(type(self.model), own))
            if len(found) == count:
                break
        if len(found) < count:
            raise DataError("Too few values are uncensored for a bootstrap.")
        if (troubled := sum(own.errors is None for own in found)) or unfit:
            warn(
                f"{troubled} of {count} refits did not converge, and are kept. {unfit} "
                "replications had too few exact values, and were drawn again, so the spread is "
                "too small.",
                FitWarning,
            )
        return [own.model for own in found]


def fit_censored(data: Censored, marginal: Any) -> Fit[Marginal]:
    """The family asked for, or that of least BIC. Censoring must be independent of the values."""
    asked, size = families_for(marginal), len(data.values)
    if asked and not (len(asked) == 1 and asked[0] in _FAMILIES):
        names = ", ".join(family.__name__ for family in _FAMILIES)
        raise CovaryError(
            f"With censored=, marginal must be 'auto' or one of {names}; found {brief(marginal)}."
        )
    families: Any = asked or [
        own for own in (*_LIFETIMES, Normal, StudentT) if not _fault(own, data)
    ]
    if fault := _fault(families[0], data):
        raise DataError(f"A {families[0].__name__} fit needs {fault}. Use marginal='auto' instead.")
    found = [_likeliest(family, data) for family in families]
    if not asked and any(type(own.model) in _LIFETIMES for own in found):  # none may go below zero
        found = [own for own in found if own.model.cdf(0.0) < thresholds.NEGLIGIBLY_NEGATIVE]
    found.sort(key=lambda own: (own.errors is None, own.bic(size)))
    best, rivals = found[0], []
    for own in found:
        count = len(own.model._parameter_names())
        rivals.append(Candidate.of(type(own.model).__name__, 0, count, own.bic(size), size))
    fit = Fit(
        model=best.model,
        method="mle",
        observed=Observed(size, 1, data.values.mean(), data.values.std(), np.nan, data.missing),
        converged=best.errors is not None,
        log_likelihood=best.log_likelihood,
        bic=best.bic(size),
        standard_errors=best.errors,
        candidates=tuple(rivals) if rivals[1:] else None,
        joint=True,
        notes=tuple(_notes(best, data)),
        refit=Refit(data, best.model),  # type: ignore[arg-type]
    )
    return dataclasses.replace(fit, _summary=partial(in_parts, _parts(found, data)))


def _fault(family: Any, data: Censored) -> str | None:
    x, exact = data.values, data.values[~data.is_bound]
    if family in _COUNTS and (wrong := x[(x < 0) | (x % 1 != 0)]).size:
        return f"whole numbers from 0, and the data hold {wrong[0]:g}"
    if family in _LIFETIMES and (x.min() < 0 or (exact.min() == 0 and not data.step)):
        return f"positive values, and the data hold {x.min():g}"
    return None


def _likeliest(family: Any, data: Censored) -> _Found:
    """The search is in units in which the data are about 1."""
    x, affine = data.values, family._closed_under == "affine"
    shift, scale = (x.mean(), x.std()) if affine else (0.0, 1.0 if family in _COUNTS else x.mean())
    (exact, times), (bounds, bound_times) = (
        np.unique((x[own] - shift) / scale, return_counts=True)
        for own in (~data.is_bound, data.is_bound)
    )
    # A value counts as the interval that rounds to it, if that is wide, or if it has no density.
    half, is_wide = data.step / 2 / scale, data.step > thresholds.COARSE_LIFETIME * x.std()
    rough = (is_wide and family not in _COUNTS) | ((exact == 0) & (family in _LIFETIMES))
    top = bounds[-1] if bounds.size and bounds[-1] >= exact[-1] else np.inf
    cells = np.stack([exact[rough] - half, np.minimum(exact[rough] + half, top)])
    exact, times, cell_times = exact[~rough], times[~rough], times[rough]
    with in_float64(), on_host():
        if family in _COUNTS:
            start = (
                Poisson(x.mean()) if family is Poisson else NegativeBinomial(2, 2 / (2 + x.mean()))
            )
        else:
            start = family._guess(np.sort((x[(x > 0) | affine] - shift) / scale))
        names = list(free := start._to_free())

        def built(values: Array) -> Any:
            return start._from_free(dict(zip(names, map(np.asarray, values), strict=True)))

        def loss(values: Array) -> float:
            own = built(values)
            total = times @ own._log_prob(exact) - times.sum() * np.log(scale)
            if bounds.size:
                total += bound_times @ normal.log_cdf(-own._score_interval(bounds)[0])
            if cell_times.size:
                total += cell_times @ (log_mass(*own._to_normal(cells)) - np.log(data.step))
            return float(np.nan_to_num(-total / len(x), nan=1e100, posinf=1e100))

        def parameters(values: Array) -> Array:
            own = built(values)._moved(np.asarray(shift), np.asarray(scale))
            return np.array([getattr(own, name) for name in family._parameter_names()])

        first = np.array(list(free.values()), float)
        best = scipy.optimize.minimize(
            loss, first, jac="3-point", method="BFGS", options={"gtol": 1e-8}
        ).x
        errors = _errors(loss, parameters, best, len(x))
        found, likelihood = parameters(best), -len(x) * loss(best)
    named = (
        None
        if errors is None
        else dict(zip(family._parameter_names(), errors.tolist(), strict=True))
    )
    return _Found(family(*found), likelihood, named)


def _errors(
    loss: Callable[[Array], float], parameters: Any, best: Array, count: int
) -> Array | None:
    """The standard errors; or None unless `best` is a maximum that curves every way."""

    def slopes(function: Any, at: Array) -> Array:
        steps = _STEP * np.eye(len(at))
        return np.array([function(at + step) - function(at - step) for step in steps]) / (2 * _STEP)

    gradient, curvature = slopes(loss, best), slopes(partial(slopes, loss), best)
    if not np.linalg.eigvalsh(curvature).min() > 1e-6:
        return None
    covariance, jacobian = np.linalg.inv(curvature) / count, slopes(parameters, best)
    if count**2 * gradient @ covariance @ gradient > 0.01:
        return None
    return np.sqrt(np.diagonal(jacobian.T @ covariance @ jacobian))


def _notes(best: _Found, data: Censored) -> list[str]:
    """The warnings among them are given too."""
    data = data.as_counts() if type(best.model) in _COUNTS else data
    last, exact = (
        np.ceil(data.values.max()) if type(best.model) in _COUNTS else data.values.max(),
        np.sum(~data.is_bound),
    )
    notes = [f"Left out: {data.missing:,} missing values."] * bool(data.missing)
    if (beyond := best.model.sf(last)) > thresholds.FAR_BEYOND:
        notes.append(
            f"The model puts {beyond:.0%} of its values above the data's greatest, {last:g}. There "
            "its shape, and so its mean, rests on the family alone."
        )
    # Late on, few are still at risk, and the curve is rough.
    times = np.quantile(data.values[~data.is_bound], np.linspace(0, 0.9, 200), method="lower")
    gap = np.abs(data.survival_at(times) - best.model.sf(times + data.step / 2)).max()
    doubts = ["The likelihood has no clear maximum. Try another family."] * (best.errors is None)
    if gap > max(thresholds.SURVIVAL_GAP, thresholds.SURVIVAL_SCORE / np.sqrt(exact)):
        doubts.append(f"The model is {gap:.2f} from the Kaplan-Meier curve: see its plot in check.")
    for doubt in doubts:
        warn(doubt, FitWarning)
    return notes + doubts


def _parts(found: list[_Found], data: Censored) -> list[str]:
    (model, likelihood, errors), size = found[0], len(data.values)
    title = (
        f"{type(model).__name__}, fitted by maximum likelihood to {size:,} values, of which "
        f"{data.is_bound.sum():,} are only lower bounds. Log-likelihood {likelihood:.2f}."
    )
    rows = [
        (
            name,
            number(getattr(model, name), errors[name] if errors else None),
            f"{errors[name]:.3g}" if errors else "",
        )
        for name in model._parameter_names()
    ]
    rivals = [
        (
            type(own.model).__name__,
            f"{own.bic(size):.2f}",
            number(own.model.ppf(0.5), None, 4),
            number(own.model.mean(), None, 4),
        )
        for own in found
    ]
    return [
        title,
        table(("Parameter", "Estimate", "Std. error"), rows),
        table(("Family", "BIC", "Median", "Mean"), rivals),
    ]
