"""The Poisson distribution."""

from typing import Self, final

from covary.engine.limits import MOST_COUNT
from covary.engine.parameters.constraints import POSITIVE, UpTo
from covary.engine.parameters.fields import parameter
from covary.marginals.discrete.counts import Count
from covary.marginals.moments import Moments
from covary.numerics import Array, incomplete_gamma, xp


@final
class Poisson(Count):
    """The count of events that occur independently, with mean `rate`."""

    rate: Array = parameter(UpTo(POSITIVE, MOST_COUNT))

    def _score_below(self, a: Array) -> Array:
        return -incomplete_gamma.score(a, xp.broadcast_to(xp.log(self.rate), a.shape))

    def _log_mass(self, k: Array) -> Array:
        return incomplete_gamma.log_density_of_log(k + 1, xp.log(self.rate)) - xp.log(self.rate)

    def _masses(self, k: Array) -> tuple[Array, Array]:
        return -self.rate, self.rate / (k + 1)

    def _moments(self) -> Moments:
        return Moments(self.rate, self.rate, self.rate**-0.5, 3 + 1 / self.rate)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        return cls._unchecked(1.0)

    @classmethod
    def _with_moments(cls, mean: float, sd: float | None) -> Self:
        return cls(mean)
