"""Comparing the families for one column, in all its seasons at once."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from covary.data.grid import Grid
from covary.data.histogram import Histogram
from covary.engine.limits import MOST_COUNT
from covary.errors import DataError
from covary.fitting import thresholds
from covary.fitting.candidates import Candidate
from covary.fitting.marginal.column import Column
from covary.fitting.marginal.contest import Contest, Entry
from covary.fitting.marginal.families import COUNTS, CURVES, POWER_TAILED, advice_for
from covary.fitting.marginal.law import Law
from covary.fitting.marginal.search import Search, can_hold, is_too_steady, maximise, too_steady
from covary.fitting.marginal.traits import Traits
from covary.fitting.marginal.winners import discrete, empirical, parametric
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.marginals.triangular import Triangular
from covary.marginals.uniform import Uniform


def constant_seasons(samples: list[Histogram], families: Sequence[object]) -> list[bool]:
    """Which seasons always have one value, such as a day on which a shop is shut."""

    def is_constant(data: Histogram) -> bool:
        if len(data) > 1 or data.values[0] == 0:
            return len(data) == 1
        if families:
            return families[0] not in COUNTS
        is_count = data.values[0] >= 0 and data.values[0] % 1 == 0
        return bool(data.total >= thresholds.FEWEST_CONSTANT or not is_count)

    found = list(map(is_constant, samples))
    return [False] * len(found) if all(found) else found


def choose(
    samples: list[Histogram],
    constant: list[bool],
    traits: Traits,
    memories: tuple[float, float],
    families: Sequence[type[Marginal]],
    name: str,
) -> Column:
    """The family with the lowest BIC among those that represent the data, or else the data's own.

    Args:
        samples: The values in each season.
        constant: Whether each is always the same.
        memories: How many observations are worth one independent one, for the level and for the
            shape. The second discounts the likelihood.
        families: Those to choose among, however badly they fit; none for all that suit the traits.
    """
    if families and families[0] in (Empirical, EmpiricalSpline):
        return empirical(samples, traits)
    if families and families[0] in (Bernoulli, Discrete):
        if families[0] is Bernoulli and not all(np.isin(d.values, (0, 1)).all() for d in samples):
            raise DataError(f"A Bernoulli fit needs values of 0 and 1, and {name} has others.")
        return discrete(samples)
    varying = [data for data, fixed in zip(samples, constant, strict=True) if not fixed]
    contest = Contest(varying, traits, memories, strict=not families)
    entries = contest.ranked(contest.entries(families)) if families else _compared(contest)
    if families and not any(math.isfinite(entry.criterion) for entry in entries):
        raise _refusal(families[0], varying, traits, name)

    notes = [f"The values are {traits}."] * bool(str(traits) and (traits.grid or not families))
    chosen = entries[0] if entries and entries[0].is_usable else None
    if doubted := [e for e in entries if e.doubted and (not chosen or e.score < chosen.score)]:
        doubt = "but would end the support where the data do not show that it ends"
        notes.append(f"{doubted[0].name} fits too, {doubt}. If you know the ends, pass bounds=.")
    rivals = tuple(entry.rival(sum(d.total for d in varying), not chosen) for entry in entries)
    if not chosen:
        notes.append("No family represents them, so the marginal is a smooth empirical one.")
        rivals = (Candidate.of("EmpiricalSpline", 0, 0, math.nan, 1), *rivals)
        found = empirical(samples, traits)
    elif passed := [e for e in entries if e.is_usable and e.criterion < chosen.criterion]:
        kind = "count family" if traits.step else "rounded family"
        if all(own.trials and own.trials[0].law.family in POWER_TAILED for own in passed):
            kind = "family with a lighter tail"
        notes.append(f"A {kind} is preferred where the BIC differs by less than 2.")
    if chosen and chosen.trials:
        found = parametric(samples, constant, chosen.trials)
    elif chosen:
        found = discrete(samples, smoothed=True)
    return dataclasses.replace(found, rivals=rivals, notes=(*notes, *found.notes))


def _compared(contest: Contest) -> list[Entry]:
    """Every family that suits the data, the best first."""
    samples, traits = contest.samples, contest.traits
    pooled = Histogram.pooled(samples)
    counted = traits.grid == Grid(1) and len(pooled) > 2
    curves = list(CURVES)
    low, high = traits.support_of(Beta)
    if max(data.values[-1] for data in samples) < low + thresholds.LEAST_PROPORTION * (high - low):
        curves.remove(Beta)
    if min(data.total for data in samples) < thresholds.FEWEST_FOR_ENDS:
        curves = [family for family in curves if family not in (Uniform, Triangular)]
    if not traits.few:
        return contest.ranked(contest.entries([*(COUNTS if counted else ()), *curves]))

    entries = contest.ranked([*contest.entries(COUNTS if counted else ()), contest.listed()])
    # A list of values ends at the last one seen, so where they thin out a curve has its say.
    at_bound = pooled.values[[0, -1]] == (traits.low, traits.high)
    ends = (pooled.weights[[0, -1]] < thresholds.HEAP) & ~at_bound
    settled = entries[0].trials and entries[0].is_usable
    if settled or not (traits.step and ends.any() and len(pooled) >= thresholds.FEWEST_FOR_SHAPE):
        return entries
    return contest.ranked([*entries, *contest.entries(curves)])


def _refusal(
    family: type[Marginal], samples: list[Histogram], traits: Traits, name: str
) -> DataError:
    values, (low, high) = Histogram.pooled(samples).values, traits.support_of(family)
    if family in COUNTS:
        needed, others = "whole numbers from 0", values[(values < 0) | (values % 1 != 0)]
        if not others.size and values[-1] > MOST_COUNT:
            needed, others = f"counts up to {MOST_COUNT:g}", values[-1:]
    else:
        low, high = traits.low if low < traits.low < high else low, min(high, traits.high)
        needed = f"values in ({low:g}, {high:g})"
        on_an_end = np.isin(values, (low, high)) & (not traits.step)
        others = values[(values < low) | (values > high) | on_an_end]
    if not others.size and len(values) > 2 and is_too_steady(family, values, low, high):
        return too_steady(family, name)
    if not others.size:
        where = " in each season" * (len(samples) > 1)
        return DataError(
            f"A {family.__name__} fit needs at least 3 different values{where}, and a finite "
            f"likelihood, and {name} does not give them. Use marginal='auto' instead."
        )
    fault = f"A {family.__name__} fit needs {needed}, and {name} holds {others[0]:g}."
    return DataError(f"{fault} {advice_for(family)}")


def fit_again(
    former: Column, samples: list[Histogram], memories: tuple[float, float], name: str
) -> Column:
    """The kind of marginal that `choose` gave for other values."""
    traits = former.traits
    assert traits
    if former.log_likelihood is None:
        return empirical(samples, traits)
    if not former.laws:
        others = np.concatenate([own.values for own in former.histograms])
        return discrete(samples, others)
    law = former.law
    family, inflated = law.family, law.p_zero is not None
    constant = constant_seasons(samples, [family])
    if traits.grid and not law.step:
        samples = [_off_the_ends(data, law) for data in samples]
    varying = [data for data, fixed in zip(samples, constant, strict=True) if not fixed]
    if not all(can_hold(family, data, traits, inflated) for data in varying):
        raise DataError(f"A {family.__name__} fit needs more distinct values than {name} has.")
    maximise(searches := [Search(family, d, traits, inflated, len(varying)) for d in varying])
    trials = [search.likeliest(memories[0]) for search in searches]
    if former.pulled:
        trials = [s.mended(own, memories[0]) for s, own in zip(searches, trials, strict=True)]
    return parametric(samples, constant, trials)


def _off_the_ends(data: Histogram, law: Law) -> Histogram:
    """A draw that a fine step rounded onto an end of the support came from just inside it."""
    grid = law.traits.grid
    assert grid
    low, high = law.traits.support_of(law.family)
    low, high = max(low, law.traits.low), min(high, law.traits.high)
    inside = np.clip(data.values, low + grid.step / 4, high - grid.step / 4)
    kept = len(data) == 1 or (law.p_zero is not None) & (data.values == 0)
    return Histogram(np.where(kept, data.values, inside), data.weights)
