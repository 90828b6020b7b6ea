"""A member of a family, with the bounds, rounding and zeros that the data call for."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from covary.engine.parameters import assemble, fields_of
from covary.fitting.problem import moved
from covary.fitting.screening.families import COUNTS, FORMULAS
from covary.fitting.screening.histogram import Histogram
from covary.fitting.screening.traits import Traits
from covary.marginals.base import Marginal
from covary.marginals.derived.rounded import Rounded
from covary.marginals.derived.shifted import Shifted
from covary.marginals.derived.truncated import Truncated
from covary.marginals.derived.zero_inflated import ZeroInflated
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
        return cls(type(member), tuple(map(float, fields_of(member).values())), traits)

    @property
    def step(self) -> float | None:
        return 1.0 if self.family in COUNTS else self.traits.step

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
        edges = np.stack([x - self.step / 2, x + self.step / 2]) if self.step else x[None]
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
        if self.shift and self.family._closed_under != "affine":
            member = Shifted(member, self.shift)
        if truncated or self.is_truncated:
            bounds = {"low": self.traits.low, "high": self.traits.high}
            member = assemble(Truncated, {"marginal": member, **bounds})
        if self.family not in COUNTS:
            member = rounded(member, self.traits)
        return member if self.p_zero is None else ZeroInflated(member, self.p_zero)


def rounded(marginal: Marginal, traits: Traits) -> Marginal:
    """The marginal, rounded as the data are."""
    if not (traits.step or traits.whole):
        return marginal
    fields = {"marginal": marginal, "step": traits.step or 1.0, "fine": not traits.step}
    return assemble(Rounded, fields)


def _log_mass(low: Any, high: Any) -> Array:
    """log(Φ(`high`) − Φ(`low`)): `intervals.log_mass` in NumPy, which needs no compile."""
    with np.errstate(all="ignore"):
        flip = low + high > 0
        outer, inner = (
            scipy.special.log_ndtr(np.where(flip, -high, low)),
            scipy.special.log_ndtr(np.where(flip, -low, high)),
        )
        return np.where(low >= high, -np.inf, inner + np.log(-np.expm1(outer - inner)))
