"""A mixture of marginals."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, final

import numpy as np

from covary.engine.arrays import library_for
from covary.engine.parameters.constraints import WEIGHTS, require_unit_sum
from covary.engine.parameters.fields import parameter
from covary.marginals.atoms import WithAtoms, with_nan
from covary.marginals.base import Marginal, ScoreMap, Support
from covary.marginals.foreign import as_marginals
from covary.marginals.moments import Moments, mixed_moments
from covary.numerics import Array, normal, stop_gradient, xp
from covary.numerics.backend import is_host, kept
from covary.numerics.control import cond
from covary.numerics.elementary import log_sum_exp
from covary.numerics.intervals import blend
from covary.numerics.roots import least_float
from covary.numerics.splines import Spline

_KNOTS = 1025  # for each component, spread evenly in asinh z
_WINDOW = 1024  # counts of each component that the table can hold
_AT_ONCE = 1 << 20  # values times components
_REACH = 38.0
_NO_DENSITY = -1e30  # −∞ would put NaN in a gradient


@final
class Mixture(WithAtoms):
    """A draw from one of `marginals`, chosen by `weights`.

    It samples by inversion, so its values rise with the score, as correlation matching needs.
    Pathwise gradients are right for continuous components that leave no gap between them.
    """

    marginals: tuple[Marginal, ...]
    weights: Array = parameter(WEIGHTS)

    _on_host = True

    def __init__(self, marginals: Sequence[Any], weights: Array) -> None:
        self.marginals, self.weights = as_marginals(marginals), weights

    def __check_init__(self) -> None:
        self._check()
        require_unit_sum(self.weights, "Mixture: weights")

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        yield len(self.marginals) == len(self.weights), "each marginal needs one weight"

    @property
    def _support(self) -> Support:
        kinds = {marginal._support for marginal in self.marginals}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def _shares(self) -> Array:
        return self.weights / xp.sum(self.weights)

    def _score_interval(self, x: Array) -> tuple[Array, Array]:
        scores = xp.array([marginal._score_interval(x) for marginal in self.marginals])
        low, high = blend(self._shares, scores)
        return low, high

    def _log_sum(self, x: Array, chosen: Array) -> Array:
        """The log of the weighted sum of the `chosen` components' densities or probabilities."""
        logs = xp.stack([marginal._log_prob(x) for marginal in self.marginals])
        logs = xp.where(chosen & (logs != -xp.inf), logs, _NO_DENSITY)
        return log_sum_exp(logs, self._shares.reshape(-1, *[1] * x.ndim))

    def _log_prob(self, x: Array) -> Array:
        atoms = xp.stack([xp.less(*marginal._score_interval(x)) for marginal in self.marginals])
        total = self._log_sum(x, atoms == atoms.any(axis=0, keepdims=True))
        return with_nan(xp.where(total < _NO_DENSITY / 2, -xp.inf, total), x)

    def _from_normal(self, z: Array) -> Array:
        fixed, target = stop_gradient((self, z))
        x = least_float(lambda x: fixed._score_interval(x)[1] >= xp.maximum(target, -100), z)
        ends = xp.stack([m._from_normal(xp.array([-xp.inf, xp.inf])) for m in fixed.marginals])
        used = fixed.weights > 0
        first = xp.min(ends[:, 0], where=used, initial=xp.inf)
        last = xp.max(ends[:, 1], where=used, initial=-xp.inf)
        x = xp.where(target == -xp.inf, first, xp.where(target == xp.inf, last, x))
        x = xp.where(xp.abs(x) < xp.finfo(x.dtype).tiny, 0, x)
        if self._support != "discrete":  # a Newton step of length zero carries the gradient
            low, high = self._score_interval(x)
            slope = xp.exp(normal.log_density(target) - fixed._log_prob(x))
            smooth = (low == high) & xp.isfinite(high) & xp.isfinite(slope)
            miss = xp.where(smooth, z - high, 0)
            x = x + (miss - stop_gradient(miss)) * xp.where(smooth, slope, 0)
        return with_nan(x, z)

    def _deviations(self, z: Array) -> Array:
        values = self._sampler()._from_normal(xp.append(z, 0))
        return values[:-1] - values[-1]

    def _landmarks(self, count: int, window: int) -> Array:
        """Values that follow every component's shape."""
        z = np.sinh(np.linspace(-1, 1, count) * math.asinh(_REACH))
        values = [marginal._corners(window) for marginal in self.marginals]
        continuous = (m for m in self.marginals if m._support != "discrete")
        values += [m._from_normal(xp.asarray(z, float)) for m in continuous]
        return xp.concatenate(values)

    def _corners(self, window: int) -> Array:
        return self._landmarks(65, window)

    def _window(self) -> Array:
        return xp.max(xp.array([marginal._window() for marginal in self.marginals]))

    def _open_ends(self) -> tuple[Array, Array] | None:
        if not all(each := [own._open_ends() for own in self.marginals]):
            return None
        ends = library_for(self).array(each)
        return ends[:, 0].min(), ends[:, 1].max()

    def _sampler(self) -> ScoreMap:
        spline = _spline(self)
        if self._support == "continuous":
            return _Interpolated(spline, None, None)
        return _Interpolated(spline, self._window() > _WINDOW, self)

    def _moments(self) -> Moments:
        return mixed_moments(self._shares, [marginal._moments() for marginal in self.marginals])


@kept
def _spline(mixture: Mixture) -> Spline:
    """The quantile through the components' own quantiles, whose scores need no root finding."""
    limits = xp.finfo(xp.result_type(float))
    x = xp.sort(xp.clip(mixture._landmarks(_KNOTS, _WINDOW), limits.min / 8, limits.max / 8))
    low, high = _in_pieces(mixture, mixture._score_interval, x)
    if mixture._support != "continuous":  # each value twice: an atom is a level piece
        x, high = xp.repeat(x, 2), xp.stack([low, high], axis=1).ravel()
    z = xp.clip(high, -_REACH, _REACH)
    # Densities are taken just inside each piece, since they may jump at a knot.
    inset = xp.diff(x) * limits.eps**0.5
    inside = xp.stack([x[:-1] + inset, x[1:] - inset])
    dense = np.array([m._support != "discrete" for m in mixture.marginals])[:, None, None]
    return Spline.of_quantiles(
        z, x, _in_pieces(mixture, partial(mixture._log_sum, chosen=dense), inside)
    )


def _in_pieces(mixture: Mixture, function: Callable[[Array], Any], x: Array) -> Any:
    """Each component meets the knots of all, which at once would take gigabytes."""
    pieces = len(mixture.marginals) * x.size // _AT_ONCE
    if not (is_host() and pieces):
        return function(x)
    return np.concatenate([function(own) for own in np.array_split(x, pieces, axis=-1)], axis=-1)


@final
class _Interpolated(ScoreMap):
    spline: Spline
    too_wide: Array | None  # whether a component has more counts than the spline lists
    exact: Mixture | None

    _is_plain = False

    def _from_normal(self, z: Array) -> Array:
        if self.exact is None:
            return self.spline(z)
        return cond(self.too_wide, self.exact._from_normal, self.spline.__call__, z)

    def _breaks(self) -> Array:
        return np.full(1, np.nan) if self.too_wide else self.spline.x
