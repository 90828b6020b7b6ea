"""Fitting one family to one histogram."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from covary.data.histogram import Histogram
from covary.engine.limits import MOST_COUNT, MOST_GAMMA_SHAPE, MOST_SMALLER_SHAPE
from covary.errors import DataError
from covary.fitting import thresholds
from covary.fitting.marginal.families import COUNTS
from covary.fitting.marginal.law import Law
from covary.fitting.marginal.misfit import Chance, Misfit
from covary.fitting.marginal.traits import Traits
from covary.marginals.base import Marginal, Span
from covary.marginals.beta import Beta
from covary.marginals.discrete.binomial import Binomial
from covary.marginals.discrete.poisson import Poisson
from covary.marginals.gamma import Gamma
from covary.marginals.inverse_gamma import InverseGamma
from covary.numerics import Array, on_host, part, stacked
from covary.numerics.newton import minimise_within

_MOST_SHAPES = {Beta: MOST_SMALLER_SHAPE, Gamma: MOST_GAMMA_SHAPE, InverseGamma: MOST_GAMMA_SHAPE}

_REACH = 14.0  # of a coordinate: beyond it a family is at one of its limits


class Trial(NamedTuple):
    law: Law
    histogram: Histogram  # of the law
    size: int  # parameters
    log_likelihood: float
    misfit: Misfit
    trouble: str | None  # why it is not a maximum
    pulled: bool = False  # away from the maximum, toward the data's moments


def can_hold(family: type[Marginal], data: Histogram, traits: Traits, inflated: bool) -> bool:
    """Whether the family's members can give every value."""
    x = data.values[data.values != 0] if inflated else data.values
    if family in COUNTS:
        counts = x.any() and x[0] >= 0 and x[-1] <= MOST_COUNT and np.all(x == np.round(x))
        return bool(counts) and not (inflated and family is Binomial)
    low, high = traits.support_of(family)
    if len(x) < 3 or is_too_steady(family, x, low, high):
        return False
    if traits.step:
        return bool(low <= x[0] and x[-1] <= high)
    return bool(max(low, traits.low) < x[0] and x[-1] < min(high, traits.high))


def is_too_steady(family: type[Marginal], ordered: Array, low: float, high: float) -> bool:
    """Whether values so close together would need a shape beyond the family's limit."""
    if family not in _MOST_SHAPES:
        return False
    room = min(ordered[-1] - low, high - ordered[0])
    return bool(room > (ordered[-1] - ordered[0]) / 10 * math.sqrt(_MOST_SHAPES[family]))


def too_steady(family: type[Marginal], name: str) -> DataError:
    return DataError(
        f"{name} varies so little beside its size that a {family.__name__}'s shape would pass its "
        "limit. Subtract a constant, or use marginal='auto'."
    )


