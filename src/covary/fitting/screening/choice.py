"""Comparing the families for one column, in all its seasons at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covary.errors import DataError
from covary.fitting.column import Column, Rival, tabulated
from covary.fitting.screening.fallback import splines_for
from covary.fitting.screening.families import CONTINUOUS, COUNTS
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.law import rounded
from covary.fitting.screening.search import Search, Trial, can_hold
from covary.fitting.screening.traits import Traits
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.marginals.triangular import Triangular
from covary.marginals.uniform import Uniform
from covary.numerics import Array

_PREFERENCE = 2.0  # in BIC: for a count family if the rounding is coarse, and otherwise against
_FEWEST_FOR_ENDS = 50  # with fewer values, a support that ends at the extremes is too narrow
_LEAST_PROPORTION = 0.05  # below it, a beta is a gamma with a bound that the data do not show


class _Entry(NamedTuple):
    name: str
    trials: list[Trial]  # for each season, up to the first that it misrepresents
    size: int
    criterion: float
    rejection: str | None

    @property
    def rank(self) -> tuple[bool, float]:
        law = self.trials[0].law if self.trials else None
        favour = _PREFERENCE if law and law.traits.step else -_PREFERENCE
        return self.rejection is not None, self.criterion - favour * bool(
            law and law.family in COUNTS
        )


def choose(
    samples: list[Histogram],
    traits: Traits,
    memories: tuple[float, float],
    families: Sequence[type[Marginal]],
    name: str,
) -> Column:
    """The family with the lowest BIC among those that represent the data, or else the data's own.

    Args:
        samples: The values in each season.
        memories: How many observations are worth one independent one, for the level and for the
            shape. The second discounts the likelihood.
        families: Those to choose among, however badly they fit; none for all that suit the traits.
    """
    if families and families[0] in (Empirical, EmpiricalSpline):
        return _empirical(samples, traits, (), ())
    if families and families[0] in (Bernoulli, Discrete):
        if families[0] is Bernoulli and not all(np.isin(d.values, (0, 1)).all() for d in samples):
            raise DataError(f"A Bernoulli fit needs values of 0 and 1, and {name} has others.")
        return _discrete(samples, (), ())
    counted = traits.step in (None, 1) and max(map(len, samples)) > 2
    suited = [*(COUNTS if counted else ()), *(() if traits.few else CONTINUOUS)]
    if max(data.values[-1] for data in samples) < _LEAST_PROPORTION:
        suited = [family for family in suited if family is not Beta]
    if min(data.total for data in samples) < _FEWEST_FOR_ENDS:
        suited = [family for family in suited if family not in (Uniform, Triangular)]
    searches = [
        [Search(family, data, traits, inflated) for data in samples]
        for family in families or suited
        for inflated in _inflations(family, traits)
        if all(can_hold(family, data, traits, inflated) for data in samples)
    ]
    entries = _entries(searches, memories, strict=not families)
    if families and not any(math.isfinite(entry.criterion) for entry in entries):
        needed = "whole numbers from 0" if families[0] in COUNTS else "values inside its support"
        raise DataError(f"A {families[0].__name__} fit needs {needed}, and {name} has others.")
    if traits.few and not families:
        entries.append(_listed(samples, memories[1]))
    entries.sort(key=lambda entry: entry.rank)
    rivals = tuple(
        Rival(entry.name, entry.size, entry.criterion, entry.rejection) for entry in entries
    )
    notes: tuple[str, ...] = (f"The values are {traits}.",) if str(traits) and not families else ()
    if not entries or entries[0].rejection:
        notes += ("No family represents them, so the marginal is a smooth empirical one.",)
        return _empirical(samples, traits, (Rival("EmpiricalSpline", 0, math.nan), *rivals), notes)
    if any(not e.rejection and e.criterion < entries[0].criterion for e in entries):
        kind = "count" if traits.step else "rounded"
        notes += (f"A {kind} family is preferred where the BIC differs by less than 2.",)
    if not entries[0].trials:
        return _discrete(samples, rivals, notes)
    return _parametric(samples, entries[0].trials, rivals, notes)


def fit_again(
    former: Column, samples: list[Histogram], memories: tuple[float, float], name: str
) -> Column:
    """The kind of marginal that `choose` gave for other values."""
    assert former.traits
    if former.log_likelihood is None:
        return _empirical(samples, former.traits, (), ())
    if not former.laws:
        return _discrete(samples, (), (), np.concatenate([h.values for h in former.histograms]))
    family, inflated = former.laws[0].family, former.laws[0].p_zero is not None
    if not all(can_hold(family, data, former.traits, inflated) for data in samples):
        raise DataError(f"A {family.__name__} fit needs more distinct values than {name} has.")
    searches = (Search(family, data, former.traits, inflated) for data in samples)
    trials = [search.best(memories[0], pull=former.pulled) for search in searches]
    return _parametric(samples, trials, (), ())


def _inflations(family: type[Marginal], traits: Traits) -> tuple[bool, ...]:
    """Whether to try it without extra zeros, and with them."""
    if not traits.zeros:
        return (False,)
    return (False, True) if traits.step or family in COUNTS else (True,)


def _entries(
    searches: list[list[Search]], memories: tuple[float, float], *, strict: bool
) -> list[_Entry]:
    """Each family at its maximum, or pulled toward the data's moments if it could then win."""
    entries = [_entry(own, memories, strict=strict, pull=len(own) > 1) for own in searches]
    for i in np.argsort([entry.rank[1] for entry in entries]):
        to_beat = min((entry.rank[1] for entry in entries if not entry.rejection), default=math.inf)
        if entries[i].rejection and entries[i].rank[1] < to_beat:
            entries[i] = _entry(searches[i], memories, strict=strict, pull=True)
    return entries


