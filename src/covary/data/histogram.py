"""A distribution as a list of values, in which data and models can be compared."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from covary.data.grid import Grid
from covary.numerics import Array
from covary.numerics.normal import density_on_host

#: P(X < x) and P(X ≤ x).
Cdf = Callable[[Array], tuple[Array, Array]]

_TERMS = 40
_GROUPS = 1500
_SURROUNDINGS = 0.1 * np.sinh(np.linspace(-14, 14, 801))  # in standard deviations


@dataclass(frozen=True)
class Histogram:
    """Rising values, and their counts or probabilities."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, observations: Array) -> "Histogram":
        return cls(*np.unique(observations + 0.0, return_counts=True))  # −0 becomes 0

    @classmethod
    def placing(cls, observations: Array) -> tuple["Histogram", Array]:
        """Theirs, and each one's place in it: `ranks[place]` are their mid-ranks."""
        values, place, counts = np.unique(observations, False, True, True)
        return cls(values, counts), place

    @classmethod
    def pooled(cls, samples: Sequence["Histogram"]) -> "Histogram":
        if len(samples) == 1:
            return samples[0]
        values, places = np.unique(np.hstack([d.values for d in samples]), return_inverse=True)
        counts = np.bincount(places, np.hstack([data.weights for data in samples]))
        return cls(values, counts.astype(int))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array) -> "Histogram":
        return Histogram(self.values[chosen], self.weights[chosen])

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def shares(self) -> Array:
        return self.weights / self.total

    @cached_property
    def edges(self) -> Array:
        """The probability below each value, and then 1."""
        sums = np.append(0, np.cumsum(self.weights))
        return sums / sums[-1]

    @property
    def ranks(self) -> Array:
        """The mid-rank of each value, as a probability."""
        return self.edges[:-1] + self.shares / 2

    @cached_property
    def median(self) -> float:
        return float(self.values[np.searchsorted(self.edges[1:], 0.5)])

    @cached_property
    def mean(self) -> float:
        return self.median + float(self.shares @ (self.values - self.median))

    @cached_property
    def sd(self) -> float:
        deviations = self.values - self.mean
        unit = np.abs(deviations).max() or 1.0
        return float(unit * math.sqrt(self.shares @ (deviations / unit) ** 2))

    @property
    def zeros(self) -> float:
        return float(self.shares[self.values == 0].sum())

    @property
    def listed_likelihood(self) -> float:
        """The log-likelihood of counts under their own shares."""
        return float(self.weights @ np.log(self.shares))

    def cdf(self, x: Array) -> tuple[Array, Array]:
        below, through = (np.searchsorted(self.values, x, side) for side in ("left", "right"))
        return self.edges[below], self.edges[through]

    def quantile(self, u: Array) -> Array:
        return self.values[np.minimum(np.searchsorted(self.edges[1:], u), len(self) - 1)]

    @cached_property
    def cuts(self) -> Array:
        """The normal scores at which one value gives way to the next, from −∞ to ∞."""
        return scipy.special.ndtri(self.edges)

    @cached_property
    def scores(self) -> Array:
        """The mean normal score of each value."""
        return -np.diff(density_on_host(self.cuts)) / self.shares

    def group_starts(self, count: int) -> Array:
        """Where to cut it into `count` groups or fewer, of even width on the normal scale."""
        if len(self) <= count:
            return np.arange(len(self))
        marks = np.linspace(self.cuts[1], self.cuts[-2], count - 1)
        return np.unique(np.append(0, np.searchsorted(self.cuts, marks)))

    def grouped(self, starts: Array) -> "Histogram":
        """Each group as its mean."""
        weights = np.add.reduceat(self.weights, starts)
        firsts = self.values[starts]
        rises = self.values - np.repeat(firsts, np.diff(starts, append=len(self)))
        return Histogram(firsts + np.add.reduceat(rises * self.weights, starts) / weights, weights)

    @cached_property
    def brief(self) -> "Histogram":
        """Nearly the same, in few values."""
        return self.grouped(self.group_starts(_GROUPS))

    @cached_property
    def probes(self) -> Array:
        """A few of the values, between which the cdf rises little."""
        starts = self.group_starts(_GROUPS)
        return self.values[np.union1d(starts, starts[1:] - 1)]

    def like(self, cdf: Cdf, grid: Grid | None = None) -> "Histogram":
        """Any distribution, tabulated finely around this one, on any `grid`."""
        near = self.values[self.group_starts(200)]
        x = np.concatenate([near, self.median + self.sd * _SURROUNDINGS, [0] * bool(self.zeros)])
        x = np.unique(grid.nearest(x) if grid else x)
        below, through = cdf(x)
        values = np.stack([x, np.append(x[:-1] + np.diff(x) / 2, x[-1])], axis=1).ravel()
        edges = np.append(np.stack([below, through], axis=1).ravel(), 1)
        weights = np.diff(np.append(0, edges[1:]))
        return Histogram(values, weights)[~(weights <= 0)]

    def expansion(self, *, ranked: bool) -> Array:
        """The Hermite coefficients of the standardised values, or mid-ranks, as a function of z.

        Two such functions of scores with correlation ρ have correlation Σ aⱼ bⱼ ρʲ, from j = 1. The
        last stands for all the rest.
        """
        own = self.brief
        values = own.ranks if ranked else own.values
        jumps = np.diff(values) / Histogram(values, own.weights).sd
        z = np.clip(own.cuts[1:-1], -30, 30)
        before, term, found = np.zeros_like(z), density_on_host(z), []
        for j in range(1, _TERMS + 1):
            found.append(jumps @ term / math.sqrt(j))
            before, term = term, (z * term - math.sqrt(j - 1) * before) / math.sqrt(j)
        return np.append(found, math.sqrt(max(1 - np.sum(np.square(found)), 0)))


def implied(first: Array, second: Array, base: Array) -> Array:
    """The correlation that a base gives, from two expansions along their first axes."""
    total = np.zeros(())
    for a, b in zip(first[::-1], second[::-1], strict=True):
        total = (total + a * b) * base
    return total
