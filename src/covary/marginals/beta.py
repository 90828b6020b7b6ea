"""The beta distribution."""

from functools import partial
from typing import Self, final

import jax
import jax.numpy as jnp

from covary.engine.constraints import SHAPE
from covary.engine.parameters import parameter
from covary.marginals.base import LOGIT_KNOTS, Marginal, ScoreMap, is_few
from covary.marginals.moments import Moments
from covary.marginals.support import SCORE_ENDS, density_at_zero, within
from covary.numerics import Array, incomplete_beta, normal
from covary.numerics.elementary import log, log1p
from covary.numerics.quantile_tables import QuantileTable
from covary.numerics.roots import solve_increasing


@final
class Beta(Marginal):
    """The distribution on (0, 1) whose density is proportional to x^(a − 1) (1 − x)^(b − 1)."""

    a: Array = parameter(SHAPE)
    b: Array = parameter(SHAPE)

    _fits_between = (0.0, 1.0)

    def _sampler(self) -> ScoreMap:
        return _TabulatedBeta(logit_quantiles(self.a, self.b))

    def _from_normal(self, z: Array) -> Array:
        if is_few(z):
            return jax.nn.sigmoid(
                within(z, -40, 40, 0, partial(_logit, self.a, self.b), SCORE_ENDS)
            )
        return self._sampler()._from_normal(z)

    def _to_normal(self, x: Array) -> Array:
        def score(x: Array) -> Array:
            return incomplete_beta.score(self.a, self.b, log(x) - log1p(-x))

        return within(x, 0, 1, 0.5, score, SCORE_ENDS)

    def _log_prob(self, x: Array) -> Array:
        a, b = self.a, self.b

        def inside(x: Array) -> Array:
            return (a - 1) * log(x) + (b - 1) * log1p(-x) - incomplete_beta.log_beta(a, b)

        ends = density_at_zero(x, a, jnp.log(b)), density_at_zero(1 - x, b, jnp.log(a))
        return within(x, 0, 1, 0.5, inside, ends)

    def _knots(self) -> Array:
        # With small shapes, the value crosses from near 0 to near 1 within a narrow band of scores.
        return incomplete_beta.score(self.a, self.b, jnp.array(LOGIT_KNOTS))

    def _moments(self) -> Moments:
        total = self.a + self.b
        p, q = self.a / total, self.b / total
        skewness = 2 * (q - p) * jnp.sqrt((total + 1) / (p * q)) / (total + 2)
        excess = (1.5 * skewness**2 * (total + 2) - 6) / (total + 3)
        return Moments(p, p * q / (total + 1), skewness, 3 + excess)

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        mean = ordered.mean()
        total = mean * (1 - mean) / ordered.var() - 1
        return cls._unchecked(mean * total, (1 - mean) * total)


@final
class _TabulatedBeta(ScoreMap):
    logits: QuantileTable

    def _from_normal(self, z: Array) -> Array:
        return jax.nn.sigmoid(self.logits(z))


def _logit(a: Array, b: Array, z: Array) -> Array:
    # The logit's density is below e^(ay) / B and below e^(−by) / B.
    low = (normal.log_cdf(z) + jnp.log(a) + incomplete_beta.log_beta(a, b)) / a
    high = -(normal.log_cdf(-z) + jnp.log(b) + incomplete_beta.log_beta(a, b)) / b
    guess = jnp.clip(jnp.log(a / b) + z * jnp.sqrt(1 / a + 1 / b), low, high)
    return solve_increasing(
        lambda y: incomplete_beta.score(a, b, y) - z, low - 1 / a, high + 1 / b, guess
    )


@jax.jit
def logit_quantiles(a: Array, b: Array) -> QuantileTable:
    """The logit of the value at each score."""
    return QuantileTable.of(
        partial(_logit, a, b), partial(incomplete_beta.log_density_of_logit, a, b)
    )
