"""The column that each kind of winner makes."""

import dataclasses

import numpy as np

from covary.data.histogram import Histogram
from covary.fitting.marginal.column import Column
from covary.fitting.marginal.ends import with_unseen
from covary.fitting.marginal.fallback import splines_for
from covary.fitting.marginal.law import Law, Point, rounded
from covary.fitting.marginal.search import Trial
from covary.fitting.marginal.traits import Traits
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.numerics import Array


def discrete(samples: list[Histogram], others: Array = (), *, smoothed: bool = False) -> Column:
    """The values seen, and any `others`. If `smoothed`, a season may give those of the rest."""
    values = np.unique(np.concatenate([others, *(data.values for data in samples)]))
    shares = seen = np.array([np.diff(data.cdf(values), axis=0)[0] for data in samples])
    if smoothed:
        shares = with_unseen(seen, np.array([data.total for data in samples]))
    note = "A season that lacks a value by chance gives it now and then."
    binary = values.tolist() == [0, 1]
    pairs = zip(samples, shares, strict=True)
    marginals = tuple(Bernoulli(p[1]) if binary else Discrete(values, p) for p in shares)
    likelihood = sum(d.weights @ np.log(p[np.searchsorted(values, d.values)]) for d, p in pairs)
    histograms = tuple(Histogram(values, p)[p > 0] for p in shares)
    size, notes = sum(len(data) - 1 for data in samples), (note,) * bool(np.any(shares != seen))
    return Column(marginals, size, float(likelihood), histograms, notes=notes)


def empirical(samples: list[Histogram], traits: Traits) -> Column:
    """A smooth curve through each season's values."""
    splines = iter(splines_for([data for data in samples if len(data) > 1], traits))
    inner = [next(splines) if len(d) > 1 else Discrete(d.values, d.shares) for d in samples]
    marginals = tuple(own if isinstance(own, Discrete) else rounded(own, traits) for own in inner)
    return dataclasses.replace(Column(tuple(inner), 0).tabulated(samples), marginals=marginals)


def parametric(samples: list[Histogram], constant: list[bool], trials: list[Trial]) -> Column:
    """The laws of the `trials`, in each season that is not `constant`."""
    truncated, notes = any(trial.law.is_truncated for trial in trials), []
    if pulled := any(trial.pulled for trial in trials):
        kept = "the data's mean, spread and zeros"
        notes.append(f"Its parameters were moved, within chance, to keep {kept}.")
    if count := sum(constant):
        seasons = "One season has" if count == 1 else f"{count} seasons each have"
        notes.append(f"{seasons} a single value, and will give no other.")
    laws: list[Law | Point] = []
    histograms, likelihood, remaining = [], 0.0, iter(trials)
    for data, fixed in zip(samples, constant, strict=True):
        trial = None if fixed else next(remaining)
        laws.append(trial.law if trial else Point(data.values[0]))
        histograms.append(trial.histogram if trial else data)
        if trial:
            others = data if trial.law.p_zero is None else data[data.values != 0]
            likelihood += trial.law.log_likelihood(others, data.total - others.total)
    return Column(
        tuple(law.marginal(truncated=truncated) for law in laws),
        sum(trial.size - trial.law.is_shaped for trial in trials),
        likelihood,
        tuple(histograms),
        notes=tuple(notes),
        laws=tuple(laws),
        pulled=pulled,
        trouble=next((trial.trouble for trial in trials if trial.trouble), None),
    )
