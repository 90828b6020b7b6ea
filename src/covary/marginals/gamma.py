"""The gamma distribution."""

from typing import Self, final

import numpy as np

from covary.engine.limits import MOST_GAMMA_SHAPE
from covary.engine.parameters.constraints import POSITIVE, UpTo
from covary.engine.parameters.fields import parameter
from covary.marginals.base import Marginal, ScoreMap, is_few
from covary.marginals.moments import Moments
from covary.marginals.support import SCORE_ENDS, density_at_zero, within
from covary.numerics import Array, exp, incomplete_gamma, log, normal, xp
from covary.numerics.backend import kept
from covary.numerics.tables import Table

_REACH = 40.0  # Φ(−40) is zero in float64
_PIECES = 1280


@final
class Gamma(Marginal):
    """The gamma distribution with mean `shape` · `scale`.

    Quantiles come from a table, built in JAX at each call, so it follows the shape and passes on
    its true gradient. Beyond scores of ±40 they are the ends of the support.
    """

    shape: Array = parameter(UpTo(POSITIVE, MOST_GAMMA_SHAPE))
    scale: Array = parameter(POSITIVE, default=1.0)

    _is_open = True
    _closed_under = "scale"
    _on_host = True

    def _sampler(self) -> ScoreMap:
        return _TabulatedGamma(log_quantiles(self.shape), self.scale)

    def _from_normal(self, z: Array) -> Array:
        if is_few(z):
            return within(z, -_REACH, _REACH, 0, self._few_deviations, (0, xp.inf))
        return self._sampler()._from_normal(z)

    def _few_deviations(self, z: Array) -> Array:
        return self.scale * xp.exp(incomplete_gamma.log_quantile(self.shape, z))

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return incomplete_gamma.score(self.shape, log(x / self.scale))

        return within(x, 0, xp.inf, self.scale, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        def inside(x: Array) -> Array:
            y = log(x / self.scale)
            return incomplete_gamma.log_density_of_log(self.shape, y) - y - xp.log(self.scale)

        ends = density_at_zero(x, self.shape, -xp.log(self.scale)), -xp.inf
        return within(x, 0, xp.inf, self.scale, inside, ends)

    def _moments(self) -> Moments:
        mean = self.shape * self.scale
        return Moments(mean, mean * self.scale, 2 / xp.sqrt(self.shape), 3 + 6 / self.shape)

    @classmethod
    def _with_moments(cls, mean: float, sd: float) -> Self:
        return cls((mean / sd) ** 2, sd**2 / mean)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        mean = ordered.mean()
        s = max(-np.log(ordered / mean).mean(), 1e-15)
        shape = (1 + np.sqrt(1 + 4 * s / 3)) / (4 * s)  # Thom (1958)
        return cls._unchecked(shape, mean / shape)


@final
class _TabulatedGamma(ScoreMap):
    logs: Table
    scale: Array

    def _from_normal(self, z: Array) -> Array:
        return self.scale * exp(self.logs(z))


@kept
def log_quantiles(shape: Array) -> Table:
    """log x as a function of z, so that the table's absolute error is a relative one in x."""
    z = xp.asarray(np.linspace(-_REACH, _REACH, _PIECES + 1), float)
    y = incomplete_gamma.log_quantile(shape, z)
    slope = xp.exp(normal.log_density(z) - incomplete_gamma.log_density_of_log(shape, y))
    bend = slope * (slope * shape * xp.expm1(y - xp.log(shape)) - z)
    return Table.through(y, slope, bend, reach=_REACH, beyond=(-xp.inf, xp.inf))
