"""Fitting one column's marginals, without its dependence."""

import dataclasses
import math

import numpy as np

from covary.data.bounds import Bounds
from covary.data.series import FEWEST_OBSERVATIONS, Series
from covary.errors import DataError
from covary.fitting.choices import ARTAFIT, Choice
from covary.fitting.column import Column, Rival, cdf_of, score_intervals, tabulated
from covary.fitting.estimate import Estimate
from covary.fitting.result import Fit, checked
from covary.fitting.screening.choice import choose, constant_seasons, fit_again
from covary.fitting.screening.families import COUNTS, SCREENED
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.search import can_hold
from covary.fitting.screening.traits import Traits
from covary.fitting.selection import estimates_for
from covary.marginals.base import Marginal
from covary.marginals.derived.truncated import Truncated
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline

_GROSS = 0.1  # in probability, beside what chance allows


def fit_column(
    series: Series,
    samples: list[Histogram],
    memories: tuple[float, float],
    choice: Choice,
    method: str,
    *,
    in_time: bool,
) -> Column:
    """A marginal for each season's sample. With `in_time`, that of the series' own ARTA fit."""
    if choice.former:
        return fit_again(choice.former, samples, memories, series.name)
    constant = constant_seasons(samples, choice.families)
    data = Histogram.pooled([s for s, fixed in zip(samples, constant, strict=True) if not fixed])
    # Only the screening fits a season of very few values, or of one.
    scant = min(sample.total for sample in samples) < FEWEST_OBSERVATIONS or any(constant)
    can_screen = method not in ARTAFIT and all(family in SCREENED for family in choice.families)
    if choice.screened or (scant and can_screen):
        families = [family for family in choice.families if isinstance(family, type)]
        traits = _traits(data, families, choice.bounds, series.name)
        column = choose(samples, traits, memories, families, series.name)
        return dataclasses.replace(column, traits=traits)
    limits = Traits.bounded(data, choice.bounds, series.name)
    if isinstance(known := choice.families[0], Marginal):
        return _known(within(known, limits), samples, series)
    found = []
    for sample in samples:
        values = np.repeat(sample.values, sample.weights)
        own = series if len(samples) == 1 else Series.of(values, name=f"a season of {series.name}")
        alone = method if method in ARTAFIT else "mle"
        order = None if in_time else 0
        found.append(estimates_for(own, choice.families, order, alone, choice.bounds))
        checked(Fit.of(own, found[-1], alone), own)
    column = column_of(found, samples, limits)
    best = [own[0] for own in found]
    if in_time or any(m is not e.marginal for m, e in zip(column.marginals, best, strict=True)):
        return dataclasses.replace(column, log_likelihood=_likelihood(column.marginals, samples))
    return dataclasses.replace(column, log_likelihood=sum(e.log_likelihood for e in best))


def _traits(data: Histogram, families: list[type[Marginal]], bounds: Bounds, name: str) -> Traits:
    """A family that is named sees only the bounds, and any rounding without which it cannot fit."""
    if not families or families[0] in (Empirical, EmpiricalSpline):
        return Traits.of(data, bounds, name)
    given = Traits.bounded(data, bounds, name)
    curve = families[0] in SCREENED and families[0] not in COUNTS
    return given.rounded(data) if curve and not can_hold(families[0], data, given, False) else given


def column_of(estimates: list[list[Estimate]], samples: list[Histogram], limits: Traits) -> Column:
    """From each season's estimates, the best first. It has no likelihood yet."""
    best = [own[0] for own in estimates]
    marginals = tuple(within(estimate.marginal, limits) for estimate in best)
    rivals = (
        Rival(type(e.marginal).__name__, len(e.free), e.bic, e.trouble)
        for e in estimates[0]
        if len(best) == 1 and e.objective is None
    )
    return Column(
        marginals,
        tuple(map(tabulated, marginals, samples)),
        sum(len(estimate.free) - len(estimate.coefficients) for estimate in best),
        None,
        tuple(rivals),
        trouble=next((estimate.trouble for estimate in best if estimate.trouble), None),
    )


def within(marginal: Marginal, limits: Traits) -> Marginal:
    """The marginal, truncated if it passes the bounds."""
    ends = np.array([limits.low, limits.high])
    if np.isinf(ends).all():
        return marginal
    low, high = np.where(np.isinf(ends), ends, np.diagonal(score_intervals(marginal, ends)))
    return marginal if (low, high) == (-np.inf, np.inf) else Truncated(marginal, *ends)


def _likelihood(marginals: tuple[Marginal, ...], samples: list[Histogram]) -> float:
    pairs = zip(marginals, samples, strict=True)
    return float(sum(data.weights @ marginal.log_prob(data.values) for marginal, data in pairs))


def _known(marginal: Marginal, samples: list[Histogram], series: Series) -> Column:
    values = np.unique(series.values)
    if (outside := values[~np.isfinite(marginal.log_prob(values))]).size:
        raise DataError(
            f"{series.name} holds {outside[0]:g}, which is not inside the support of {marginal!r}. "
            "Widen the marginal, or pass its class to have it fitted."
        )
    marginals = (marginal,) * len(samples)
    histograms = tuple(map(tabulated, marginals, samples))
    return Column(marginals, histograms, 0, _likelihood(marginals, samples), known=True)


def misfit_of(column: Column, samples: list[Histogram]) -> str | None:
    """How a marginal that the user chose is plainly not the data's. It finds gross misfits only."""
    for season, data in enumerate(samples):
        cdf = column.laws[season].cdf if column.laws else cdf_of(column.marginals[season])
        model, seen = np.array(cdf(data.probes)), np.array(data.cdf(data.probes))
        worst = np.unravel_index(np.argmax(np.abs(model - seen)), model.shape)
        if abs(model - seen)[worst] > _GROSS + 1.5 / math.sqrt(data.total):
            commonest = np.argmax(data.shares)
            cause = (
                f"{data.shares[commonest]:.0%} of values are exactly {data.values[commonest]:g}. "
                if data.shares[commonest] > _GROSS
                else ""
            )
            return (
                f"it puts {model[worst]:.0%} of values below {data.probes[worst[1]]:g}, where the "
                f"data have {seen[worst]:.0%}. {cause}Try marginal='auto', with the default method."
            )
    return None
