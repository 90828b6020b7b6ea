"""The smooth empirical marginal, for data that no family represents."""

import math

import numpy as np

from covary.data.histogram import Histogram
from covary.fitting import thresholds
from covary.fitting.marginal.traits import Traits
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.numerics import Array

_MOST_GROUPS = 200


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


def splines_for(samples: list[Histogram], traits: Traits) -> list[EmpiricalSpline]:
    """One for each sample. Their last knots repeat up to one length, to share compiled code."""
    found = [_knots(data, traits) for data in samples]
    length = 32 * math.ceil(max(len(z) for z, _, _ in found) / 32)

    def padded(knots: Array) -> Array:
        return np.pad(knots, (0, length - len(knots)), "edge")

    ends = {"low": traits.low, "high": traits.high}
    return [EmpiricalSpline(padded(z), padded(x), tails, **ends) for z, x, tails in found]
