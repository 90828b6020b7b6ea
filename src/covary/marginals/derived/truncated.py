"""A marginal restricted to an interval."""

import dataclasses
from collections.abc import Iterator
from typing import Any, final

import numpy as np

from covary.engine.arrays import library_for
from covary.engine.parameters.constraints import BOUND
from covary.engine.parameters.fields import parameter
from covary.engine.run.calls import work_out
from covary.marginals.atoms import WithAtoms
from covary.marginals.base import Marginal, ScoreMap, Support
from covary.marginals.discrete.counts import LIKELY, Count, counts_between, window_for
from covary.marginals.foreign import as_marginal
from covary.marginals.moments import Moments, moments_of
from covary.numerics import Array, settled, stop_gradient, xp
from covary.numerics.backend import jit, primitive
from covary.numerics.intervals import into_interval, log_mass, out_of_interval
from covary.numerics.quadrature import normal_rule
from covary.numerics.rounding import Rounding
from covary.numerics.tables import Table

_REACH = 40.0
_PIECES = 2560

_once = primitive(lambda x: x)(settled)


@final
class Truncated(WithAtoms):
    """`marginal`, given that it lies from `low` to `high` inclusive. Either may be infinite."""

    marginal: Marginal
    low: Array = parameter(BOUND)
    high: Array = parameter(BOUND)

    _on_host = True

    def __init__(self, marginal: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        self.marginal = as_marginal(marginal)
        self.low, self.high = -np.inf if low is None else low, np.inf if high is None else high

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        low, high = work_out(_ends, self)
        yield low < high, "the marginal must have some probability from low to high"

    @property
    def _whole(self) -> Marginal:
        """Truncations of truncations are one truncation, of this to `_bounds`."""
        return self.marginal._whole if isinstance(self.marginal, Truncated) else self.marginal

    @property
    def _bounds(self) -> Array:
        if not isinstance(self.marginal, Truncated):
            return xp.stack([self.low, self.high])
        low, high = self.marginal._bounds
        return xp.stack([xp.maximum(self.low, low), xp.minimum(self.high, high)])

    @property
    def _support(self) -> Support:
        return self._whole._support

    def _restricted(self, inner: ScoreMap, scores: Table | None) -> ScoreMap:
        safe = ends = _ends(self)
        if self._support != "continuous":  # keep rounding from reaching an atom outside
            safe = ends + xp.array([1, -1]) * xp.finfo(ends.dtype).eps ** 0.45
        return _Restricted(inner, scores, ends, safe, self._bounds)

    def _open_ends(self) -> tuple[Array, Array] | None:
        if self._support != "continuous":
            return None
        (low, high), own = self.marginal._open_ends() or (-np.inf, np.inf), library_for(self)
        return own.maximum(low, self.low), own.minimum(high, self.high)

    def _sampler(self) -> ScoreMap:
        ends = _ends(self)
        scores = into_interval(xp.asarray(Table.grid(_REACH, _PIECES), float), *ends)
        table = Table.from_values(scores, reach=_REACH, beyond=(-np.inf, np.inf))
        return self._restricted(self._whole._sampler(), table)

    def _from_normal(self, z: Array) -> Array:
        return self._restricted(self._whole, None)._from_normal(z)

    def _score_interval(self, x: Array) -> tuple[Array, Array]:
        if self._whole._inner_models:  # asking twice would double the work at each level
            both = _once(xp.stack(self._whole._score_interval(xp.append(_finite_bounds(self), x))))
            scores, ends = both[:, 2:].reshape(2, *x.shape), _kept(self, *both)
        else:
            scores, ends = xp.stack(self._whole._score_interval(x)), _ends(self)
        low, high = out_of_interval(scores, *ends)
        return low, high

    def _log_prob(self, x: Array) -> Array:
        inside = self._whole._log_prob(x) - log_mass(*_ends(self))
        return xp.where((x < self._bounds[0]) | (x > self._bounds[1]), -xp.inf, inside)

    def _nearest_atom(self, x: Array) -> Array:
        return self._whole._nearest_atom(x)

    def _likely_range(self) -> Array:
        """Its own, since the counts that are kept may all be unlikely ones of `marginal`."""
        return self._from_normal(xp.array([-LIKELY, LIKELY]))

    def _corners(self, window: int) -> Array:
        if not isinstance(self._whole, Count):
            return self._whole._corners(window)
        return counts_between(self._likely_range(), window)

    def _window(self) -> Array:
        if not isinstance(self._whole, Count):
            return self._whole._window()
        return window_for(self._likely_range())

    def _knots(self) -> Array:
        if self._support != "continuous":
            return WithAtoms._knots(self)
        return out_of_interval(self._whole._knots(), *stop_gradient(_ends(self)))

    def _moments(self) -> Moments:
        # A moment whose integrand has not died away by the rule's end is taken to diverge.
        z, roots = normal_rule(self._knots())
        values = self._from_normal(xp.append(z, 0))
        deviations, outer = values[:-1] - values[-1], xp.abs(z) > xp.max(z) - 1
        sizes = [xp.log(xp.abs(deviations)) * order + 2 * xp.log(roots) for order in range(1, 5)]
        ended = [xp.max(s, where=outer, initial=-xp.inf) <= xp.max(s) - 12 for s in sizes]
        moments, diverged = moments_of(deviations, roots, values[-1]), (np.nan, np.inf) * 2
        return Moments(*map(xp.where, ended, moments, diverged))


@jit
def _ends(truncated: Truncated) -> Array:
    """The interval of the inner marginal's scores that is kept."""
    return _kept(truncated, *truncated._whole._score_interval(_finite_bounds(truncated)))


def _finite_bounds(truncated: Truncated) -> Array:
    bounds = truncated._bounds
    return xp.where(xp.isinf(bounds), 0.5, bounds)


def _kept(truncated: Truncated, below: Array, above: Array) -> Array:
    """From score intervals that begin with those of `_finite_bounds`."""
    bounds = truncated._bounds
    return xp.where(xp.isinf(bounds), bounds, xp.stack([below[0], above[1]]))


@final
class _Restricted(ScoreMap):
    inner: ScoreMap
    scores: Table | None  # of `into_interval`
    ends: Array
    safe_ends: Array
    bounds: Array

    _is_plain = False

    def _from_normal(self, z: Array) -> Array:
        score = into_interval(z, *self.ends) if self.scores is None else self.scores(z)
        x = self.inner._from_normal(xp.clip(score, *self.safe_ends))
        return xp.clip(x, *self.bounds)  # rounding only

    def _breaks(self) -> Array:
        return out_of_interval(np.append(self.inner._breaks(), self.safe_ends), *self.ends)

    def _unrounded(self) -> tuple[ScoreMap, Rounding | None]:
        """Without the table of scores, whose error would move the breaks."""
        inner, rounding = self.inner._unrounded()
        bounds = np.array([-np.inf, np.inf]) if rounding else self.bounds
        return dataclasses.replace(self, inner=inner, scores=None, bounds=bounds), rounding
