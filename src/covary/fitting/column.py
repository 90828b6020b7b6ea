"""A column's fitted marginals, with the evidence for them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import scipy

from covary.engine.arrays import compute
from covary.fitting.screening.families import SCREENED
from covary.fitting.screening.histogram import Cdf, Histogram
from covary.fitting.screening.law import Law, Point
from covary.fitting.screening.traits import Traits
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.numerics.backend import on_host

_CHUNK = 2048  # one length, so that a marginal compiles once
_UNNOTICED = 0.05  # observations that a bound may cut off, in a fit that ignores it


class Rival(NamedTuple):
    """A family that was compared."""

    name: str
    size: int  # parameters
    criterion: float  # its BIC, up to a constant
    rejection: str | None = None


@dataclass(frozen=True)
class Column:
    """Each tuple of marginals, histograms or laws has one for each season."""

    marginals: tuple[Marginal, ...]
    histograms: tuple[Histogram, ...]  # of the marginals
    size: int  # parameters
    log_likelihood: float | None  # as if the values were independent
    rivals: tuple[Rival, ...] = ()  # the chosen one first
    notes: tuple[str, ...] = ()
    laws: tuple[Law | Point, ...] = ()  # if the marginals were screened
    traits: Traits | None = None  # likewise
    pulled: bool = False  # toward the data's moments
    known: bool = False  # given, and not fitted
    trouble: str | None = None  # why the search did not converge

    @property
    def law(self) -> Law:
        """That of the first season that varies."""
        return next(own for own in self.laws if isinstance(own, Law))

    def member(self, count: int) -> Marginal | None:
        """The continuous marginal from which a search for all parameters can start, if any."""
        if not self.laws:
            own = self.marginals[0]
            plain = own._support == "continuous" and not self.trouble
            plain &= self.known or not isinstance(own, WithAtoms)  # as a truncated one is
            return own if plain else None
        law = self.law
        altered = self.pulled or law.step or law.is_shifted or law.p_zero is not None
        return None if altered or not is_unnoticed(law, count) else law.member()

    def scores(self, season: int, x: Array) -> Array | None:
        """The marginal's own, if it has a density."""
        if self.laws:
            return self.laws[season].to_normal(x)
        marginal = self.marginals[season]
        if marginal._support != "continuous" or self.log_likelihood is None:
            return None
        return score_intervals(marginal, x)[1]


def is_unnoticed(law: Law, count: int) -> bool:
    """Whether the bounds cut off too little to change the likelihood."""
    return law.cut * count < _UNNOTICED


@jax.jit
def _intervals(marginal: Marginal, x: Array) -> tuple[Array, Array]:
    return marginal._score_interval(x)


def score_intervals(marginal: Marginal, x: Array) -> Array:
    """The lowest and the highest score of each value."""
    if type(marginal) in SCREENED:
        with on_host():
            return np.array(marginal._score_interval(x))
    chunks = np.resize(x, (-(-len(x) // _CHUNK), _CHUNK))
    return np.hstack([np.array(compute(_intervals, marginal, c)) for c in chunks])[:, : len(x)]


def _cdf(marginal: Marginal, x: Array) -> tuple[Array, Array]:
    below, through = scipy.special.ndtr(score_intervals(marginal, x))
    return below, through


def cdf_of(marginal: Marginal) -> Cdf:
    """P(X < x) and P(X ≤ x), as a function."""
    return partial(_cdf, marginal)


def tabulated(marginal: Marginal, data: Histogram) -> Histogram:
    """A marginal, tabulated around the data."""
    return data.like(cdf_of(marginal))