class Search:
    """Maximum likelihood for independent values, which are intervals if they are rounded."""

    def __init__(
        self, family: type[Marginal], data: Histogram, traits: Traits, inflated: bool, seasons: int
    ) -> None:
        self.chance = Chance(seasons, tied=family is Poisson)
        self.family, self.data, self.traits, self.inflated = family, data, traits, inflated
        self.others = data[data.values != 0] if inflated else data
        self.brief = self.others.brief
        if grid := traits.grid_for(family):
            self.brief = Histogram(grid.nearest(self.brief.values), self.brief.weights)
        self.shift, self.scale = 0.0, 1.0
        self.start, self.limits = self._count() if family in COUNTS else self._continuous()
        self.reached, self.settled, self.ceiling = self.start, False, math.inf  # see `maximise`

    def _count(self) -> tuple[Array, Array]:
        mean, excess = self.others.mean, self.others.sd**2 - self.others.mean
        self.span, self.template = Span(0, mean, self.others.values[-1]), self.family._guess(mean)
        n = mean**2 / max(-excess if self.family is Binomial else excess, 1e-3 * mean)
        n = max(n - self.span.high, 0.5) if self.family is Binomial else n
        start = np.log([mean, n][: 1 if self.family is Poisson else 2])
        return start, start[:, None] + np.array([-8, 8])

    def _continuous(self) -> tuple[Array, Array]:
        own, traits, half = self.others, self.traits, (self.traits.step or 0) / 2
        first, last = traits.support_of(self.family)
        if last < math.inf:
            self.shift, self.scale = first, last - first
        elif self.family._closed_under == "scale":
            self.shift, self.scale = first, max(own.median - first, half)
        elif self.family._closed_under == "affine":
            spread = np.ptp(own.quantile(np.array([0.25, 0.75]))) or own.sd
            skew = own.shares @ ((own.values - own.mean) / own.sd) ** 3
            self.shift, self.scale = own.median, spread if skew >= 0 else -spread

        def standard(x: Array) -> Array:
            return np.sort((x - self.shift) / self.scale)

        # A rounded value at an end needs only some of its interval to be covered.
        ends = own.values[[0, -1]] + np.array([0.9, -0.9]) * half
        count = int(min(own.total, 2000))
        x = np.clip(own.quantile((np.arange(count) + 0.5) / count), *ends)
        x[[0, -1]] = ends
        low, high = standard(ends)
        self.span = Span(low, float(np.mean(standard(x))), high)
        self.template = self.family._guess(standard(x))
        start = self.template._coordinates(self.span)
        limits = start[:, None] + np.array([-_REACH, _REACH])
        room = np.abs(standard(np.array([traits.low, traits.high])) - [low, high])
        for side, i in enumerate(self.family._gaps):
            # A Johnson curve may pass a bound and be truncated there.
            widest = min(np.inf if self.family._spikes else room[side], 1e3 * (high - low))
            narrowest = 1e-3 * min((high - low) / own.total**2, widest)
            with np.errstate(divide="ignore"):  # a value within rounding of a bound leaves no gap
                limits[i] = np.log([narrowest, widest * (1 - 1e-9)])
        return np.clip(start, *limits.T), limits

    @on_host(deep=False)
    def law(self, point: Array) -> Law:
        found = Law(self.template._at(point, self.span), self.traits, self.shift, self.scale)
        return found.inflated(self.data.zeros) if self.inflated else found

    def _loss(self, law: Law) -> float:
        """Minus the log-likelihood per value, in the search's units."""
        total = law.log_likelihood(self.brief, self.data.total - self.others.total)
        return -total / self.data.total - (0 if law.step else math.log(abs(self.scale)))

    def _minimum(self, loss: Callable[[Law], float], start: Array) -> Array:
        ceiling = loss(self.law(start)) + 1

        def bounded(point: Array) -> float:
            """A line search recovers from a large value, but not from an infinite one."""
            value = loss(self.law(point))
            return value if value < ceiling else ceiling

        def with_slopes(point: Array) -> tuple[float, Array]:  # SciPy's own cost as much as a value
            value, steps = bounded(point), np.where(point + 1e-7 > self.limits[:, 1], -1e-7, 1e-7)
            return value, (np.array([*map(bounded, point + np.diag(steps))]) - value) / steps

        if not math.isfinite(ceiling):
            return start
        options = {"ftol": min(1e-5 / self.data.total, 1e-9), "gtol": 1e-7}
        search = {"method": "L-BFGS-B", "bounds": self.limits, "options": options}
        return scipy.optimize.minimize(with_slopes, start, jac=True, **search).x

    def _binomial(self, law: Law, n: float) -> Law:
        """The likeliest with this whole n. Its p gives the data's mean, unless bounds cut it."""

        def at(p: float) -> Law:
            return dataclasses.replace(law, standard=Binomial._unchecked(n, p))

        if not (plain := at(self.data.mean / n)).is_truncated:
            return plain
        search = partial(scipy.optimize.minimize_scalar, bounds=(0, 1), options={"xatol": 1e-9})
        return at(search(lambda p: self._loss(at(p))).x)

    def _trial(self, point: Array, memory: float, size: float | None = None) -> Trial:
        law = self.law(point)
        if self.family is Binomial:
            size = size or max(round(float(law.standard._limits[1])), self.span.high)
            law = self._binomial(law, size)
        model = self.data.like(law.cdf, law.grid)
        misfit = Misfit.of(self.data, law.cdf, model, memory, self.chance)
        trouble = None
        if any(point[i] < self.limits[i, 0] + 1 for i in self.family._gaps * self.family._spikes):
            misfit = Misfit(math.inf, trouble := "an end of its support closed on an observation")
        likelihood = law.log_likelihood(self.brief, self.data.total - self.others.total)
        if not math.isfinite(likelihood):
            misfit, likelihood = Misfit(math.inf, "it cannot give every value"), -math.inf
        count = len(point) + self.inflated + law.is_shaped
        return Trial(law, model, count, likelihood, misfit, trouble)

    @cached_property
    def maximum(self) -> Array:
        """Where Newton's method stuck, at a kink, a slower one has its turn."""
        if self.settled:
            return self.reached
        points = self._minimum(self._loss, self.start), self.reached
        return min(points, key=lambda point: self._loss(self.law(point)))

    @np.errstate(all="ignore")
    def likeliest(self, memory: float) -> Trial:
        return self._trial(self.maximum, memory)

    @np.errstate(all="ignore")
    def is_mendable(self, found: Trial, memory: float) -> bool:
        """Whether the likeliest trial misses narrowly, and in what a pull can mend."""
        narrowly = 1 < found.misfit.size < thresholds.PULLED_FROM
        return narrowly and bool(self._excess(found.law, memory))

    @np.errstate(all="ignore")
    def mended(self, found: Trial, memory: float) -> Trial:
        """In place of the likeliest trial, one near it that has the data's moments, if any."""
        if not self.is_mendable(found, memory):
            return found
        weight = 200 * thresholds.MOST_SACRIFICED * memory / self.data.total

        def loss(law: Law) -> float:
            return self._loss(law) + weight * self._excess(law, memory)

        pulled = self._trial(self._minimum(loss, self.maximum), memory)._replace(pulled=True)
        affordable = found.log_likelihood - pulled.log_likelihood < thresholds.MOST_SACRIFICED
        return pulled if affordable and pulled.misfit.size <= 1 else found

    def _excess(self, law: Law, memory: float) -> float:
        """The squared amount by which the moments and the zeros are too far from the data's."""
        model = self.data.like(law.cdf, law.grid)
        found = Misfit.in_moments(self.data, law.cdf, model, memory, self.chance)
        excess = np.maximum([own.size / thresholds.PULLED_TO for own in found], 1)
        return float(np.sum(np.log(excess) ** 2))


