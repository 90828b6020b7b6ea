"""The column that each kind of winner makes: a list of values, a family, or a smooth curve."""

import dataclasses
import math

import numpy as np

from covary.data.histogram import Histogram
from covary.fitting import thresholds
from covary.fitting.marginal.column import Column
from covary.fitting.marginal.ends import with_unseen
from covary.fitting.marginal.law import Law, Point, rounded
from covary.fitting.marginal.search import Trial
from covary.fitting.marginal.traits import Traits
from covary.marginals.discrete.finite import Bernoulli, Discrete
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.numerics import Array

_MOST_GROUPS = 200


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
    splines = iter(_splines([data for data in samples if len(data) > 1], traits))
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


def _splines(samples: list[Histogram], traits: Traits) -> list[EmpiricalSpline]:
    """One for each sample. Their last knots repeat up to one length, to share compiled code."""
    found = [_knots(data, traits) for data in samples]
    length = 32 * math.ceil(max(len(z) for z, _, _ in found) / 32)

    def padded(knots: Array) -> Array:
        return np.pad(knots, (0, length - len(knots)), "edge")

    ends = {"low": traits.low, "high": traits.high}
    return [EmpiricalSpline(padded(z), padded(x), tails, **ends) for z, x, tails in found]


def _knots(data: Histogram, traits: Traits) -> tuple[Array, Array, Array]:
    """Scores, values and tails. An atom has a knot at each end, and a group one at its mean."""
    atom = (data.weights >= thresholds.ATOM_COUNT) & (data.shares >= thresholds.ATOM_SHARE)
    if traits.step:  # on a coarse grid a few ties are usual, and do not close a tail
        atom[[0, -1]] &= data.weights[[0, -1]] >= thresholds.HEAP
    atom |= np.isin(data.values, [traits.low, traits.high] + [0] * traits.zeros)
    marks = np.linspace(data.cuts[1], data.cuts[-2], min(int(3 * data.total**0.5), _MOST_GROUPS))
    starts = np.concatenate([[0], np.searchsorted(data.cuts, marks), *np.flatnonzero(atom)[None]])
    starts = np.unique(np.append(starts, np.flatnonzero(atom[:-1]) + 1))
    groups, atom = data.grouped(starts), atom[starts]
    ends = np.where(atom, [groups.cuts[:-1], groups.cuts[1:]], groups.scores)
    used = np.isfinite(ends) & np.array([np.ones_like(atom), atom])
    z, x = ends.T[used.T], np.repeat(groups.values, used.sum(axis=0))

    def tail(z: Array, x: Array) -> float:
        """The last piece rests on two observations, so the outer quarter has a say too."""
        inner = np.flatnonzero((x != x[0]) & (z != z[0]))
        if not inner.size:
            return data.sd
        chords = (x[inner] - x[0]) / (z[inner] - z[0])
        return float(chords[np.argmax(np.abs(z[inner] - z[0]) >= np.ptp(z) / 4)])

    return z, x, np.where(atom[[0, -1]], 0, [tail(z, x), tail(z[::-1], x[::-1])])