def _entry(
    searches: list[Search], memories: tuple[float, float], *, strict: bool, pull: bool
) -> _Entry:
    name, trials = searches[0].family.__name__ + " with zeros" * searches[0].inflated, []
    for search in searches:
        trials.append(trial := search.best(memories[0], pull=strict and pull))
        if strict and trial.misfit.size > 1:
            break
    criterion = sum(
        trial.size * math.log(search.data.total) - 2 * trial.log_likelihood / memories[1]
        for trial, search in zip(trials, searches, strict=False)
    )
    rejected = strict and trial.misfit.size > 1
    complete = len(trials) == len(searches)
    return _Entry(
        name,
        trials,
        sum(t.size for t in trials),
        criterion if complete else math.inf,
        trial.misfit.complaint if rejected else None,
    )


def _listed_likelihood(samples: list[Histogram]) -> float:
    return float(sum(data.weights @ np.log(data.shares) for data in samples))


def _listed(samples: list[Histogram], memory: float) -> _Entry:
    penalty = sum((len(data) - 1) * math.log(data.total) for data in samples)
    return _Entry(
        "Discrete",
        [],
        sum(len(data) - 1 for data in samples),
        penalty - 2 * _listed_likelihood(samples) / memory,
        None,
    )


def _discrete(
    samples: list[Histogram], rivals: tuple[Rival, ...], notes: tuple[str, ...], others: Array = ()
) -> Column:
    values = np.unique(np.concatenate([others, *(data.values for data in samples)]))
    shares = [np.diff(data.cdf(values), axis=0)[0] for data in samples]
    binary = values.tolist() == [0, 1]
    marginals = tuple(Bernoulli(p[1]) if binary else Discrete(values, p) for p in shares)
    size = sum(len(data) - 1 for data in samples)
    return Column(marginals, tuple(samples), size, _listed_likelihood(samples), rivals, notes)


def _empirical(
    samples: list[Histogram], traits: Traits, rivals: tuple[Rival, ...], notes: tuple[str, ...]
) -> Column:
    splines = iter(splines_for([data for data in samples if len(data) > 1], traits))
    inner = [next(splines) if len(d) > 1 else Discrete(d.values, d.shares) for d in samples]
    marginals = tuple(rounded(marginal, traits) for marginal in inner)
    return Column(marginals, tuple(map(tabulated, inner, samples)), 0, None, rivals, notes)


def _parametric(
    samples: list[Histogram], trials: list[Trial], rivals: tuple[Rival, ...], notes: tuple[str, ...]
) -> Column:
    laws = tuple(trial.law for trial in trials)
    truncated = any(law.is_truncated for law in laws)
    if pulled := any(trial.pulled for trial in trials):
        notes += (
            "Its parameters were moved, within chance, to keep the data's mean, spread and zeros.",
        )
    likelihood = 0.0
    for law, data in zip(laws, samples, strict=True):
        others = data if law.p_zero is None else data[data.values != 0]
        likelihood += law.log_likelihood(others, data.total - others.total)
    return Column(
        tuple(law.marginal(truncated=truncated) for law in laws),
        tuple(data.like(law.cdf, law.step) for law, data in zip(laws, samples, strict=True)),
        sum(trial.size - trial.law.is_shaped for trial in trials),
        likelihood,
        rivals,
        notes,
        laws=laws,
        pulled=pulled,
        trouble=next((trial.trouble for trial in trials if trial.trouble), None),
    )
