"""The binomial and negative binomial distributions."""

from collections.abc import Iterator
from typing import final

import jax.numpy as jnp
from jax.scipy.special import xlog1py, xlogy

from covary.engine.parameters.constraints import POSITIVE, PROBABILITY, WHOLE
from covary.engine.parameters.fields import parameter
from covary.marginals.discrete.counts import Count
from covary.marginals.moments import Moments
from covary.numerics import Array, incomplete_beta


def _logit(p: Array) -> Array:
    return jnp.log(p) - jnp.log1p(-p)


@final
class Binomial(Count):
    """Successes in `n` trials, each of probability `p`."""

    n: Array = parameter(WHOLE)
    p: Array = parameter(PROBABILITY)

    @property
    def _most(self) -> Array:
        return self.n

    def _score_below(self, a: Array) -> Array:
        return -incomplete_beta.score(a, self.n + 1 - a, _logit(self.p))

    def _log_mass(self, k: Array) -> Array:
        ways = -jnp.log(self.n + 1) - incomplete_beta.log_beta(k + 1, self.n - k + 1)
        return ways + xlogy(k, self.p) + xlog1py(self.n - k, -self.p)

    def _moments(self) -> Moments:
        spread = self.p * (1 - self.p)
        var = self.n * spread
        skewness = (1 - 2 * self.p) / jnp.sqrt(var)
        return Moments(self.n * self.p, var, skewness, 3 + (1 - 6 * spread) / var)


@final
class NegativeBinomial(Count):
    """Failures before success number `n`, in trials of probability `p`. `n` need not be whole."""

    n: Array = parameter(POSITIVE)
    p: Array = parameter(PROBABILITY)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        yield self.p > 0, "p must be above 0"

    def _score_below(self, a: Array) -> Array:
        return incomplete_beta.score(self.n, a, _logit(self.p))

    def _log_mass(self, k: Array) -> Array:
        ways = -jnp.log(self.n + k) - incomplete_beta.log_beta(self.n, k + 1)
        return ways + self.n * jnp.log(self.p) + xlog1py(k, -self.p)

    def _moments(self) -> Moments:
        n, p, q = self.n, self.p, 1 - self.p
        return Moments(n * q / p, n * q / p**2, (1 + q) / jnp.sqrt(n * q), 3 + (6 + p * p / q) / n)
