"""The inverse gamma distribution, which is Pearson's type V."""

from typing import Self, final

from covary.engine.limits import MOST_GAMMA_SHAPE
from covary.engine.parameters.constraints import POSITIVE, UpTo
from covary.engine.parameters.fields import parameter
from covary.marginals.base import Marginal, ScoreMap, is_few
from covary.marginals.gamma import Gamma, log_quantiles
from covary.marginals.moments import Moments, with_power_tail
from covary.marginals.support import NO_DENSITY, SCORE_ENDS, within
from covary.numerics import Array, exp, incomplete_gamma, log, xp
from covary.numerics.tables import Table


@final
class InverseGamma(Marginal):
    """`scale` over a gamma variable of this `shape`. Its moments are those of lower order."""

    shape: Array = parameter(UpTo(POSITIVE, MOST_GAMMA_SHAPE))
    scale: Array = parameter(POSITIVE, default=1.0)

    _is_open = True
    _closed_under = "scale"
    _on_host = True

    def _sampler(self) -> ScoreMap:
        return _Reciprocal(log_quantiles(self.shape), self.scale)

    def _from_normal(self, z: Array) -> Array:
        if is_few(z):
            return within(z, -40, 40, 0, self._few_deviations, (0, xp.inf))
        return self._sampler()._from_normal(z)

    def _few_deviations(self, z: Array) -> Array:
        return self.scale * xp.exp(-incomplete_gamma.log_quantile(self.shape, -z))

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return -incomplete_gamma.score(self.shape, -log(x / self.scale))

        return within(x, 0, xp.inf, self.scale, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        def inside(x: Array) -> Array:
            y = log(x / self.scale)
            return incomplete_gamma.log_density_of_log(self.shape, -y) - y - xp.log(self.scale)

        return within(x, 0, xp.inf, self.scale, inside, NO_DENSITY)

    def _moments(self) -> Moments:
        one, two, three, four = (xp.where(self.shape > k, self.shape - k, 1) for k in range(1, 5))
        mean, excess = self.scale / one, (30 * self.shape - 66) / (three * four)
        found = Moments(mean, mean**2 / two, 4 * xp.sqrt(two) / three, 3 + excess)
        return with_power_tail(found, self.shape)

    @classmethod
    def _with_moments(cls, mean: float, sd: float) -> Self:
        return cls(shape := 2 + (mean / sd) ** 2, mean * (shape - 1))

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        own = Gamma._guess(1 / ordered[::-1])
        return cls._unchecked(own.shape, 1 / own.scale)


@final
class _Reciprocal(ScoreMap):
    logs: Table
    scale: Array

    def _from_normal(self, z: Array) -> Array:
        return self.scale * exp(-self.logs(-z))
