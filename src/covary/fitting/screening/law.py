"""A member of a family, with the bounds, rounding and zeros that the data call for."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from covary.data.grid import Grid
from covary.engine.parameters.fields import assemble
from covary.fitting.problem import moved
from covary.fitting.screening.families import COUNTS, FORMULAS
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.traits import Traits
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.derived.rounded import Rounded
from covary.marginals.derived.shifted import Shifted
from covary.marginals.derived.truncated import Truncated
from covary.marginals.derived.zero_inflated import ZeroInflated
from covary.marginals.discrete.finite import Discrete
from covary.numerics import Array

_NEVER = 8.5  # no sample holds a score beyond this: its probability is 1e-17


@dataclass(frozen=True)
class Law:
    """`shift` + `scale`·Y for a member Y, then truncated, rounded, and given any extra zeros."""

    family: type[Marginal]
    parameters: tuple[float, ...]
    traits: Traits
    shift: float = 0.0
    scale: float = 1.0
    p_zero: float | None = None

    @classmethod
    def of(cls, member: Marginal, traits: Traits) -> "Law":
        parameters = tuple(float(getattr(member, name)) for name in member._parameter_names())
        low, high = map(float, (member.low, member.high)) if isinstance(member, Beta) else (0, 1)
        return cls(type(member), parameters, traits, low, high - low)

    @property
    def grid(self) -> Grid | None:
        """That of its values, if they stand for intervals."""
        if self.family in COUNTS:
            return Grid(1.0)
        return self.traits.grid if self.traits.coarse else None

    @property
    def step(self) -> float | None:
        return self.grid.step if self.grid else None

    @property
    def ends(self) -> tuple[float, float]:
        """Of the support: those that the family chooses, or else the bounds."""
        own = FORMULAS[self.family].ends
        found = np.array(own(*self.parameters) if own else (-np.inf, np.inf))
        low, high = np.sort(self.shift + self.scale * found)
        return max(low, self.traits.low), min(high, self.traits.high)

    @property
    def has_ends(self) -> bool:
        return not np.allclose(self.ends, (self.traits.low, self.traits.high), 1e-12, 0)

    def scores(self, x: Array) -> Array:
        """Those of the member alone."""
        with np.errstate(all="ignore"):
            z = FORMULAS[self.family].scores((x - self.shift) / self.scale, *self.parameters)
        return np.where(np.isinf(x), x, np.sign(self.scale) * z)

    @cached_property
    def _kept(self) -> Array:
        """The member's scores at the bounds."""
        low = np.ceil(self.traits.low) - 1 if self.family in COUNTS else self.traits.low
        return self.scores(np.array([low, self.traits.high]))

    @property
    def cut(self) -> float:
        """The member's probability beyond the bounds."""
        return float(scipy.special.ndtr(self._kept[0]) + scipy.special.ndtr(-self._kept[1]))

    @property
    def is_shaped(self) -> bool:
        """Whether the bounds cut off so much that they shape the member as a parameter would."""
        return self.cut > 0.01

    def _interval(self, x: Array) -> Array:
        edges = x[None]
        if grid := self.grid:
            place = grid.place(x)
            edges = grid.at(np.stack([np.ceil(place) - 0.5, np.floor(place) + 0.5]))
        return np.clip(self.scores(edges), *self._kept)[[0, -1]]

    def cdf(self, x: Array) -> tuple[Array, Array]:
        p = self.p_zero or 0
        own = np.exp(_log_mass(self._kept[0], self._interval(x)) - _log_mass(*self._kept))
        return (1 - p) * own[0] + p * (x > 0), (1 - p) * own[1] + p * (x >= 0)

    def log_probabilities(self, x: Array) -> Array:
        """Log masses, or without rounding log densities, before any extra zeros."""
        density = FORMULAS[self.family].log_density
        if self.step or density is None:
            return _log_mass(*self._interval(x)) - _log_mass(*self._kept)
        own = density((x - self.shift) / self.scale, *self.parameters) - np.log(abs(self.scale))
        return own - _log_mass(*self._kept)

    @cached_property
    def own_zeros(self) -> float:
        """The probability of zero before any extra."""
        return float(np.exp(self.log_probabilities(np.zeros(1))[0])) if self.step else 0.0

    def inflated(self, share: float) -> "Law":
        """With the extra zeros that make up this share."""
        extra = (share - self.own_zeros) / max(1 - self.own_zeros, 1e-300)
        return dataclasses.replace(self, p_zero=max(extra, 0.0))

    def log_likelihood(self, others: Histogram, zeros: float = 0) -> float:
        """Of so many zeros and `others`, which hold none if there are extra zeros."""
        p = self.p_zero or 0
        total = others.weights @ self.log_probabilities(others.values) + others.total * np.log1p(-p)
        return float(total + (zeros * np.log(p + (1 - p) * self.own_zeros) if zeros else 0))

    @property
    def is_truncated(self) -> bool:
        return bool(self._kept[0] > -_NEVER or self._kept[1] < _NEVER)

    @property
    def is_shifted(self) -> bool:
        """Whether it is moved out of its family."""
        return bool(self.shift) and self.family._closed_under == "scale"

    def to_normal(self, x: Array) -> Array | None:
        """Normal scores, unless there are atoms."""
        if self.step or self.p_zero is not None:
            return None
        if not self.is_truncated:
            return self.scores(x)
        z, (low, high) = self.scores(x), self._kept
        below, above = _log_mass(low, z), _log_mass(z, high)
        smaller = np.minimum(below, above) - _log_mass(low, high)
        return np.where(below < above, 1, -1) * scipy.special.ndtri_exp(smaller)

    def member(self) -> Marginal:
        """The family's member, in the data's units as far as it can be moved."""
        member = self.family._unchecked(*self.parameters)
        return (
            member if (self.shift, self.scale) == (0, 1) else moved(member, self.shift, self.scale)
        )

    def marginal(self, *, truncated: bool = False) -> Marginal:
        """As a model. `truncated` gives it that form even if its bounds are out of reach."""
        member = self.member()
        if self.is_shifted:
            member = Shifted(member, self.shift)
        if truncated or self.is_truncated:
            bounds = {"low": self.traits.low, "high": self.traits.high}
            member = assemble(Truncated, {"marginal": member, **bounds})
        if self.family not in COUNTS:
            member = rounded(member, self.traits)
        return member if self.p_zero is None else ZeroInflated(member, self._extra_zeros)

    @property
    def _extra_zeros(self) -> float:
        """`p_zero`, less what rounding to a fine step adds."""
        assert self.p_zero is not None
        if self.step or not self.traits.grid:
            return self.p_zero
        coarse = dataclasses.replace(self.traits, coarse=True)
        return dataclasses.replace(self, traits=coarse).inflated(self.p_zero).p_zero or 0.0


class Point(NamedTuple):
    """What stands in for the `Law` of a season that has a single value."""

    value: float
    is_truncated: bool = False

    def cdf(self, x: Array) -> tuple[Array, Array]:
        return 1.0 * (x > self.value), 1.0 * (x >= self.value)

    def to_normal(self, x: Array) -> None:
        return None

    def marginal(self, *, truncated: bool = False) -> Marginal:
        return Discrete([self.value], [1.0])


def rounded(marginal: Marginal, traits: Traits) -> Marginal:
    """The marginal, rounded as the data are."""
    if not (grid := traits.grid):
        return marginal
    fields = {"step": grid.step, "offset": grid.offset or None, "fine": not traits.coarse}
    return assemble(Rounded, {"marginal": marginal, **fields})


def _log_mass(low: Any, high: Any) -> Array:
    """log(Φ(`high`) − Φ(`low`)): `intervals.log_mass` in NumPy, which needs no compile."""
    with np.errstate(all="ignore"):
        flip = low + high > 0
        outer, inner = (
            scipy.special.log_ndtr(np.where(flip, -high, low)),
            scipy.special.log_ndtr(np.where(flip, -low, high)),
        )
        return np.where(low >= high, -np.inf, inner + np.log(-np.expm1(outer - inner)))