@on_host(deep=False)
def maximise(searches: list[Search]) -> None:
    """Give the searches of one family, for any seasons, the points that Newton's method reaches.

    Each one's `ceiling` is the most log-likelihood that its trials can be expected to have.
    """
    first, width = searches[0], max(len(own.brief) for own in searches)
    totals = np.array([own.data.total for own in searches])

    def padded(values: Array, spare: float) -> Array:
        return np.append(values, np.full(width - len(values), spare))

    x = np.array([padded(own.brief.values, own.brief.values[0]) for own in searches])
    counts = np.array([padded(own.brief.weights, 0) for own in searches])
    zeros, units = totals - counts.sum(axis=1), [(own.shift, own.scale) for own in searches]
    numbers = stacked((s.template, s.span, own) for s, own in zip(searches, units, strict=True))

    def losses(rows: Array, points: Array) -> Array:
        (template, span, (shift, scale)), own = part(numbers, (rows, None, None)), (rows, None)
        member = template._at(np.moveaxis(points, -1, 0)[..., None], span)
        law = Law(member, first.traits, np.broadcast_to(shift, (*points.shape[:2], 1)), scale)
        law = law.inflated((zeros / totals)[rows, None, None]) if first.inflated else law
        terms = law.log_terms(x[own], counts[own], zeros[rows, None, None])
        return -terms.sum(axis=-1) / totals[own]

    starts, limits = stacked((own.start, own.limits) for own in searches)
    points, settled = minimise_within(losses, starts, limits, np.minimum(1e-5 / totals, 1e-9))
    found = -totals * losses(np.arange(len(searches)), points[:, None])[:, 0]
    for i, search in enumerate(searches):
        search.reached, search.settled = points[i], settled[i]
        search.ceiling = found[i] + (0 if settled[i] else thresholds.MOST_SACRIFICED)


def with_common_size(searches: list[Search], memory: float) -> list[Trial]:
    """A binomial for each season, all with the n that is likeliest for them together."""
    least = max(search.span.high for search in searches)

    def loss(n: float) -> float:
        laws = (search._binomial(search.law(search.start), n) for search in searches)
        return sum(s.data.total * s._loss(law) for s, law in zip(searches, laws, strict=True))

    with np.errstate(all="ignore"):
        minimise = partial(scipy.optimize.minimize_scalar, bounds=(0, 8), options={"xatol": 1e-3})
        found = minimise(lambda excess: loss(least * np.exp(excess)))
        exact = least * np.exp(found.x)
        n = min(np.floor(exact), np.ceil(exact), key=loss)
        return [search._trial(search.start, memory, n) for search in searches]
